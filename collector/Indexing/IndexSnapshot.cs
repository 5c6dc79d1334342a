using System.Collections.Immutable;
using Audit.Collector.Storage;

namespace Audit.Collector.Indexing;

/// <summary>What is held in memory of a segment that is in the store.</summary>
internal sealed record StoredSegment(Segment Bounds, RowKeyFilter RowKeys);

/// <summary>The index as it was at one position. Searches read segments only as far as their caller reads hits.</summary>
internal sealed record IndexSnapshot(IStore Store, ImmutableArray<StoredSegment> Stored, ImmutableArray<OpenSegment> Open, long LastPosition, long Era)
{
    /// <summary>Later snapshots of the same era share it.</summary>
    public BitmapCache Bitmaps { get; } = new();

    public IEnumerable<Hit> InPositionOrder(Search search) => Find(Candidates(search), search).SelectMany(found => found.Hits.OrderBy(hit => hit.Position));

    /// <summary>
    /// Events arrive late, so segments overlap in time. They are opened in the order of their latest
    /// times, and merged. A hit is released only when no segment still to come can hold a newer one.
    /// </summary>
    public IEnumerable<Hit> NewestFirst(Search search)
    {
        var opened = new PriorityQueue<IEnumerator<Hit>, Hit>(Comparer<Hit>.Create((left, right) => right.CompareTo(left)));
        foreach (var (segment, found) in Find(Candidates(search).OrderByDescending(segment => segment.Latest), search))
        {
            while (opened.TryPeek(out _, out var hit) && hit.Time > segment.Latest)
            {
                yield return hit;
                Advance(opened.Dequeue());
            }

            Advance(found.GetEnumerator());
        }

        while (opened.TryDequeue(out var hits, out var hit))
        {
            yield return hit;
            Advance(hits);
        }

        void Advance(IEnumerator<Hit> hits)
        {
            if (hits.MoveNext())
            {
                opened.Enqueue(hits, hits.Current);
            }
        }
    }

    /// <summary>For each row key, the positions that have it, up to one.</summary>
    public IEnumerable<List<long>> FindRows(IEnumerable<Term> keys, long through)
    {
        var rows = keys.Select(key => (key.Hash, Mask: RowKeyFilter.MaskOf(key.Hash))).ToArray();
        var wanted = Open.SelectMany(_ => rows, (open, row) => (Segment: open.Bounds.Number, Key: row.Hash, Records: new RecordSet())).ToList();
        foreach (var (bounds, filter) in Stored)
        {
            foreach (var (key, mask) in rows)
            {
                if (filter.MayHold(key, mask))
                {
                    wanted.Add((bounds.Number, key, new()));
                }
            }
        }

        var reader = new SegmentReader(this, new Search([]) { Through = through });
        reader.Read(wanted);
        return wanted.GroupBy(found => found.Key, (_, row) => row.SelectMany(found => reader.HitsOf(found.Segment, found.Records)).Select(hit => hit.Position).ToList());
    }

    private IEnumerable<Segment> Candidates(Search search) => Stored.Select(segment => segment.Bounds).Concat(Open.Select(segment => segment.Bounds)).Where(segment =>
        segment.Latest >= search.Since
        && segment.Earliest < search.Until
        && segment.Number >= search.After / Postings.SegmentSize
        && segment.Number <= Postings.SegmentOf(search.Through));

    /// <summary>Each segment in turn with its hits, even if it has none: its place in the order can release the hits before it.</summary>
    private IEnumerable<(Segment Segment, IEnumerable<Hit> Hits)> Find(IEnumerable<Segment> segments, Search search)
    {
        var reader = new SegmentReader(this, search);
        var clauses = search.Clauses.OrderBy(clause => clause.FirstOrDefault().Field).Select(clause => clause.Select(term => term.Hash).ToList()).ToList();
        foreach (var run in segments.InRuns(Runs.Segments))
        {
            Dictionary<long, RecordSet>? matches = null;
            foreach (var terms in clauses)
            {
                // Only segments that still have a match are asked about the next clause.
                var found = (matches?.Keys ?? run.Select(segment => segment.Number)).ToDictionary(segment => segment, _ => new RecordSet());
                reader.Read(found.SelectMany(_ => terms, (pair, term) => (pair.Key, term, pair.Value)));
                matches = found.Select(pair => (pair.Key, Value: matches?[pair.Key].Intersect(pair.Value) ?? pair.Value)).Where(pair => !pair.Value.IsEmpty).ToDictionary();
            }

            foreach (var segment in run)
            {
                var records = matches is null ? RecordSet.All() : matches.GetValueOrDefault(segment.Number);
                yield return (segment, records is null ? [] : reader.HitsOf(segment.Number, records));
            }
        }
    }
}
