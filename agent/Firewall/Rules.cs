using Audit.Agent.Operations;
using Audit.Agent.States;
using Audit.Events;
using Audit.V1;

namespace Audit.Agent.Firewall;

/// <summary>What the agent holds about one rule: as last read, and its changes that wait for fwadm's log.</summary>
internal sealed record RuleTrack(string Rule, List<RuleChange> Pending)
{
    public Dictionary<string, Property>? Properties { get; set; }

    public DateTimeOffset WrittenAt { get; set; }
}

internal sealed record RuleChange(string Rule, string Verb, DateTimeOffset At, DateTimeOffset? After, string Id, string Owner, bool FromFwapi, List<string> Instances, List<Delta> Deltas)
{
    public const string Create = "create";
    public const string Update = "update";
    public const string Delete = "delete";
}

/// <summary>Turns changes in the rule files into events.</summary>
internal sealed class Rules(IEnumerable<RuleTrack> stored)
{
    private readonly Dictionary<string, RuleTrack> _tracks = stored.ToDictionary(track => track.Rule);
    private readonly HashSet<string> _changed = [];

    public IReadOnlyCollection<string> Present => [.. _tracks.Values.Where(track => track.Properties is not null).Select(track => track.Rule)];

    public DateTimeOffset? OldestUnsettled => _tracks.Values.Min(track => track.Pending.FirstOrDefault()?.At);

    /// <param name="file">The rule as it is now.</param>
    /// <param name="lastPoll">When the files were last read, or null if never.</param>
    /// <param name="instances">The node's instances as they are now.</param>
    /// <param name="context">The time and the server.</param>
    public void Observe(RuleFile file, DateTimeOffset? lastPoll, IEnumerable<(string Id, InstanceState State)> instances, Context context)
    {
        var track = _tracks.GetValueOrDefault(file.Rule) ?? new RuleTrack(file.Rule, []);
        var deltas = Delta.Between(track.Properties ?? [], file.Properties ?? []);
        if (deltas.Count == 0)
        {
            return;
        }

        var verb = file.Properties is null ? RuleChange.Delete : track.Properties is not null ? RuleChange.Update : lastPoll is null ? Actions.Discover : RuleChange.Create;
        var at = verb == Actions.Discover ? context.Now : file.WrittenAt ?? context.Now;
        var rule = file.Properties ?? track.Properties!;
        track.WrittenAt = file.WrittenAt ?? track.WrittenAt;

        // A deleted file leaves no time behind, so after a break it is known only as a range.
        track.Pending.Add(new RuleChange(
            file.Rule,
            verb,
            at,
            verb == RuleChange.Delete && lastPoll < at - Waits.Trailing ? lastPoll : null,
            EventIds.For(track.WrittenAt, context.Server.Id, file.Rule, verb, rule.GetValueOrDefault("version").Json),
            Texts.Shorten(rule.GetValueOrDefault(InstanceFields.Owner).ToText(), Limits.TextLength),
            rule.GetValueOrDefault("created_by").ToText() == "fwapi" && deltas.Exists(delta => delta is { Path: "version", New: not null }),
            [.. Selected(track.Properties, instances).Union(Selected(file.Properties, instances)).Order(StringComparer.Ordinal).Take(Limits.RuleInstances)],
            deltas));
        track.Properties = file.Properties;
        _tracks[file.Rule] = track;
        _changed.Add(file.Rule);
    }

    /// <summary>A rule that came and went between two polls left no file to read. fwadm's log still says who and when.</summary>
    public void ObserveFleeting(FirewallCalls calls, DateTimeOffset? lastPoll, Context context)
    {
        foreach (var (rule, added, deleted) in calls.AddedAndDeleted(lastPoll ?? DateTimeOffset.MaxValue).Where(fleeting => !_tracks.ContainsKey(fleeting.Rule)))
        {
            _tracks[rule] = new RuleTrack(rule, [Bare(RuleChange.Create, added), Bare(RuleChange.Delete, deleted)]);
            _changed.Add(rule);

            RuleChange Bare(string verb, DateTimeOffset at) => new(rule, verb, at, null, EventIds.For(at, context.Server.Id, rule, verb), "", FromFwapi: false, [], []);
        }
    }

    public void Settle(Context context, FirewallCalls calls, Action<Clue> identify, Outbox outbox)
    {
        foreach (var track in _tracks.Values.Where(track => track.Pending.Count > 0))
        {
            while (track.Pending is [var change, ..] && FindCause(change, context, calls, identify) is { } cause)
            {
                cause.Call?.UsedFor!.Add(change.Rule);
                outbox.Add(ToEvent(change, cause, context));
                track.Pending.RemoveAt(0);
                _changed.Add(track.Rule);
            }

            if (track is { Properties: null, Pending: [] })
            {
                _tracks.Remove(track.Rule);
            }
        }
    }

    /// <summary>The tracks that changed since the last call; null for one that is gone.</summary>
    public List<(string Rule, RuleTrack? Track)> TakeChanged()
    {
        var changed = _changed.Select(rule => (rule, _tracks.GetValueOrDefault(rule))).ToList();
        _changed.Clear();
        return changed;
    }

    /// <summary>A rule that is not global selects only its owner's instances.</summary>
    private static IEnumerable<string> Selected(Dictionary<string, Property>? rule, IEnumerable<(string Id, InstanceState State)> instances)
    {
        var targets = RuleTargets.Parse(rule?.GetValueOrDefault("rule").ToText() ?? "");
        var owner = rule?.GetValueOrDefault("global").Json == "true" ? null : rule?.GetValueOrDefault(InstanceFields.Owner).Json;
        return instances
            .Where(instance => (owner is null || instance.State.Properties.Find(InstanceFields.Owner)?.Json == owner) && targets.Selects(instance.Id, instance.State))
            .Select(instance => instance.Id);
    }

    private static Cause? FindCause(RuleChange change, Context context, FirewallCalls calls, Action<Clue> identify)
    {
        if (change.Verb == Actions.Discover)
        {
            return new Cause(Origins.System, []);
        }

        var waited = context.HasWaited(change.At, Waits.Trailing);
        if (calls.Find(change) is var (call, namesRule) && (namesRule || waited))
        {
            identify(call);
            var cause = Cause.Of(call, context);
            return cause.AwaitsPerson(context) ? null : namesRule ? cause : cause.InferredFrom("the call names no rule, and is joined by time");
        }

        return !waited ? null
            : change.FromFwapi && context.SeesCalls ? new Cause(Origins.Api, ["the rule was created by fwapi"], Inferred: true)
            : Cause.Unexplained(context);
    }

    private static Event ToEvent(RuleChange change, Cause cause, Context context)
    {
        var e = new Event
        {
            Id = change.Id,
            OccurredAt = change.At.ToStamp(),
            OccurredAfter = change.After?.ToStamp(),
            Action = change.Verb == Actions.Discover ? change.Verb : $"{change.Verb}_{ObjectTypes.FirewallRule}",
            Outcome = Outcomes.Succeeded,
            Object = new ObjectRef { Type = ObjectTypes.FirewallRule, Id = change.Rule },
            Instances = { change.Instances },
            Owner = change.Owner,
            Server = context.Server.Id,
            Changes = { Changes.From(change.Deltas) },
        };
        (change.Deltas.Count > 0 ? cause : cause.InferredFrom("the rule was gone before its file was read")).WriteTo(e);
        return e;
    }
}
