namespace Audit.Collector.Indexing;

/// <summary>Reads segments' terms and times for one search, from memory or from the store. It may leave out records beyond the search's bounds.</summary>
internal sealed class SegmentReader(IndexSnapshot index, Search search)
{
    /// <summary>A filter can hold thousands of terms.</summary>
    private const int MostAtOnce = 2048;

    /// <summary>Adds to each set the records of its segment that have its term.</summary>
    public void Read(IEnumerable<(long Segment, long Term, RecordSet Records)> wanted)
    {
        foreach (var some in wanted.Where(one => !TryReadFromMemory(one.Segment, one.Term, one.Records)).Chunk(MostAtOnce))
        {
            var buckets = index.Store.ReadBuckets(some.Select(one => Bucket.Key(one.Segment, Bucket.Of(one.Term))).Distinct()).ToDictionary();
            foreach (var (segment, term, records) in some)
            {
                if (Bucket.Read(buckets.GetValueOrDefault(Bucket.Key(segment, Bucket.Of(term))), term, records.Listed) is { } bitmap)
                {
                    index.Bitmaps.Add(segment, term, bitmap);
                    records.Add(bitmap);
                }
            }
        }
    }

    /// <summary>Newest first, and read only once the first is asked for.</summary>
    public IEnumerable<Hit> HitsOf(long segment, RecordSet records)
    {
        var postings = records.ToPostings(() => ReadAll(segment));
        for (var i = postings.Count - 1; i >= 0; i--)
        {
            if (Postings.Unpack(segment, postings[i]) is var hit && hit.Position <= index.LastPosition && search.Covers(hit))
            {
                yield return hit;
            }
        }
    }

    private bool TryReadFromMemory(long segment, long term, RecordSet records)
    {
        if (OpenAt(segment) is { } open)
        {
            open.Read(term, search.After, records.Listed);
            return true;
        }

        if (index.Bitmaps.Find(segment, term) is { } bitmap)
        {
            records.Add(bitmap);
            return true;
        }

        return false;
    }

    private List<long> ReadAll(long segment)
    {
        var all = new List<long>();
        if (OpenAt(segment) is { } open)
        {
            open.ReadAll(search.After, all);
        }
        else
        {
            Postings.Decode(index.Store.ReadBuckets([Bucket.Key(segment, Bucket.Times)]).SingleOrDefault().Body, all, search.Until);
        }

        return all;
    }

    private OpenSegment? OpenAt(long segment) => index.Open is [var first, ..] && segment >= first.Bounds.Number ? index.Open.FirstOrDefault(open => open.Bounds.Number == segment) : null;
}
