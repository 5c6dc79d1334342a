namespace Audit.Collector.Storage;

/// <summary>How much to ask of the store at once: little at first, since many callers stop early, and then enough to save round trips.</summary>
internal static class Runs
{
    /// <summary>Two runs make a page of 100 and show whether more follow. Longer ones could fill the memory with large records.</summary>
    public static readonly int[] Records = [4, 100];

    /// <summary>A common value is found in the first segment, and a rare one in few runs.</summary>
    public static readonly int[] Segments = [1, 4, 16, 48, 128];

    /// <summary>The last size repeats. Items are read no further than the run that is asked for.</summary>
    public static IEnumerable<List<T>> InRuns<T>(this IEnumerable<T> items, int[] sizes)
    {
        var (run, number) = (new List<T>(), 0);
        foreach (var item in items)
        {
            run.Add(item);
            if (run.Count == sizes[number])
            {
                yield return run;
                (run, number) = ([], Math.Min(number + 1, sizes.Length - 1));
            }
        }

        if (run.Count > 0)
        {
            yield return run;
        }
    }
}
