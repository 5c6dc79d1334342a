using Audit.Agent.States;
using Audit.Events;
using Google.Protobuf.WellKnownTypes;

namespace Audit.Agent.Operations;

/// <summary>Names the changes of an update: an action for each subject that it touched.</summary>
internal static class Subjects
{
    public static bool IsSize(Delta delta) =>
        delta.Path is "max_physical_memory" or "max_locked_memory" or "max_swap" or "max_shm_memory" or "ram" or "vcpus" or "cpu_cap"
            or "quota" or "tmpfs" or "flexible_disk_size" or "billing_id" or "package_name" or "package_version";

    /// <summary>vminfod learns of these from ZFS, in another event than the rest.</summary>
    public static bool IsZfsSize(Delta delta) => delta.Path is "quota" or "flexible_disk_size" || IsDiskSize(delta);

    /// <summary>Part of a resize, though not enough to make one.</summary>
    public static bool GoesWithSize(Delta delta) =>
        delta.Path is "cpu_shares" or "zfs_io_priority" or "max_lwps"
        || IsDiskSize(delta)
        || (delta is { Field: InstanceFields.Disks, Old: not null, New: not null } && delta.Path.EndsWith(".refreservation", StringComparison.Ordinal));

    public static IEnumerable<(string Action, List<Delta> Deltas)> Split(List<Delta> deltas)
    {
        var resizes = deltas.Exists(IsSize);
        return deltas
            .GroupBy(delta => IsSize(delta) || (resizes && GoesWithSize(delta)) ? Actions.Resize : SubjectOf(delta, deltas))
            .Select(subject => (subject.Key is "tags" or "metadata" or "internal_metadata" ? $"{MapVerb(subject)}_{subject.Key}" : subject.Key, subject.ToList()));
    }

    public static string MapVerb(IEnumerable<Delta> deltas) =>
        deltas.All(delta => delta.New is not null) ? "set" : deltas.All(delta => delta.New is null) ? "remove" : "replace";

    private static string SubjectOf(Delta delta, List<Delta> all) => delta.Field switch
    {
        InstanceFields.Alias => Actions.Rename,
        InstanceFields.Owner => Actions.ChangeOwner,
        "firewall_enabled" => Switch(delta, "firewall"),
        "indestructible_zoneroot" => Switch(delta, "deletion_protection"),
        InstanceFields.Tags or InstanceFields.InternalMetadata => delta.Field,
        InstanceFields.Metadata => "metadata",
        InstanceFields.Snapshots => delta.New is null ? Actions.DeleteSnapshot : Actions.CreateSnapshot,
        InstanceFields.Nics => ElementOf(delta, all) switch
        {
            { Old: null } => Actions.AddNics,
            { New: null } => Actions.RemoveNics,
            _ => Actions.UpdateNics,
        },
        InstanceFields.Disks => ElementOf(delta, all) switch
        {
            { Old: null } => Actions.CreateDisk,
            { New: null } => Actions.DeleteDisk,
            { } disk when IsDiskSize(disk) => Actions.ResizeDisk,
            _ => Actions.Update,
        },
        _ => Actions.Update,
    };

    private static string Switch(Delta delta, string noun) =>
        delta.New?.Json == "true" ? $"enable_{noun}" : delta.Old?.Json == "true" ? $"disable_{noun}" : Actions.Update;

    /// <summary>The delta of the NIC or disk itself, which decides for its internal members too.</summary>
    private static Delta? ElementOf(Delta delta, List<Delta> all)
    {
        var element = delta.Path[..(delta.Path.IndexOf(']') + 1)];
        return all.Find(other => other.Path == element);
    }

    private static bool IsDiskSize(Delta delta) =>
        delta is { Field: InstanceFields.Disks, Old.Json: ['{', ..] old, New.Json: ['{', ..] now } && !Equals(SizeIn(old), SizeIn(now));

    private static Value? SizeIn(string disk) => JsonValues.Parse(disk).StructValue.Fields.GetValueOrDefault("size");
}
