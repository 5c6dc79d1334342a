using System.Text.Json;
using Audit.Agent.Files;
using Audit.Agent.Firewall;
using Audit.Agent.Operations;
using Audit.Events;
using Audit.V1;

namespace Audit.Agent.Logs;

/// <summary>
/// The logs that say who did it. Their only cursor is a time: after a restart, and in each hour's merged
/// files, records from a little before it are read again, and the tracks know which they have seen.
/// </summary>
internal sealed class NodeLogs(NodeFiles files, string praudit)
{
    private const string MetadataLog = "system-smartdc-metadata:default.log";

    /// <summary>How far behind its own time a record may reach its file.</summary>
    private static readonly TimeSpan Lateness = TimeSpan.FromSeconds(10);

    /// <summary>The ledger takes clues up a little ahead of the source, and a file's time can be in whole seconds.</summary>
    private static readonly TimeSpan Margin = TimeSpan.FromSeconds(1);

    private readonly LogFollower _vmadm = Live(files, "/var/log/vm/logs");
    private readonly LogFollower _vmadmMerged = Merged(files, "/var/log/vm", "vmadm*.log");
    private readonly LogFollower _tasks = Live(files, "/var/log/cn-agent/logs");
    private readonly LogFollower _tasksMerged = Merged(files, "/var/log/cn-agent", "cn-agent-tasks*.log");
    private readonly LogFollower _fwadm = Live(files, "/var/log/fw/logs");
    private readonly LogFollower _fwadmMerged = Merged(files, "/var/log/fw", "fwadm*.log");
    private readonly LogFollower _metadata = new(files, "/var/svc/log", MetadataLog + "*", name => name == MetadataLog);
    private readonly LogFollower _praudit = new(files, Path.GetDirectoryName(praudit)!, Path.GetFileName(praudit), _ => true);
    private readonly Dictionary<string, (string Name, DateTimeOffset At)> _taskOf = [];
    private readonly People _people = new();

    public FirewallCalls FirewallCalls { get; } = new();

    public bool SeesCalls => _vmadm.Problem is null && _vmadmMerged.Problem is null;

    /// <summary>A node without Triton has no cn-agent, and there every call is an operator's.</summary>
    public bool SeesTasks => !_tasksMerged.DirectoryExists || (_tasks.Problem ?? _tasksMerged.Problem) is null;

    public bool SeesPeople => _praudit.Has(Path.GetFileName(praudit)) && _praudit.Problem is null;

    /// <summary>fwadm makes its directory when it is first run.</summary>
    public bool SeesFirewallCalls => !_fwadm.DirectoryExists || _fwadm.Problem is null;

    public IEnumerable<SourceState> States =>
    [
        new() { Name = "vmadm log", Problem = _vmadm.Problem ?? _vmadmMerged.Problem ?? "" },
        new() { Name = "cn-agent log", Problem = SeesTasks ? "" : _tasks.Problem ?? _tasksMerged.Problem },
        new() { Name = "metadata log", Problem = _metadata.Problem ?? (_metadata.Has(MetadataLog) ? "" : $"{files.Describe("/var/svc/log/" + MetadataLog)} does not exist.") },
        new() { Name = "fwadm log", Problem = SeesFirewallCalls ? "" : _fwadm.Problem },
    ];

    /// <summary>The last poll left lines that lie ahead of the source.</summary>
    public bool IsHeldBack { get; private set; }

