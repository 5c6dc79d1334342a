using System.Collections.Immutable;

namespace Audit.Events;

/// <summary>The names of operations. There is no action "unknown".</summary>
public static class Actions
{
    public const string Provision = "provision";
    public const string Start = "start";
    public const string Stop = "stop";
    public const string Reboot = "reboot";
    public const string Kill = "kill";
    public const string Crash = "crash";
    public const string Reprovision = "reprovision";
    public const string Destroy = "destroy";
    public const string Rename = "rename";
    public const string Resize = "resize";
    public const string ChangeOwner = "change_owner";
    public const string Update = "update";
    public const string AddNics = "add_nics";
    public const string UpdateNics = "update_nics";
    public const string RemoveNics = "remove_nics";
    public const string CreateDisk = "create_disk";
    public const string ResizeDisk = "resize_disk";
    public const string DeleteDisk = "delete_disk";
    public const string CreateSnapshot = "create_snapshot";
    public const string RollbackSnapshot = "rollback_snapshot";
    public const string DeleteSnapshot = "delete_snapshot";
    public const string CreateCopy = "create_copy";
    public const string RemoveCopy = "remove_copy";
    public const string ServerBoot = "server_boot";
    public const string ServerShutdown = "server_shutdown";
    public const string ServerReboot = "server_reboot";
    public const string Discover = "discover";
    public const string AuditGap = "audit_gap";
    public const string CreateToken = "create_token";
    public const string RevokeToken = "revoke_token";
    public const string EnrolNode = "enrol_node";
    public const string RevokeNode = "revoke_node";
    public const string RetireNode = "retire_node";
    public const string PruneRecords = "prune_records";
    public const string AcknowledgeRewrite = "acknowledge_rewrite";

    /// <summary>The actions known beforehand. A job or a newer agent may bring others.</summary>
    public static ImmutableArray<string> All { get; } =
    [
        Provision, Start, Stop, Reboot, Kill, Crash, Reprovision, Destroy,
        Rename, Resize, ChangeOwner, Update,
        .. Each(["enable", "disable"], ["firewall", "deletion_protection"]),
        AddNics, UpdateNics, RemoveNics, CreateDisk, ResizeDisk, DeleteDisk,
        CreateSnapshot, RollbackSnapshot, DeleteSnapshot,
        .. Each(["set", "remove", "replace"], ["tags", "metadata", "internal_metadata"]),
        CreateCopy, RemoveCopy, "migrate-begin", "migrate-sync", "migrate-switch", "migrate-pause", "migrate-abort", "migrate-rollback", "create-from-vm",
        .. Each(["create", "update", "delete"], [ObjectTypes.FirewallRule, ObjectTypes.Network, ObjectTypes.Image, ObjectTypes.Volume]),
        ServerBoot, ServerShutdown, ServerReboot, Discover, AuditGap,
        CreateToken, RevokeToken, EnrolNode, RevokeNode, RetireNode, PruneRecords, AcknowledgeRewrite,
    ];

    private static IEnumerable<string> Each(string[] verbs, string[] nouns) =>
        nouns.SelectMany(noun => verbs.Select(verb => $"{verb}_{noun}"));
}
