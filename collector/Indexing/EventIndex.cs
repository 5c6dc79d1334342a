using Audit.Collector.Retention;
using Audit.Collector.Storage;
using Audit.Transport;

namespace Audit.Collector.Indexing;

/// <summary>
/// An inverted index over the log, in segments of consecutive positions. A full segment is written once, in order, so
/// ingest does not slow as the store grows. The open segment is built from the records, whichever collector wrote them.
/// </summary>
internal sealed class EventIndex
{
    private readonly IStore _store;
    private readonly Lock _lock = new();
    private volatile IndexSnapshot _snapshot;

    public EventIndex(IStore store)
    {
        _store = store;
        _snapshot = Load(store.ReadHead().Era);
        CatchUp();
        StoreFullSegments();
    }

    /// <summary>Raised when there are more records to see.</summary>
    public Signal Grown { get; } = new();

    /// <summary>Told of each record as it becomes visible.</summary>
    public event Action<IndexEntry>? Indexed;

    public IndexSnapshot Snapshot => _snapshot;

    /// <summary>Shows records that this collector has just committed after <paramref name="head"/>.</summary>
    public void Add(Head head, List<IndexEntry> records)
    {
        lock (_lock)
        {
            if (head == new Head(_snapshot.LastPosition, _snapshot.Era))
            {
                Extend(records, head.Position + records.Count);
                return;
            }
        }

        CatchUp();
    }

    /// <summary>Reads what other collectors, or an earlier run, have stored.</summary>
    public void CatchUp()
    {
        lock (_lock)
        {
            var head = _store.ReadHead();
            if (head.Era != _snapshot.Era || head.Position < _snapshot.LastPosition)
            {
                _snapshot = Load(head.Era);
                Grown.Raise();
            }

            while (_snapshot.LastPosition < head.Position)
            {
                // Rebuilding a whole index thus needs little memory. The newest full segment is left to the collector that filled it.
                if (_snapshot.Open.Length > 2)
                {
                    StoreFullSegments();
                }

                var through = Math.Min(head.Position, (Postings.SegmentOf(_snapshot.LastPosition + 1) + 1) * Postings.SegmentSize);
                Extend([.. _store.ReadEvents(Stores.Positions(_snapshot.LastPosition, through)).Select(IndexEntry.Of)], through);
            }
        }
    }

    /// <summary>It writes without the lock, for which queries on a shared store wait. Storing a segment twice does no harm.</summary>
    public void StoreFullSegments()
    {
        while (_snapshot is { Open: [var oldest, ..] } seen && seen.LastPosition >= (oldest.Bounds.Number + 1) * Postings.SegmentSize)
        {
            // Any collector would write the same, but only in the era that it read the records in.
            var (buckets, pruned) = (oldest.Encode(), 0L);
            _store.Write(transaction =>
            {
                pruned = Cut.Read(_store).Segments;
                if (transaction.Head.Era == seen.Era && oldest.Bounds.Number >= pruned && !(_store.IsShared && _store.ReadSegments().Contains(oldest.Bounds)))
                {
                    transaction.AddSegment(oldest.Bounds, buckets);
                }
            });
            var stored = new StoredSegment(oldest.Bounds, new RowKeyFilter(buckets.Find(bucket => bucket.Key == Bucket.Key(oldest.Bounds.Number, Bucket.RowKeys)).Body));
            lock (_lock)
            {
                if (_snapshot.Open.FirstOrDefault() == oldest)
                {
                    _snapshot = _snapshot with { Stored = _snapshot.Stored.RemoveAll(segment => segment.Bounds.Number < pruned).Add(stored), Open = _snapshot.Open.RemoveAt(0) };
                }
            }
        }
    }

    private IndexSnapshot Load(long era)
    {
        // A segment beyond the log, or after one that is missing, would pass for the index of records that it does not hold.
        var (head, segments, first) = (_store.ReadHead().Position, _store.ReadSegments(), Cut.Read(_store).Segments);
        var stored = segments.SkipWhile(segment => segment.Number < first).TakeWhile((segment, index) => segment.Number == first + index && segment.Number < head / Postings.SegmentSize).ToList();
        var filters = _store.ReadBuckets(stored.Select(segment => Bucket.Key(segment.Number, Bucket.RowKeys))).ToDictionary(bucket => Bucket.SegmentOf(bucket.Key), bucket => bucket.Body);
        var through = Math.Min((first + stored.Count) * Postings.SegmentSize, head);
        return new IndexSnapshot(_store, [.. stored.Select(segment => new StoredSegment(segment, new RowKeyFilter(filters.GetValueOrDefault(segment.Number, []))))], [], through, era);
    }

    private void Extend(List<IndexEntry> records, long through)
    {
        var open = _snapshot.Open;
        foreach (var record in records)
        {
            if (open.IsEmpty || open[^1].Bounds.Number != Postings.SegmentOf(record.Hit.Position))
            {
                open = open.Add(new OpenSegment(Postings.SegmentOf(record.Hit.Position)));
            }

            open[^1].Add(record);
            Indexed?.Invoke(record);
        }

        if (through > _snapshot.LastPosition)
        {
            _snapshot = _snapshot with { Open = open, LastPosition = through };
            Grown.Raise();
        }
    }
}
