using System.Collections.Frozen;
using System.Runtime.InteropServices;
using System.Text.Json;
using Audit.Events;

namespace Audit.Agent.States;

/// <summary>
/// Flattens a VM object into properties. This is where redaction happens: nothing that
/// runs after it has seen a secret.
/// </summary>
internal sealed class StateReader(Redactor redactor, IReadOnlyCollection<string> keptMetadata)
{
    public const int ValueLength = 4096;

    private const int KeyLength = 512;

    private static readonly FrozenSet<string> Noise = FrozenSet.Create(
        StringComparer.Ordinal,
        "uuid", "type", "last_modified", "free_space", "platform_buildstamp", "server_uuid", "datacenter_name", "headnode_id",
        "zone_state", "zoneid", "pid", "boot_timestamp", "init_restarts", "exit_status", "exit_timestamp",
        "transition_to", "transition_expire", "provisioning", "failed");

    /// <summary>Of a member's properties with one path, the last counts.</summary>
    private MemberCache Members => field ??= new(redactor, member =>
        [.. ReadMember(Key(member.Name), member.Value).AggregateBy(property => property.Key, default(Property), (_, later) => later.Value)]);

    /// <summary>Null if the object names no instance.</summary>
    public static string? IdOf(JsonElement vm) =>
        (vm.Get("uuid").AsName() ?? vm.Get("zonename").AsName()) is { Length: <= Limits.IdLength } id ? id : null;

    /// <summary>How a key that a guest or tenant chose appears in a path.</summary>
    public static string Key(string key) =>
        key.Length <= KeyLength ? key : Texts.Shorten(key, KeyLength) + EventIds.For(DateTimeOffset.UnixEpoch, key)[^12..];

    public InstanceState Read(JsonElement vm) => new(ReadRuntime(vm), new PropertyMap(vm.Members().Select(Members.Read).ToArray()));

    public Property ReadValue(JsonElement value, Marks marks, bool secret = false)
    {
        var json = Canonical(value);
        if (secret || HoldsSecret(value))
        {
            return new Property(null, redactor.Digest(json), marks);
        }

        return json.Length <= ValueLength && value.Depth() <= Limits.ValueDepth
            ? new Property(json, null, marks)
            : Property.OfText(Texts.Shorten(value.AsText() ?? json, ValueLength / 4)) with { Digest = redactor.Digest(json), Marks = marks | Marks.Shortened };
    }

    private static string? ElementKey(string field) => field switch
    {
        InstanceFields.Nics => "mac",
        InstanceFields.Disks => "path",
        InstanceFields.Snapshots => "name",
        "filesystems" => "target",
        _ => null,
    };

    /// <summary>The same value can arrive with other escapes or spacing, and must then compare equal.</summary>
    private static string Canonical(JsonElement value) => value.ValueKind switch
    {
        JsonValueKind.True => "true",
        JsonValueKind.False => "false",
        JsonValueKind.Number when value.TryGetInt32(out _) => value.GetRawText(),
        JsonValueKind.String when JsonMarshal.GetRawUtf8Value(value) is var raw && !raw.ContainsAnyExceptInRange((byte)' ', (byte)'~') && !raw.Contains((byte)'\\') => value.GetRawText(),
        _ => JsonValues.Format(writer => writer.WriteValue(JsonValues.From(value))),
    };

    private static bool HoldsSecret(JsonElement value) => value.ValueKind switch
    {
        JsonValueKind.Object => value.Members().Any(member => InstanceFields.IsSecret(member.Name) || member.Name == InstanceFields.Metadata || HoldsSecret(member.Value)),
        JsonValueKind.Array => value.Items().Any(HoldsSecret),
        _ => false,
    };

