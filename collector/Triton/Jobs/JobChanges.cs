using System.Text.Json;
using System.Text.Json.Nodes;
using Audit.Events;
using Audit.V1;

namespace Audit.Collector.Triton.Jobs;

/// <summary>The values that a job asks for. Jobs hold passwords, so only what is named here is copied.</summary>
internal static class JobChanges
{
    private static readonly string[] Settings =
    [
        "alias", "brand", "hostname", "image_uuid", "autoboot", "firewall_enabled", "indestructible_zoneroot", "indestructible_delegated", InstanceFields.DoNotInventory,
        "billing_id", "package_name", "package_version", "ram", "max_physical_memory", "max_locked_memory", "max_swap", "tmpfs", "quota", "flexible_disk_size",
        "vcpus", "cpu_cap", "cpu_shares", "max_lwps", "zfs_io_priority", "limit_priv", "dns_domain", "resolvers", "maintain_resolvers", "kernel_version",
    ];

    private static readonly string[] Maps = [InstanceFields.Tags, InstanceFields.Metadata, InstanceFields.InternalMetadata];

    public static IEnumerable<Change> Of(string action, JsonElement parameters, bool isUpdate) => ForeignValues.Capped(
    [
        .. action switch
        {
            _ when isUpdate => OfUpdate(JobActions.PayloadOf(parameters), parameters),
            Actions.Provision => [.. OfSettings(parameters, default, ChangeKinds.Added), .. Maps.SelectMany(map => OfMap(map, parameters.Get(map), ChangeKinds.Added))],
            Actions.Reprovision => [ForeignValues.ToChange("image_uuid", default, parameters.Get("image_uuid"), ChangeKinds.Changed, isInternal: false)],
            Actions.CreateSnapshot or Actions.DeleteSnapshot or Actions.RollbackSnapshot when parameters.Get("snapshot_name").AsName() is { } name =>
                [new() { Path = Paths.Element(InstanceFields.Snapshots, name), Kind = ChangeKinds.Of(action != Actions.CreateSnapshot, action != Actions.DeleteSnapshot) }],
            Actions.AddNics or Actions.UpdateNics or Actions.RemoveNics => OfElements(InstanceFields.Nics, "mac", parameters),
            Actions.Start or Actions.Reboot => OfUpdate(parameters.Get("update"), default),
            _ => [],
        },
    ]);

    private static IEnumerable<Change> OfUpdate(JsonElement payload, JsonElement parameters) =>
    [
        .. OfSettings(payload, parameters, ChangeKinds.Changed),
        .. payload.Get("new_owner_uuid") is { ValueKind: JsonValueKind.String } owner
            ? (Change[])[ForeignValues.ToChange(InstanceFields.Owner, parameters.Get(InstanceFields.Owner), owner, ChangeKinds.Changed, isInternal: false)]
            : [],
        .. Maps.SelectMany(map => OfMap(map, payload.Get($"set_{map}"), ChangeKinds.Changed).Concat(Removals(map, payload.Get($"remove_{map}"), Paths.Member))),
        .. OfElements(InstanceFields.Disks, "path", payload),
    ];

    private static IEnumerable<Change> OfSettings(JsonElement payload, JsonElement parameters, string kind) => Settings
        .Where(name => payload.Get(name) is var value && (IsPlain(value) || (value.ValueKind == JsonValueKind.Array && value.Items().All(IsPlain))))
        .Select(name => ForeignValues.ToChange(name, name is "ram" or "quota" ? parameters.Get($"current_{name}") : default, payload.Get(name), kind, InstanceFields.IsInternal(name)));

    /// <summary>Tags keep their values. Of metadata, only the keys are taken.</summary>
    private static IEnumerable<Change> OfMap(string map, JsonElement entries, string kind) => entries.Members().Select(entry =>
    {
        var kept = map == InstanceFields.Tags && IsPlain(entry.Value);
        var change = ForeignValues.ToChange(Paths.Member(map, entry.Name), default, kept ? entry.Value : default, kind, InstanceFields.IsInternal(map));
        change.Redacted = !kept;
        return change;
    });

    private static IEnumerable<Change> Removals(string field, JsonElement keys, Func<string, string, string> path) =>
        keys.Items().Select(key => key.AsName()).OfType<string>().Select(key => ForeignValues.ToChange(path(field, key), default, default, ChangeKinds.Removed, InstanceFields.IsInternal(field)));

    private static IEnumerable<Change> OfElements(string field, string key, JsonElement payload) =>
    [
        .. ((string[])["add", "update"]).SelectMany(verb => payload.Get($"{verb}_{field}").Items().Select((element, index) => ForeignValues.ToChange(
            Paths.Element(field, element.Get(key).AsName() ?? $"#{index}"), default, PublicPart(element), verb == "add" ? ChangeKinds.Added : ChangeKinds.Changed, isInternal: false))),
        .. Removals(field, payload.Get($"remove_{field}"), Paths.Element),
    ];

    private static JsonElement PublicPart(JsonElement element) => JsonElement.Parse(new JsonObject(element.Members()
        .Where(member => !InstanceFields.IsInternalInElement(member.Name) && IsPlain(member.Value))
        .DistinctBy(member => member.Name)
        .Select(member => KeyValuePair.Create(member.Name, (JsonNode?)JsonValue.Create(member.Value)))).ToJsonString());

    private static bool IsPlain(JsonElement value) => value.ValueKind is JsonValueKind.String or JsonValueKind.Number or JsonValueKind.True or JsonValueKind.False;
}
