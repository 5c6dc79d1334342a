using System.Text.Json.Serialization;
using Audit.Events;

namespace Audit.Agent.States;

/// <summary>How one property differs between two states.</summary>
internal sealed record Delta(string Path, Property? Old = null, Property? New = null)
{
    [JsonIgnore]
    public string Field => Paths.Field(Path);

    public static List<Delta> Between(PropertyMap before, PropertyMap after) => Between(before.NotIn(after), after.NotIn(before));

    public static List<Delta> Between(Dictionary<string, Property> before, Dictionary<string, Property> after)
    {
        var deltas = new List<Delta>();
        var kept = 0;
        foreach (var (path, now) in after)
        {
            var existed = before.TryGetValue(path, out var old);
            kept += existed ? 1 : 0;
            if (!existed || !old.SameAs(now))
            {
                deltas.Add(new(path, existed ? old : null, now));
            }
        }

        if (kept < before.Count)
        {
            deltas.AddRange(before.Where(pair => !after.ContainsKey(pair.Key)).Select(pair => new Delta(pair.Key, Old: pair.Value)));
        }

        return deltas;
    }

    /// <summary>Each path's first old value and last new one, without the paths that ended as they began.</summary>
    public static List<Delta> Net(IEnumerable<Delta> deltas) =>
    [
        .. deltas.GroupBy(delta => delta.Path, (_, same) => same.First() with { New = same.Last().New })
            .Where(delta => delta is { Old: { } old, New: { } now } ? !old.SameAs(now) : delta.Old != delta.New),
    ];
}
