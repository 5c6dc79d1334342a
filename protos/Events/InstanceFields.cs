using System.Collections.Frozen;
using System.Collections.Immutable;

namespace Audit.Events;

/// <summary>Which of an instance's fields tenants may see, and which hold secrets. A field not named here is internal.</summary>
public static class InstanceFields
{
    public const string State = "state";
    public const string Autoboot = "autoboot";
    public const string Alias = "alias";
    public const string Owner = "owner_uuid";
    public const string Tags = "tags";
    public const string Metadata = "customer_metadata";
    public const string InternalMetadata = "internal_metadata";
    public const string Nics = "nics";
    public const string Disks = "disks";
    public const string Snapshots = "snapshots";
    public const string DoNotInventory = "do_not_inventory";

    private static readonly FrozenSet<string> Public = Set(
        State, Autoboot, Alias, Owner, Tags, Metadata, Nics, Disks, Snapshots,
        "brand", "hostname", "image_uuid", "create_timestamp", "firewall_enabled", "indestructible_zoneroot", "docker",
        "max_physical_memory", "max_swap", "ram", "vcpus", "cpu_cap", "quota", "tmpfs", "flexible_disk_size",
        "package_name", "package_version", "resolvers", "routes", "dns_domain", "maintain_resolvers", "kernel_version");

    private static readonly FrozenSet<string> PublicInElements = Set(
        "interface", "mac", "ip", "ips", "netmask", "gateway", "gateways", "primary", "mtu", "model", "network_uuid",
        "path", "uuid", "boot", "media", "size", "image_uuid", "pci_slot", "name", "created_at");

    private static readonly string[] SecretWords = ["password", "passwd", "passphrase", "secret", "token", "credential", "metadata", "script"];

    private static readonly string[] SecretEndings = ["_pw", "_opts", "options", "_key", "auth", "env"];

    /// <summary>What tenants may see of a firewall rule, on a node and in FWAPI.</summary>
    public static ImmutableArray<string> PublicInRules { get; } = ["rule", "enabled", "description", "log", "global", Owner];

    /// <summary>Whether only operators see changes to this top-level field.</summary>
    public static bool IsInternal(string field) => !Public.Contains(field);

    /// <summary>Whether only operators see this member of a NIC, disk or snapshot.</summary>
    public static bool IsInternalInElement(string member) => !PublicInElements.Contains(member);

    /// <summary>Goes by the name, so that it also covers fields that a later platform adds.</summary>
    public static bool IsSecret(string name) =>
        !Public.Contains(name)
        && name is not ("internal_metadata_namespaces" or "description")
        && (Array.Exists(SecretWords, word => name.Contains(word, StringComparison.OrdinalIgnoreCase))
            || Array.Exists(SecretEndings, ending => name.EndsWith(ending, StringComparison.OrdinalIgnoreCase)));

    private static FrozenSet<string> Set(params string[] names) => names.ToFrozenSet(StringComparer.Ordinal);
}
