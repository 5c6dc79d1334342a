using System.Security.Cryptography;
using System.Text;
using System.Text.Json;
using Audit.Agent.States;
using Audit.Events;

namespace Audit.Agent.Sources.Lxd;

/// <summary>
/// One LXD instance, rebuilt as a VM object. Its name, power and snapshots follow LXD's events,
/// because by the time the instance is fetched it may have moved on.
/// </summary>
internal sealed class LxdInstance
{
    private Dictionary<string, Property> _configuration = [];
    private Runtime _runtime = new();
    private bool _hasAlias;

    public LxdInstance(string project, string name, JsonElement fetched)
    {
        (Project, Name) = (project, name);
        Id = name.StartsWith("triton-", StringComparison.Ordinal) && Guid.TryParseExact(name["triton-".Length..], "D", out var uuid) ? uuid.ToString()
            : Guid.TryParse(fetched.Get("config").Get("volatile.uuid").AsText(), out uuid) ? uuid.ToString()
            : IdFromName;
    }

    public string Id { get; set; }

    /// <summary>For an instance with no uuid of its own.</summary>
    public string IdFromName => new Guid(SHA256.HashData(Encoding.UTF8.GetBytes($"{Project}/{Name}")).AsSpan(0, 16)).ToString();

    public string Project { get; }

    public string Name { get; set; }

    public string Status { get; set; } = "stopped";

    public DateTimeOffset? BootedAt { get; set; }

    public bool IsEphemeral { get; private set; }

    public SortedSet<string> Snapshots { get; private set; } = new(StringComparer.Ordinal);

    /// <summary>Takes power and snapshots too from a fetched instance.</summary>
    public void Adopt(JsonElement fetched)
    {
        Status = fetched.Get("status").AsName()?.ToLowerInvariant() ?? Status;
        BootedAt = fetched.Get("last_used_at").AsTime();
        Snapshots = new(fetched.Get("snapshots").Items().Select(snapshot => snapshot.Get("name").AsName()?.Split('/')[^1]).OfType<string>(), StringComparer.Ordinal);
    }

    /// <summary>Takes the configuration from a fetched instance, redacted at once.</summary>
    public void Configure(JsonElement fetched, StateReader reader)
    {
        using var json = JsonDocument.Parse(LxdConfiguration.ToVm(Project, fetched).ToJsonString());
        var state = reader.Read(json.RootElement);
        (_runtime, _configuration) = (state.Runtime, state.Properties.ToDictionary());
        (_hasAlias, IsEphemeral) = (_configuration.ContainsKey(InstanceFields.Alias), fetched.Get("ephemeral").IsTrue());
    }

    public InstanceState ToState()
    {
        var properties = new Dictionary<string, Property>(_configuration)
        {
            [_hasAlias ? "lxd.name" : InstanceFields.Alias] = Property.OfText(Name) with { Marks = _hasAlias ? Marks.Internal : Marks.None },
            [InstanceFields.State] = Property.OfText(Status),
        };
        foreach (var snapshot in Snapshots)
        {
            properties[Paths.Element(InstanceFields.Snapshots, StateReader.Key(snapshot))] = new Property($"{{\"name\":{Property.OfText(snapshot).Json}}}");
        }

        var up = Status is not ("stopped" or "error");
        return new InstanceState(_runtime with { State = Status, Phase = up ? Phase.Running : Phase.Stopped, BootedAt = up ? BootedAt : null }, new PropertyMap(properties.ToArray()));
    }
}
