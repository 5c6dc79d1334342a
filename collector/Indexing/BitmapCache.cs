using System.Collections;
using System.Collections.Concurrent;

namespace Audit.Collector.Indexing;

/// <summary>
/// Stored bitmaps that were read lately. Few terms are common enough to have one, and a
/// search that pairs such a term with a rare one needs its bitmap in every segment.
/// </summary>
internal sealed class BitmapCache
{
    /// <summary>64 MiB.</summary>
    private const int Most = 32_768;

    private readonly ConcurrentDictionary<(long Segment, long Term), BitArray> _bitmaps = [];
    private readonly ConcurrentQueue<(long Segment, long Term)> _oldestFirst = [];

    /// <summary>It is shared, and must not be changed.</summary>
    public BitArray? Find(long segment, long term) => _bitmaps.GetValueOrDefault((segment, term));

    public void Add(long segment, long term, BitArray bitmap)
    {
        if (_bitmaps.TryAdd((segment, term), bitmap))
        {
            _oldestFirst.Enqueue((segment, term));
        }

        if (_oldestFirst.Count > Most && _oldestFirst.TryDequeue(out var oldest))
        {
            _bitmaps.TryRemove(oldest, out _);
        }
    }
}