    private static Runtime ReadRuntime(JsonElement vm)
    {
        var state = vm.Get(InstanceFields.State).AsName();
        return new Runtime
        {
            State = state,
            Phase = (vm.Get("zone_state").AsText() ?? state) switch
            {
                "configured" or "incomplete" => Phase.Bare,
                "installed" or "stopped" => Phase.Stopped,
                "ready" => Phase.Starting,
                "running" => Phase.Running,
                "shutting_down" or "down" => Phase.Stopping,
                _ => Phase.Unknown,
            },
            Brand = vm.Get("brand").AsName(),
            Autoboot = vm.Get(InstanceFields.Autoboot).IsTrue(),
            TransitionTo = vm.Get("transition_to").AsName(),
            Deadline = vm.Get("transition_expire").AsTime(),
            CreatedAt = vm.Get("create_timestamp").AsTime(),

            // While a zone is only ready, its boot time is the epoch.
            BootedAt = vm.Get("boot_timestamp").AsTime() is { Year: > 1970 } booted ? booted : null,
            ZoneId = vm.Get("zoneid").AsInteger(),
            InitRestarts = vm.Get("init_restarts").AsInteger() ?? 0,
            ExitStatus = vm.Get("exit_status").AsInteger(),
            ExitedAt = vm.Get("exit_timestamp").AsTime(),
        };
    }

    private IEnumerable<KeyValuePair<string, Property>> ReadMember(string name, JsonElement value)
    {
        var marks = InstanceFields.IsInternal(name) ? Marks.Internal : Marks.None;
        var isMetadata = name is InstanceFields.Metadata or InstanceFields.InternalMetadata;
        return value.ValueKind switch
        {
            _ when value.IsAbsent() || Noise.Contains(name) => [],
            JsonValueKind.Object when isMetadata || name is InstanceFields.Tags or "routes" => value.Members().Where(entry => !entry.Value.IsAbsent())
                .Select(entry => KeyValuePair.Create(Paths.Member(name, Key(entry.Name)), isMetadata ? ReadMetadata(entry, marks) : ReadValue(entry.Value, marks))),
            JsonValueKind.Array when ElementKey(name) is { } key => ReadElements(name, key, value, marks),

            // A name with a bracket in it must not pass for a member of another field.
            _ => [new(name.Replace('[', '('), ReadValue(value, marks, InstanceFields.IsSecret(name) || isMetadata))],
        };
    }

    /// <summary>A kept value has a digest too, so that editing the list of kept keys is no change.</summary>
    private Property ReadMetadata(JsonProperty entry, Marks marks)
    {
        var secret = ReadValue(entry.Value, marks, secret: true);
        return keptMetadata.Contains(entry.Name) ? ReadValue(entry.Value, marks) with { Digest = secret.Digest } : secret;
    }

    /// <summary>What tenants may see of an element is one property. Each other member is an internal one of its own.</summary>
    private IEnumerable<KeyValuePair<string, Property>> ReadElements(string field, string key, JsonElement elements, Marks marks)
    {
        foreach (var (index, element) in elements.Items().Index().Where(item => !item.Item.IsAbsent()))
        {
            var name = element.Get(key).AsName() ?? element.Get("interface").AsName() ?? $"#{index}";
            var path = Paths.Element(field, Key(name).Replace(']', ')'));
            var shown = new List<string>();
            foreach (var member in element.Members())
            {
                // A snapshot's size follows the writes made since it was taken.
                var memberName = Key(member.Name);
                if (member.Value.IsAbsent() || (field == InstanceFields.Snapshots && memberName == "size"))
                {
                    continue;
                }

                var property = ReadValue(member.Value, InstanceFields.IsInternalInElement(memberName) ? Marks.Internal : marks, InstanceFields.IsSecret(memberName));
                if (InstanceFields.IsInternalInElement(memberName) || property.Digest is not null)
                {
                    yield return new(Paths.Member(path, memberName), property);
                }
                else
                {
                    shown.Add($"\"{memberName}\":{property.Json}");
                }
            }

            yield return new(path, new Property($"{{{string.Join(',', shown)}}}", null, marks));
        }
    }
}
