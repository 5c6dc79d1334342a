using Audit.Events;
using Audit.V1;
using Google.Protobuf.WellKnownTypes;

namespace Audit.Agent.States;

/// <summary>Turns deltas into an event's changes, and keeps the event under the size limit.</summary>
internal static class Changes
{
    private const int ValueBytes = Limits.EventBytes / 4;
    private const int PathBytes = Limits.EventBytes / 2;

    /// <summary>Past one budget the values are left out, and past another the rest is only counted. Both are marked.</summary>
    public static IEnumerable<Change> From(IEnumerable<Delta> deltas)
    {
        var (bytes, left) = (0, 0);
        foreach (var change in deltas.SelectMany(Expand))
        {
            if (bytes > PathBytes)
            {
                left++;
                continue;
            }

            if (bytes + change.CalculateSize() > ValueBytes && !change.Redacted)
            {
                (change.Old, change.New, change.Shortened) = (null, null, true);
            }

            bytes += change.CalculateSize() + 4;
            yield return change;
        }

        if (left > 0)
        {
            yield return Omissions.Of(left);
        }
    }

    /// <summary>An edited NIC or disk gives a change for each member that differs.</summary>
    private static IEnumerable<Change> Expand(Delta delta)
    {
        var (old, now) = (Parse(delta.Old), Parse(delta.New));
        var marks = (delta.Old?.Marks ?? Marks.None) | (delta.New?.Marks ?? Marks.None);
        if (delta.Field is InstanceFields.Nics or InstanceFields.Disks && old?.StructValue?.Fields is { } before && now?.StructValue?.Fields is { } after)
        {
            return before.Keys.Union(after.Keys)
                .Select(key => Create(Paths.Member(delta.Path, key), before.GetValueOrDefault(key), after.GetValueOrDefault(key), marks))
                .Where(change => !Equals(change.Old, change.New));
        }

        var change = Create(delta.Path, old, now, marks);
        change.Kind = ChangeKinds.Of(delta.Old is not null, delta.New is not null);
        change.Redacted = delta.Old is { Json: null } || delta.New is { Json: null };
        return [change];
    }

    private static Value? Parse(Property? property) => property?.Json is { } json ? JsonValues.Parse(json) : null;

    private static Change Create(string path, Value? old, Value? now, Marks marks) => new()
    {
        Path = path,
        Kind = ChangeKinds.Of(old is not null, now is not null),
        Old = old,
        New = now,
        Internal = marks.HasFlag(Marks.Internal),
        Shortened = marks.HasFlag(Marks.Shortened),
    };
}
