using System.Text.Json;
using System.Text.RegularExpressions;
using Audit.Events;

namespace Audit.Collector.Triton.Jobs;

/// <summary>Names what a job does. Where CloudAPI has a name, it is the same one, since clients wait for it.</summary>
internal static partial class JobActions
{
    /// <summary>One payload can ask for several things. The first is the job's action.</summary>
    public static List<string> Of(JsonElement job)
    {
        var parameters = job.Get("params");
        var workflow = WorkflowName().Match(job.Get("name").AsName() ?? "").Value is { Length: > 0 } name ? name : "job";
        return (parameters.Get("task").AsName() ?? job.Get("task").AsName() ?? workflow.Replace('-', '_')) switch
        {
            "snapshot" => [workflow switch { "rollback" => Actions.RollbackSnapshot, "delete-snapshot" => Actions.DeleteSnapshot, _ => Actions.CreateSnapshot }],
            "rollback" => [Actions.RollbackSnapshot],
            Actions.Update => [.. OfUpdate(parameters.Get("subtask").AsText(), PayloadOf(parameters)).OfType<string>().Distinct().DefaultIfEmpty(Actions.Update)],
            var task => [task],
        };
    }

    /// <summary>Old update jobs have their payload among the parameters.</summary>
    public static JsonElement PayloadOf(JsonElement parameters) => parameters.Get("payload") is { ValueKind: JsonValueKind.Object } payload ? payload : parameters;

    /// <summary>In the order of CloudAPI's precedence, and then what it calls "unknown".</summary>
    private static IEnumerable<string?> OfUpdate(string? subtask, JsonElement payload)
    {
        var (metadata, tags) = (MapAction(InstanceFields.Metadata, "metadata"), MapAction(InstanceFields.Tags, "tags"));
        return
        [
            subtask is Actions.Rename or Actions.Resize ? subtask : null,
            metadata == "replace_metadata" ? metadata : null,
            Switch("indestructible_zoneroot", "deletion_protection"),
            tags == "replace_tags" ? tags : null,
            metadata,
            tags,
            subtask is Actions.ChangeOwner or Actions.CreateDisk or Actions.ResizeDisk or Actions.DeleteDisk ? subtask : null,
            If("new_owner_uuid", Actions.ChangeOwner),
            If("alias", Actions.Rename),
            If("billing_id", Actions.Resize) ?? If("ram", Actions.Resize) ?? If("max_physical_memory", Actions.Resize) ?? If("quota", Actions.Resize) ?? If("cpu_cap", Actions.Resize),
            Switch("firewall_enabled", "firewall"),
            If("add_disks", Actions.CreateDisk),
            If("update_disks", Actions.ResizeDisk),
            If("remove_disks", Actions.DeleteDisk),
            MapAction(InstanceFields.InternalMetadata, InstanceFields.InternalMetadata),
        ];

        string? If(string member, string action) => payload.Get(member).IsAbsent() ? null : action;

        string? Switch(string member, string noun) => If(member, payload.Get(member).IsTrue() ? $"enable_{noun}" : $"disable_{noun}");

        // As in CloudAPI, an empty list or object counts as present.
        string? MapAction(string field, string noun) => (If($"set_{field}", "set"), If($"remove_{field}", "remove")) switch
        {
            (null, null) => null,
            (not null, not null) => $"replace_{noun}",
            var (set, remove) => $"{set ?? remove}_{noun}",
        };
    }

    /// <summary>A job's name is its workflow's, and then a version or a uuid.</summary>
    [GeneratedRegex("^[a-z]+([-_](?![0-9a-f]{8}-)[a-z]+)*(?![0-9a-z])")]
    private static partial Regex WorkflowName();
}
