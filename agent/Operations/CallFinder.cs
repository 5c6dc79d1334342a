using Audit.Events;

namespace Audit.Agent.Operations;

/// <summary>Finds the call that changed a setting. The logs say which instance a call was for, but not which change it made.</summary>
internal readonly struct CallFinder(Track track, Context context, Step step)
{
    /// <summary>The calls made before the step that could explain it, oldest first.</summary>
    public List<Clue> Candidates()
    {
        var (action, at) = (step.CallAction, step.At);
        var calls = track.CluesBetween(step.Earliest - Waits.Call, at)
            .Where(clue => clue.IsUnusedCall() && clue.Action == action && (clue.Error is null || clue.LastAt >= at - Waits.Trailing))
            .ToList();
        if (calls.Exists(call => call.Error is null))
        {
            calls.RemoveAll(call => call.Error is not null && call.LastAt < at);
        }

        // A call of the same millisecond is more likely the next change's.
        return calls.Exists(call => call.At < at) ? calls.FindAll(call => call.At < at) : [.. calls.Take(1)];
    }

    /// <summary>Null while it is too early to say.</summary>
    public Cause? Find(List<Clue> candidates) => candidates switch
    {
        [] => FindLate(),
        [var only] => Cause.Of(only, context).For(step),
        var several => Choose(several),
    };

    private IEnumerable<Step> Followers()
    {
        var (head, action) = (step, step.CallAction);
        return track.Steps.SkipWhile(other => !ReferenceEquals(other, head)).Skip(1).Where(other => other.Kind == StepKind.Settings && other.CallAction == action);
    }

    /// <summary>Either the older calls changed nothing, or their changes are still to come. Counting the steps tells which.</summary>
    private Cause? Choose(List<Clue> calls)
    {
        var action = step.CallAction;
        var next = track.CallsAfter(step.At.AddTicks(-1), step.At + Waits.Trailing).FirstOrDefault(call => call.Action == action);
        var until = next?.At ?? step.At + Waits.Trailing;
        var steps = 1 + Followers().TakeWhile(other => other.At <= until).Take(calls.Count).Count();
        if (steps >= calls.Count)
        {
            return Cause.Of(calls[0], context).For(step);
        }

        if (step.After is null && !context.HasWaited(step.At, until - step.At))
        {
            return null;
        }

        var known = context;
        var cause = Cause.Of(calls[^steps], context).For(step).InferredFrom($"{calls.Count} calls could explain it");

        // Changes that were merged into one step may each be another caller's.
        var mayBeMerged = step.After is not null || (step.CallAction == Actions.Update ? Subjects.Split(step.Deltas).Count() : step.Deltas.Count) > 1;
        return mayBeMerged && calls.Exists(call => Cause.Of(call, known).Origin != cause.Origin) ? cause with { Origin = Origins.Unknown } : cause;
    }

    private Cause? FindLate()
    {
        var (head, action) = (step, step.CallAction);
        var lateness = step.Deltas.TrueForAll(Subjects.IsZfsSize) ? Waits.Prompt : Waits.Trailing;
        var earlier = track.CluesBetween(step.At - Waits.Call, step.At).LastOrDefault(clue =>
            clue is { Kind: ClueKind.Call, UsedFor: { } paths } && clue.Action == action && clue.UsedAt >= head.At - lateness && !head.Deltas.Exists(delta => paths.Contains(delta.Path)));
        if (context is { SeesCalls: true, CallsTrail: true } && !context.HasWaited(step.At, Waits.Trailing))
        {
            return null;
        }

        // Calls that trail the step explain it only if there are more of them than later steps.
        var until = step.At + Waits.Trailing;
        var trailing = track.CallsAfter(step.At, until).Where(call => call.Action == action && call.Error is null).ToList();
        if (trailing.Count > Followers().TakeWhile(other => other.At <= until).Take(trailing.Count).Count())
        {
            return Cause.Of(trailing[0], context).For(step);
        }

        return earlier is null ? Cause.Unexplained(context) : Cause.Of(earlier, context).InferredFrom("it follows another change by the same call");
    }
}
