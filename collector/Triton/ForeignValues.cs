using System.Text.Json;
using Audit.Events;
using Audit.V1;
using Google.Protobuf.WellKnownTypes;

namespace Audit.Collector.Triton;

/// <summary>Makes changes from the values in Triton's answers, within the size limits of an event.</summary>
internal static class ForeignValues
{
    private const int MostChanges = 200;
    private const int ValueLength = 2048;

    public static Change ToChange(string path, JsonElement old, JsonElement now, string kind, bool isInternal)
    {
        var change = new Change { Path = Texts.Shorten(path, Limits.TextLength), Kind = kind, Internal = isInternal };
        (change.Old, change.New) = (Bounded(old, change), Bounded(now, change));
        return change;
    }

    public static IEnumerable<Change> Capped(IReadOnlyList<Change> changes) => changes.Count <= MostChanges ? changes
        : [.. changes.Take(MostChanges), Omissions.Of(changes.Count - MostChanges)];

    private static Value? Bounded(JsonElement value, Change change)
    {
        if (value.IsAbsent())
        {
            return null;
        }

        var fits = value.GetRawText().Length <= ValueLength && value.Depth() <= Limits.ValueDepth;
        change.Shortened |= !fits;
        return fits ? JsonValues.From(value) : Value.ForString(Texts.Shorten(value.AsText() ?? value.GetRawText(), ValueLength / 2));
    }
}
