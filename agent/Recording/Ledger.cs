using System.Buffers;
using Audit.Agent.Firewall;
using Audit.Agent.Logs;
using Audit.Agent.Operations;
using Audit.Agent.Sources;
using Audit.Events;
using Audit.V1;
using Google.Protobuf;

namespace Audit.Agent.Recording;

/// <summary>What one transaction must hold: the new events, and the states and cursors that they came from.</summary>
internal sealed record Entry(List<ByteString> Events, List<KeyValuePair<string, byte[]?>> States, bool IsFirst);

/// <summary>The node as the agent knows it, in memory. It is built from the spool, and thrown away if a commit fails.</summary>
internal sealed class Ledger
{
    /// <summary>While the source is down, waits end this much later, in case it comes back and replays.</summary>
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(30);

    /// <summary>How far ahead of the source a clue is taken up. The clock runs a little behind, by the time that reports take.</summary>
    private static readonly TimeSpan Lead = TimeSpan.FromMilliseconds(250);

    private readonly NodeParts _node;
    private readonly TimeProvider _time;
    private readonly NodeState _state;
    private readonly Instances _instances;
    private readonly Rules _rules;
    private readonly NodeLogs? _logs;
    private readonly RuleFiles? _ruleFiles;
    private readonly NodeClock _clock;
    private readonly ClueQueue _clues = new();
    private Outbox _outbox = new();
    private Link _link = Link.Connecting;
    private string? _sourceProblem;
    private bool _knowsBoot = true;
    private bool _bootedMeanwhile;
    private bool _changed;
    private bool _hasStoredCursor;

    public Ledger(NodeParts node, Dictionary<string, byte[]> states, TimeProvider time)
    {
        (_node, _time) = (node, time);
        _state = StoredStates.Read(states, StoredStates.Node, StoredStates.Default.NodeState).SingleOrDefault() ?? new();
        _instances = new(StoredStates.Read(states, StoredStates.Instance, StoredStates.Default.Track));
        _rules = new(StoredStates.Read(states, StoredStates.Rule, StoredStates.Default.RuleTrack));
        _hasStoredCursor = Cursor is not null;
        _clock = new(time, _state.SeenThrough ?? time.GetUtcNow());
        if (node.HasSmartOsFiles)
        {
            (_logs, _ruleFiles) = (new NodeLogs(node.Files, node.Praudit), new RuleFiles(node.Files, node.Reader));
        }
    }

    private enum Link
    {
        Connecting,
        Replaying,
        Live,
        Down,
    }

    public SourceCursor? Cursor => _state.Cursor;

    /// <summary>The last round stopped short, with more that is ready to settle.</summary>
    public bool HasMore { get; private set; }

    public TimeSpan ClockOffset { get; private set; }

    public DateTimeOffset? OldestUnsettled => ((DateTimeOffset?[])[_instances.OldestUnsettled, _rules.OldestUnsettled]).Min();

    /// <summary>A log line can still bring an event from a little before the last report.</summary>
    public DateTimeOffset? SettledThrough => _state.SeenThrough - Waits.Trailing is { } seen ? ((DateTimeOffset?[])[seen, OldestUnsettled?.AddMilliseconds(-1)]).Min() : null;

    public List<SourceState> Sources =>
    [
        new() { Name = _node.Source.Name, Problem = _sourceProblem ?? "" },
        new() { Name = "host", Problem = _knowsBoot ? "" : "Neither sysinfo nor a boot id can be read, so boots go unnoticed." },
        .. _logs?.States ?? [],
        .. _ruleFiles is null ? [] : (SourceState[])[new() { Name = "firewall rules", Problem = _ruleFiles.Problem ?? "" }],
    ];

    private DateTimeOffset NodeTime => _time.GetUtcNow() + ClockOffset;

    private Context Context => new(_node.Server, _clock.Now)
    {
        SeesCalls = _logs?.SeesCalls ?? true,
        SeesTasks = _logs?.SeesTasks ?? true,
        SeesPeople = _logs?.SeesPeople ?? false,
        CallsTrail = _logs is not null,
        IsCurrent = _link is Link.Replaying or Link.Live,
        IsLive = _link == Link.Live,
        BootedAt = _state.Host.Boot?.At,
        ShutdownAt = _state.Host.ShutdownAt,
    };

