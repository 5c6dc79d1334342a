using Audit.Events;

namespace Audit.Collector.Triton.Inventory;

internal enum Paging
{
    /// <summary>There is none, and the list is cut at 1,000. It can be asked for one owner at a time.</summary>
    ByOwner,
    ByOffset,
    ByMarker,
}

/// <summary>One type of object that is tracked by listing: where, how, and which of its fields are copied.</summary>
internal sealed record ObjectKind(string Type, string Service, string Path, Paging Paging, string OwnerField, string[] PublicFields, string[] InternalFields)
{
    public static ObjectKind FirewallRule { get; } = new(
        ObjectTypes.FirewallRule, "FWAPI", "/rules", Paging.ByOwner, "owner_uuid", [.. InstanceFields.PublicInRules], ["version"]);

    public static ObjectKind Network { get; } = new(
        ObjectTypes.Network, "NAPI", "/networks", Paging.ByOffset, "owner_uuids",
        ["name", "description", "subnet", "gateway", "resolvers", "routes", "fabric", "provision_start_ip", "provision_end_ip", "mtu"], ["vlan_id", "nic_tag", "owner_uuids"]);

    public static ObjectKind Image { get; } = new(
        ObjectTypes.Image, "IMGAPI", "/images", Paging.ByMarker, "owner", ["name", "version", "description", "state", "public", "acl", "published_at", "owner"], []);

    public static ObjectKind Volume { get; } = new(
        ObjectTypes.Volume, "VOLAPI", "/volumes", Paging.ByOwner, "owner_uuid", ["name", "size", "type", "state", "networks", "refs", "labels", "create_timestamp", "owner_uuid"], []);
}