    /// <param name="readThrough">The time up to which the logs have been read before.</param>
    /// <param name="neededThrough">Lines after this time can wait, and do while many clues are waiting already. Null if none can.</param>
    /// <param name="thorough">Also look at the files that have been quiet, and forget what is old.</param>
    /// <param name="clues">Takes each clue.</param>
    public async Task PollAsync(DateTimeOffset readThrough, DateTimeOffset? neededThrough, bool thorough, ClueQueue clues)
    {
        var since = readThrough - Lateness;
        var longAgo = since - Waits.Call;
        var wasHeldBack = IsHeldBack;
        IsHeldBack = false;

        // A file that vanishes from a live directory is in the merged one by then, so that is read second.
        await _tasks.PollAsync(longAgo, thorough, Whole(longAgo, ReadTask));
        await _tasksMerged.PollAsync(longAgo, thorough, Whole(longAgo, ReadTask));
        await _vmadm.PollAsync(since, thorough, InTimeOrder(ReadCall));
        await _vmadmMerged.PollAsync(since, thorough || wasHeldBack, Whole(since, ReadCall));
        await _fwadm.PollAsync(since, thorough, Whole(since, ReadRuleCall));
        await _fwadmMerged.PollAsync(since, thorough, Whole(since, ReadRuleCall));
        await _praudit.PollAsync(longAgo, thorough: true, ReadPerson);
        await _metadata.PollAsync(since, thorough: true, InTimeOrder(logged => clues.Add(VmadmRecords.ReadGuestWrite(logged.Record, logged.At, logged.IsReread))));

        if (thorough && !IsHeldBack)
        {
            Forget(longAgo);
        }

        void ReadCall(Logged logged)
        {
            ReadRuleCall(logged);
            clues.Add(VmadmRecords.ReadCall(logged.Record, logged.At, logged.IsReread, id => id is not null && _taskOf.ContainsKey(id)));
        }

        // Only a file that one program wrote can be left half read. A merged one is not in time order.
        LineHandler InTimeOrder(Action<Logged> read) => Handler(since, read, (file, at) =>
        {
            // A line that is later than its file is from before the clock was stepped back, and earlier ones follow it.
            var waits = neededThrough is { } needed && clues.IsFull && at > needed + Margin && !(at > file.WrittenAt + Margin);
            IsHeldBack |= waits;
            return waits;
        });
    }

    /// <summary>Adds to a call its cn-agent task and the person who ran it, as far as those are known.</summary>
    public void Identify(Clue call)
    {
        call.Task ??= call.RequestId is { } id ? _taskOf.GetValueOrDefault(id).Name : null;
        call.Person ??= _people.Find(call.Pid, call.At);
    }

    private static LogFollower Live(NodeFiles files, string directory) => new(files, directory, "*.log*", name => name.EndsWith(".log", StringComparison.Ordinal));

    private static LogFollower Merged(NodeFiles files, string directory, string pattern) => new(files, directory, pattern, _ => false);

    private static LineHandler Whole(DateTimeOffset since, Action<Logged> read) => Handler(since, read, waits: (_, _) => false);

    private static LineHandler Handler(DateTimeOffset since, Action<Logged> read, Func<LogFile, DateTimeOffset, bool> waits) => (file, line, isReread) =>
    {
        using var record = Bunyan.Parse(line);
        if (record?.RootElement.Get("time").AsTime() is not { } at || (isReread && at < since))
        {
            return true;
        }

        if (waits(file, at))
        {
            return false;
        }

        read(new(file.Name, record.RootElement, at, isReread));
        return true;
    };

    private bool ReadPerson(LogFile file, ReadOnlyMemory<byte> line, bool isReread)
    {
        _people.Read(line.Span);
        return true;
    }

    private void ReadRuleCall(Logged logged) => FirewallCalls.Read(logged.Record, logged.At);

    private void ReadTask(Logged logged)
    {
        var (file, record, at, _) = logged;
        if (record.Get("req_id").AsName() is { } id)
        {
            // A task's own file is "<ms>-<pid>-<task>.log". In a merged one, only the logger's name tells.
            var name = char.IsAsciiDigit(file[0]) && file.Split('-', 3) is [_, _, var task] ? task.Split('.')[0] : Path.GetFileName(record.Get("name").AsName());
            _taskOf[id] = (_taskOf.GetValueOrDefault(id).Name ?? name ?? "", at);
        }
    }

    private void Forget(DateTimeOffset before)
    {
        foreach (var (id, _) in _taskOf.Where(task => task.Value.At < before))
        {
            _taskOf.Remove(id);
        }

        _people.Forget(before);
        FirewallCalls.Forget(before);
    }

    private readonly record struct Logged(string File, JsonElement Record, DateTimeOffset At, bool IsReread);
}