    /// <summary>One round. The logs are read after the reports were received, so they hold every call made before them.</summary>
    /// <param name="reports">What the source has reported since the last round.</param>
    /// <param name="thorough">Also look at what seldom changes.</param>
    public async Task AdvanceAsync(IReadOnlyList<Report> reports, bool thorough)
    {
        if (_logs is not null)
        {
            await _logs.PollAsync(_state.LogsReadThrough ??= _clock.Now, NeededThrough(reports), thorough, _clues);
        }

        // A connection's own time says nothing about how far its replay has come.
        Release(reports.Where(report => report is Observation or Listing).Select(report => report.At).Append(_clock.Now).Max());

        if (thorough)
        {
            NoteShutdownMarker();
        }

        foreach (var report in reports)
        {
            Apply(report);
            _changed |= report.Cursor is not null;
            _state.Cursor = report.Cursor ?? _state.Cursor;
        }

        if (_link == Link.Down && NodeTime - Patience > _clock.Now)
        {
            _clock.Set(NodeTime - Patience);
        }
        else if (_link == Link.Live && reports.Count == 0 && !HasMore)
        {
            _clock.Pass();
        }

        // While logs cannot be read their cursor waits, for as long as a call in them could still explain something.
        var waits = _link == Link.Connecting || (_logs is { SeesCalls: false } && _state.LogsReadThrough > _clock.Now - Waits.Call);
        _state.LogsReadThrough = waits ? _state.LogsReadThrough : _logs is { SeesCalls: false } ? _clock.Now - Waits.Call : _clock.Now;
        Release(_clock.Now);
        _instances.Settle(Context, Identify, _outbox);
        HasMore = _outbox.IsFull;
        if (_link is Link.Live or Link.Down && _logs is not null)
        {
            AdvanceRules(_logs, thorough);
        }
    }

    /// <summary>Records that nothing was observed since the last report.</summary>
    public void NoteGap(string reason) => _outbox.Add(Gaps.Create(_node.Server, _state.SeenThrough ?? NodeTime, NodeTime, reason));

    public void NoteOrderlyStop() => (_state.Host.AgentStoppedAt, _changed) = (_link == Link.Connecting ? _state.Host.AgentStoppedAt : NodeTime, true);

    /// <summary>Null if nothing needs storing. The mere passing of time does not, so an idle agent writes nothing.</summary>
    public Entry? TakeEntry()
    {
        var scratch = new ArrayBufferWriter<byte>();
        List<KeyValuePair<string, byte[]?>> states =
        [
            .. _instances.TakeChanged().Select(changed => StoredStates.Write(StoredStates.Instance + changed.Id, changed.Track, StoredStates.Default.Track, scratch)),
            .. _rules.TakeChanged().Select(changed => StoredStates.Write(StoredStates.Rule + changed.Rule, changed.Track, StoredStates.Default.RuleTrack, scratch)),
        ];
        if (!_changed && states.Count == 0 && _outbox.Events.Count == 0)
        {
            return null;
        }

        var entry = new Entry(_outbox.Events, [.. states, StoredStates.Write(StoredStates.Node, _state, StoredStates.Default.NodeState, scratch)], !_hasStoredCursor && Cursor is not null);
        (_outbox, _changed, _hasStoredCursor) = (new(), false, Cursor is not null);
        return entry;
    }

    private void Identify(Clue call) => _logs?.Identify(call);

    /// <summary>The latest time that this round can reach. Null if the source is not behind, and the logs are needed whole.</summary>
    private DateTimeOffset? NeededThrough(IReadOnlyList<Report> reports) =>
        _link == Link.Down || (_link == Link.Live && reports.Count == 0 && !HasMore) || reports.Any(report => report is Disconnected)
            ? null
            : reports.Where(report => report is Observation or Listing or Tick { IsIdle: true }).Select(report => report.At).Append(_clock.Now).Max();

    private void Release(DateTimeOffset through)
    {
        foreach (var clue in _clues.TakeThrough(through + Lead))
        {
            _instances.Add(clue, _clock.Now);
        }
    }

