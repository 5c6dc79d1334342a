using System.Collections.Immutable;
using Audit.Collector.Storage;

namespace Audit.Collector.Indexing;

/// <summary>Reads segments' terms and times, from memory or from the store.</summary>
/// <param name="store">Holds the full segments.</param>
/// <param name="open">The segments in memory.</param>
/// <param name="after">Records up to this position may be left out, so a watcher pays only for new ones.</param>
internal sealed class SegmentReader(IStore store, ImmutableArray<OpenSegment> open, long after)
{
    /// <summary>Adds to each set the records of its segment that have its term.</summary>
    public void Read(IEnumerable<(long Segment, long Term, RecordSet Records)> wanted)
    {
        // In chunks, because a filter can hold thousands of terms.
        const int MostAtOnce = 2048;
        foreach (var some in wanted.Chunk(MostAtOnce))
        {
            var stored = some.Where(one => OpenAt(one.Segment) is null).Select(one => Bucket.Key(one.Segment, Bucket.Of(one.Term)));
            var buckets = store.ReadBuckets(stored.Distinct()).ToDictionary();
            foreach (var (segment, term, records) in some)
            {
                OpenAt(segment)?.Read(term, after, records.Listed);
                Bucket.Read(buckets.GetValueOrDefault(Bucket.Key(segment, Bucket.Of(term))), term, records);
            }
        }
    }

    /// <summary>In time order.</summary>
    public List<long> PostingsOf(long segment, RecordSet records) => records.ToPostings(() =>
    {
        var all = new List<long>();
        if (OpenAt(segment) is { } inMemory)
        {
            inMemory.ReadAll(after, all);
        }
        else
        {
            Postings.Decode(store.ReadBuckets([Bucket.Key(segment, Bucket.Times)]).SingleOrDefault().Body, all);
        }

        return all;
    });

    private OpenSegment? OpenAt(long segment) => open.FirstOrDefault(candidate => candidate.Bounds.Number == segment);
}
