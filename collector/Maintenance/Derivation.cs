using Audit.Collector.Indexing;
using Audit.Collector.Retention;
using Audit.Collector.Storage;
using Audit.V1;

namespace Audit.Collector.Maintenance;

/// <summary>One segment's records, and what the indexes should say of them.</summary>
/// <param name="Number">The segment.</param>
/// <param name="Records">In order. A missing one has no body.</param>
/// <param name="Events">The records that can be read.</param>
internal sealed record Derivation(long Number, List<(long Position, byte[]? Body)> Records, List<Event> Events)
{
    /// <summary>Only a full segment's index is stored.</summary>
    public bool IsFull => Records[^1].Position % Postings.SegmentSize == 0;

    public IEnumerable<(Guid Id, long Position)> Ids => Events.Select(e => (Guid.Parse(e.Id), e.Position)).DistinctBy(id => id.Item1);

    public HashSet<Sighting> Sightings => [.. Events.Select(Term.SightingOf)];

    /// <summary>The segments that are not pruned, from after a position on a segment's edge.</summary>
    public static IEnumerable<Derivation> Of(IStore store, long through, long after = 0) =>
        Stores.Positions(Math.Max(after, Cut.Read(store).Through), through).Chunk(Postings.SegmentSize).Select(positions =>
        {
            var records = positions.Zip(store.ReadRecords(positions)).ToList();
            return new Derivation(Postings.SegmentOf(positions[0]), records, [.. records.Select(record => Stores.Decode(record.Second, record.First)).OfType<Event>()]);
        });

    public OpenSegment Index()
    {
        var index = new OpenSegment(Number);
        Events.ForEach(e => index.Add(IndexEntry.Of(e)));
        return index;
    }

    public void WriteIndexes(IStoreTransaction transaction)
    {
        var known = transaction.FindKnown(Ids.Select(id => id.Id));
        transaction.AddIds(Ids.Where(id => !known.Contains(id.Id)));
        transaction.AddSightings(Sightings);
        if (IsFull && Index() is var index)
        {
            transaction.AddSegment(index.Bounds, index.Encode());
        }
    }
}