    private void Apply(Report report)
    {
        switch (report)
        {
            case Connected connected:
                (_link, _sourceProblem, ClockOffset) = (Link.Replaying, null, connected.At - _time.GetUtcNow());
                _clock.Set(_state.SeenThrough ?? connected.At);
                CheckBoot(connected.Listing);
                break;
            case Observation observation:
                // Events can come without a listing, if that line could not be read.
                (_link, _sourceProblem) = (_link == Link.Replaying ? _link : Link.Live, null);
                ApplyBoot(observation.At);
                _instances.Observe(observation);
                See(observation.At);
                break;
            case Listing listing:
                ApplyBoot(DateTimeOffset.MaxValue);
                Reconcile(listing);
                break;
            case Tick tick:
                ClockOffset = tick.At - _time.GetUtcNow();
                if (tick.IsIdle && _link == Link.Live)
                {
                    See(tick.At);
                    _clues.DropAfter(tick.At + Waits.Prompt);
                }

                break;
            case Missed missed:
                _outbox.Add(Gaps.Create(_node.Server, missed.From, missed.At, missed.Reason));
                break;
            case Disconnected disconnected:
                (_link, _sourceProblem) = (Link.Down, disconnected.Problem);
                CheckBoot(listing: null);
                break;
        }
    }

    private void See(DateTimeOffset at)
    {
        _state.SeenThrough = at;
        _clock.Set(at);
    }

    private void Reconcile(Listing listing)
    {
        // Stored states without a cursor are what a salvage can leave.
        var after = _state.SeenThrough ?? (_instances.Present.Any() ? listing.At : null);
        var differing = _instances.Reconcile(listing, after);
        var reason = listing switch
        {
            { IsWhole: false } => "part of the list of instances could not be read",
            _ when after is null => null,
            { NotReplayed: { } why } => why,
            _ when differing > 0 => $"its log lacks changes to {differing} instance(s)",
            _ => listing.SourceRestarted && !_bootedMeanwhile ? "it was restarted" : null,
        };
        if (reason is not null)
        {
            _outbox.Add(Gaps.Create(_node.Server, after ?? listing.At, listing.At, $"{_node.Source.Name} was not observed, and {reason}. Only net changes are recorded for this time."));
        }

        (_link, _bootedMeanwhile) = (Link.Live, false);
        See(listing.At);
    }

    private void NoteShutdownMarker()
    {
        if (_state.Host.NoteMarker(_node.Host.ReadShutdownMarker(), _node.Server) is { } shutdown)
        {
            _outbox.Add(shutdown);
        }
    }

    private void CheckBoot(Listing? listing)
    {
        var (host, boot) = (_state.Host, _node.Host.ReadBoot());
        NoteShutdownMarker();
        _knowsBoot = boot is not null;
        if (boot is null)
        {
            return;
        }

        if (host.Boot is null)
        {
            _outbox.Add(host.Discover(boot, _node.Server, NodeTime));
        }
        else if (host.IsNewBoot(boot, _state.SeenThrough, listing is null ? null : _instances.AnySurvives(listing)))
        {
            host.Booted(boot, _node.Server, NodeTime, _node.Host.HasCrashDumpSince((boot.At ?? NodeTime) - Waits.Trailing)).ToList().ForEach(_outbox.Add);
        }
        else if (listing is null)
        {
            // Without the instances to look at, the question stays open.
            return;
        }
        else
        {
            host.Boot = host.UnappliedBoot is null ? boot : host.Boot;
        }

        (host.AgentStoppedAt, _changed) = (null, true);
    }

    /// <summary>A replay runs through the old boot and on into the new one. The instances go down where it crosses over.</summary>
    private void ApplyBoot(DateTimeOffset reached)
    {
        if (_state.Host is { UnappliedBoot: { } evidence, Boot.At: { } booted } host && reached >= booted)
        {
            var lastSeen = _state.SeenThrough ?? booted;
            var before = booted > lastSeen ? booted : lastSeen;
            _instances.Settle(Context, Identify, _outbox);
            _instances.StopWithHost(Context, lastSeen, before, evidence, _outbox);
            (host.UnappliedBoot, host.ShutdownAt, _bootedMeanwhile) = (null, null, true);
            See(before);
        }
    }

    /// <summary>Rules are read from files, so they go by the present time even while the source is down.</summary>
    private void AdvanceRules(NodeLogs logs, bool poll)
    {
        var context = Context with { Now = NodeTime, SeesCalls = logs.SeesFirewallCalls };
        if (poll && _ruleFiles!.Poll(_rules.Present) is { } files)
        {
            files.ForEach(file => _rules.Observe(file, _state.RulesReadAt, _instances.Present, context));
            _rules.ObserveFleeting(logs.FirewallCalls, _state.RulesReadAt, context);
            (_changed, _state.RulesReadAt) = (_changed || _state.RulesReadAt is null, context.Now);
        }

        // vmadm logs its own calls on rules, and those may not have been read yet.
        if (!logs.IsHeldBack)
        {
            _rules.Settle(context, logs.FirewallCalls, Identify, _outbox);
        }
    }
}
