using System.Globalization;
using Audit.Agent.States;
using Audit.Events;
using Audit.V1;

namespace Audit.Agent.Operations;

/// <summary>Writes an operation on an instance as an event.</summary>
internal static class InstanceEvents
{
    private const int TagBytes = Limits.EventBytes / 4;

    public static Event Create(Track track, Operation operation, Context context)
    {
        var (first, last) = (operation.Steps[0], operation.Steps[^1]);
        var ends = last.Makes(Move.Vanishes);
        Relabel(track, ends ? [] : operation.Deltas);

        // A destroy is held back behind what else happened while it ran.
        var at = ends && track.LastEventAt > first.At && track.LastEventAt <= last.At ? track.LastEventAt.Value : first.At;
        var (call, ordinal) = (operation.Cause.Call, first.Ordinal.ToString(CultureInfo.InvariantCulture));
        var action = ActionOf(operation);
        var e = new Event
        {
            Id = EventIds.For(first.At, context.Server.Id, track.Id, ordinal, action, operation.Deltas.FirstOrDefault()?.Path),
            Operation = call is null
                ? EventIds.For(first.At, context.Server.Id, track.Id, ordinal)
                : EventIds.For(call.At, context.Server.Id, track.Id, call.RequestId, call.Pid.ToString(CultureInfo.InvariantCulture)),
            OccurredAt = at.ToStamp(),
            OccurredAfter = first.After < at ? first.After.Value.ToStamp() : null,
            Action = action,
            Outcome = operation.Outcome,
            Count = operation.Count,
            Server = context.Server.Id,
            Changes = { Changes.From(operation.Deltas) },
        };
        operation.Cause.WriteTo(e);
        WriteLabel(track, e);
        if (action == Actions.ChangeOwner && operation.Deltas[0].Old is { } giver)
        {
            e.OtherOwners.Add(Texts.Shorten(giver.ToText(), Limits.TextLength));
        }

        if (first.After is not null)
        {
            e.Evidence.Add("found by comparing states");
        }
        else if (last.At > at)
        {
            e.ElapsedMs = (long)(last.At - at).TotalMilliseconds;
        }

        if (operation.Outcome == Outcomes.Failed)
        {
            e.Error = call?.Error is { } error ? new() { Code = "CallFailed", Message = error } : new() { Code = "InstanceFailed", Message = "The instance did not come up." };
        }
        else if (call?.Error is not null)
        {
            e.Evidence.Add("the call also logged an error");
        }

        Relabel(track, ends ? operation.Deltas : []);
        track.LastEventAt = at;
        return e;
    }

    /// <summary>A migration makes and removes copies under the instance's own uuid. Those are not its birth or death.</summary>
    private static string ActionOf(Operation operation)
    {
        var (first, last) = (operation.Steps[0], operation.Steps[^1]);
        return operation.Action switch
        {
            Actions.Provision when first.Deltas.Concat(operation.Deltas).Any(delta => IsCopy(delta, delta.New)) => Actions.CreateCopy,
            Actions.Destroy when last.Deltas.Exists(delta => IsCopy(delta, delta.Old)) => Actions.RemoveCopy,
            _ => operation.Action,
        };

        static bool IsCopy(Delta delta, Property? value) => delta.Path == InstanceFields.DoNotInventory && value?.Json == "true";
    }

    private static void Relabel(Track track, List<Delta> deltas)
    {
        foreach (var delta in deltas.Where(delta => delta.Field is InstanceFields.Alias or InstanceFields.Owner or InstanceFields.Tags))
        {
            if (delta.New is { Json: not null } value)
            {
                track.Label[delta.Path] = value;
            }
            else
            {
                track.Label.Remove(delta.Path);
            }
        }
    }

    private static void WriteLabel(Track track, Event e)
    {
        e.Object = new ObjectRef { Type = ObjectTypes.Instance, Id = track.Id, Name = Text(InstanceFields.Alias) };
        e.Owner = Text(InstanceFields.Owner);
        var bytes = 0;
        foreach (var (path, value) in track.Label.Where(pair => pair.Key is not (InstanceFields.Alias or InstanceFields.Owner)))
        {
            // Three bytes for each character at worst, and the framing.
            if ((bytes += (3 * (path.Length + value.Json!.Length)) + 16) > TagBytes)
            {
                e.Evidence.Add("it has more tags than an event can list");
                break;
            }

            e.Tags[Paths.Key(path)] = JsonValues.Parse(value.Json);
        }

        string Text(string path) => Texts.Shorten(track.Label.GetValueOrDefault(path).ToText(), Limits.TextLength);
    }
}
