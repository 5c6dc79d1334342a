using Audit.Agent.States;
using Audit.Events;

namespace Audit.Agent.Operations;

/// <summary>Settles one settings step: what the guest wrote, and an operation for each subject of the rest.</summary>
internal readonly struct SettingsFolder(Track track, Context context, Step step)
{
    /// <summary>Enough for a guest's line, where nothing suggests that a guest was writing.</summary>
    private static readonly TimeSpan Moment = TimeSpan.FromMilliseconds(500);

    /// <summary>Null while it is too early to say. Otherwise the clues and deltas that it used are taken from the track.</summary>
    public List<Operation>? Fold()
    {
        var finder = new CallFinder(track, context, step);
        var candidates = finder.Candidates();
        var contested = candidates.Count > 0;
        var (guest, rest) = (new List<(Delta Delta, Clue Write)>(), new List<Delta>());
        foreach (var delta in step.Deltas)
        {
            if (FindWrite(delta, contested) is { } write)
            {
                guest.Add((delta, write));
            }
            else
            {
                rest.Add(delta);
            }
        }

        var guestMayStillShow = context.CallsTrail && rest.Exists(GuestWrites.CanWrite);
        if (guestMayStillShow && !context.HasWaited(step.At, contested && !GuestWasWriting() ? Moment : Waits.Trailing))
        {
            return null;
        }

        List<Operation> operations = [];
        if (rest.Count > 0)
        {
            if (finder.Find(candidates) is not { } cause || cause.AwaitsPerson(context) || OtherHalves(rest) is not { } halves)
            {
                return null;
            }

            foreach (var half in halves)
            {
                rest.AddRange(half.Deltas.Where(IsOfResize));
                half.Deltas.RemoveAll(IsOfResize);
            }

            Step head = step;
            cause.Call?.UsedFor = [.. cause.Call.UsedFor ?? [], .. rest.Select(delta => delta.Path)];
            operations.AddRange(Subjects.Split(rest).Select(subject => new Operation(subject.Action, cause, subject.Action == Actions.Resize ? [head, .. halves] : [head], subject.Deltas)));
        }

        foreach (var (delta, write) in guest)
        {
            write.Use = ClueUse.Used;
            operations.Add(GuestWrites.Operation(step, delta, write));
        }

        return operations;
    }

    private static bool IsOfResize(Delta delta) => Subjects.IsSize(delta) || Subjects.GoesWithSize(delta);

    /// <summary>Whether the metadata agent had begun a write, and not yet finished it, when the step came.</summary>
    private bool GuestWasWriting()
    {
        var at = step.At;
        var clues = track.CluesBetween(at - Waits.Trailing, at).ToList();
        var finished = clues.FindLast(clue => clue.Kind == ClueKind.GuestWrite && clue.At < at)?.At;
        return clues.Exists(clue => clue.Kind == ClueKind.GuestTrace && !(clue.At < finished));
    }

    /// <summary>Against an operator's call, a guest's write counts only if it began before the step and ended after it.</summary>
    private Clue? FindWrite(Delta delta, bool contested)
    {
        var head = step;
        foreach (var write in GuestWrites.Find(track, step, delta))
        {
            if (!contested || step.After is not null)
            {
                return write;
            }

            var beganAfter = !GuestWasWriting() && track.CluesBetween(step.At, write.At).Any(clue => clue.Kind == ClueKind.GuestTrace);
            var madeLaterStep = track.Steps
                .SkipWhile(other => !ReferenceEquals(other, head)).Skip(1).TakeWhile(other => other.At <= write.At)
                .Any(other => other.Deltas.Exists(later => later.Path == delta.Path));
            if (write.At >= step.At && !beganAfter && !madeLaterStep)
            {
                return write;
            }
        }

        return null;
    }

    /// <summary>The later steps that carry the rest of a resize, or null while they may still come.</summary>
    private List<Step>? OtherHalves(List<Delta> deltas)
    {
        var sizes = deltas.FindAll(delta => Subjects.IsSize(delta) || Subjects.IsZfsSize(delta));
        var halves = new List<Step>();
        if (sizes.Count == 0 || !context.CallsTrail || step.After is not null)
        {
            return halves;
        }

        var head = step;
        var nextCall = track.CallsAfter(step.At, step.At + Waits.Trailing).FirstOrDefault();
        var until = nextCall?.At ?? step.At + Waits.Trailing;
        var paths = deltas.Select(delta => delta.Path).ToHashSet();
        foreach (var later in track.Steps.SkipWhile(other => !ReferenceEquals(other, head)).Skip(1).TakeWhile(other => other.At < until))
        {
            var more = later.Deltas.FindAll(IsOfResize);
            if (more.Exists(delta => !paths.Add(delta.Path)))
            {
                return halves;
            }

            if (more.Count > 0)
            {
                halves.Add(later);
                sizes.AddRange(more);
            }
        }

        var whole = sizes.Exists(Subjects.IsZfsSize) && !sizes.TrueForAll(Subjects.IsZfsSize) && !(track.State?.Runtime.Brand is "kvm" or "bhyve");
        return whole || context.HasWaited(step.At, until - step.At) ? halves : null;
    }
}
