using System.Text.Json;
using Audit.Agent.Operations;
using Audit.Agent.States;
using Audit.Events;

namespace Audit.Agent.Logs;

/// <param name="Instance">The uuid or zone name. Null for an error record that names none.</param>
/// <param name="Clue">What the record says.</param>
/// <param name="IsReread">The record may have been read before.</param>
internal sealed record LoggedClue(string? Instance, Clue Clue, bool IsReread);

/// <summary>Takes the named fields from the logs of vmadm and the metadata agent. The rest of a record holds secrets.</summary>
internal static class VmadmRecords
{
    /// <summary>vmadm's messages quote commands and payloads, so only a phrase from this list is ever repeated.</summary>
    private static readonly string[] SafePhrases =
    [
        "no such zone configured", "indestructible_zoneroot is set", "indestructible_delegated is set", "no snapshot named", "invalid snapshot name",
        "cannot reboot vm from state", "already running", "already exists", "not running", "invalid value", "invalid ip for nic",
        "invalid or missing .nic_tag", "cannot resize disk", "unable to find dataset", "dataset is busy", "dataset does not exist",
        "out of space", "no space left", "not enough space", "out of memory", "quota exceeded", "permission denied", "timed out", "timeout",
    ];

    /// <summary>Null for what explains nothing, such as a read-only call.</summary>
    public static LoggedClue? ReadCall(JsonElement record, DateTimeOffset at, bool isReread, Func<string?, bool> isTask)
    {
        var (program, logged, instance) = (record.Get("name").AsName() ?? "VM", record.Get("action").AsText(), record.Get("vm").AsName());
        var failed = record.Get("level").AsInteger() >= Bunyan.Error;
        var action = ActionOf(logged);

        // vmadmd logs a forced stop whenever a kvm zone goes down. That is its clean-up, not a cause.
        if (action is null || instance is null ? !(failed && program == Clue.Vmadm && logged is null) : program == Clue.Vmadmd && action != Actions.Start)
        {
            return null;
        }

        // The metadata agent updates instances in its own process, under one request id for life.
        var requestId = record.Get("req_id").AsName();
        var isTrace = action == Actions.Update && program != Clue.Vmadm && !isTask(requestId);
        var clue = new Clue(isTrace ? ClueKind.GuestTrace : ClueKind.Call, at, action ?? "")
        {
            Program = program,
            Pid = record.Get("pid").AsInteger() ?? 0,
            RequestId = requestId,
            Forced = logged is "stop-F" or "reboot-F",
            Origin = program == Clue.Vmadmd ? Origins.System : null,
            Error = failed && !isTrace ? Describe(record) : null,
        };
        return new(action is null || instance is not { Length: <= Limits.IdLength } ? null : instance, clue, isReread);
    }

    /// <summary>Only successful writes count: a malformed PUT leaves its value where the key should be.</summary>
    public static LoggedClue? ReadGuestWrite(JsonElement record, DateTimeOffset at, bool isReread) =>
        record.Get("response").AsText() == "SUCCESS"
        && record.Get("query").Get("cmd").AsText() is (Clue.Put or Clue.Delete) and var command
        && record.Get("query").Get("arg").AsText() is { } key
        && record.Get("zonename").AsText() is { Length: > 0 and <= Limits.IdLength } zone
            ? new(zone, new Clue(ClueKind.GuestWrite, at, command) { Key = StateReader.Key(key), Pid = record.Get("pid").AsInteger() ?? 0 }, isReread)
            : null;

    private static string? ActionOf(string? logged) => logged switch
    {
        "create" or "receive" or "install" => Actions.Provision,
        "delete" => Actions.Destroy,
        "stop-F" => Actions.Stop,
        "reboot-F" => Actions.Reboot,
        Actions.Start or Actions.Stop or Actions.Reboot or Actions.Kill or Actions.Update or Actions.Reprovision
            or Actions.CreateSnapshot or Actions.DeleteSnapshot or Actions.RollbackSnapshot => logged,
        _ => null,
    };

    private static string Describe(JsonElement record)
    {
        var text = $"{record.Get("err").Get("message").AsText()} {record.Get("msg").AsText()}";
        return Array.Find(SafePhrases, phrase => text.Contains(phrase, StringComparison.OrdinalIgnoreCase)) is { } known
            ? $"vmadm logged an error: {known}."
            : "vmadm logged an error. Its text may hold secrets, so it stays in the node's log.";
    }
}
