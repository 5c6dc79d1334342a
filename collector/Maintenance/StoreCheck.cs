using Audit.Collector.Indexing;
using Audit.Collector.Integrity;
using Audit.Collector.Retention;
using Audit.Collector.Storage;
using Audit.Integrity;

namespace Audit.Collector.Maintenance;

/// <summary>Compares the records with the signed checkpoint, and everything derived with the records: editing an index hides a row as well as deleting it.</summary>
internal static class StoreCheck
{
    /// <summary>It can run while a collector writes, since it stops at the head that it began with.</summary>
    public static IEnumerable<string> Faults(IStore store, Action<string> progress)
    {
        var (checkpoint, cut) = (SignedState.Read(store).ToCheckpoint(), Cut.Read(store));
        var (ids, head) = (store.CountIds(), store.ReadHead().Position);
        var (sightings, segments, root) = (store.ReadSightings().ToHashSet(), store.ReadSegments().ToDictionary(segment => segment.Number), new RootBuilder());
        byte[]? signedRoot = checkpoint?.Size == 0 ? root.Root : null;
        foreach (var leaf in StoredLeaves(store, 0, cut.Through))
        {
            Add(leaf);
        }

        foreach (var derived in Derivation.Of(store, head))
        {
            progress($"{derived.Records[^1].Position:N0} of {head:N0} records");
            var hashes = derived.Records.ConvertAll(record => Merkle.Leaf(record.Body));
            hashes.ForEach(Add);
            var unlike = derived.Records.Zip(hashes, StoredLeaves(store, derived.Records[0].Position - 1, derived.Records[^1].Position)).Where(leaf => !leaf.Second.SequenceEqual(leaf.Third));
            foreach (var fault in unlike.Select(leaf => $"The record at position {leaf.First.Position} {(leaf.First.Body is null ? "is missing" : "does not match its hash in the tree")}.").Concat(IndexFaults(store, derived, sightings, segments)))
            {
                yield return fault;
            }
        }

        if (segments.Keys.Any(number => number >= store.ReadHead().Position / Postings.SegmentSize))
        {
            yield return "The index has a segment beyond the end of the log.";
        }

        if (ids > head - cut.Through)
        {
            yield return "The index of ids has ids that no record has, which would keep those events out.";
        }

        foreach (var (level, index, count) in Tree.TilesOf(head).Where(tile => tile.Level > 0))
        {
            var below = Enumerable.Range(0, count).Select(i => RootBuilder.Of(Tree.Split(store.ReadTile(level - 1, (index * Tree.TileHashes) + i), 0, Tree.TileHashes)));
            if (!below.Zip(Tree.Split(store.ReadTile(level, index), 0, count)).All(pair => pair.First.SequenceEqual(pair.Second)))
            {
                yield return $"Tile {index} at level {level} of the tree does not match the level below.";
            }
        }

        if (checkpoint is not null && (Signer.KeyIn(store) is not { } key || !checkpoint.IsSignedBy(key) || signedRoot?.SequenceEqual(checkpoint.Root) != true))
        {
            yield return checkpoint.Size > head ? $"The log is cut short: {checkpoint.Size} records were signed, and it ends at {head}." : "The records do not match the signed checkpoint.";
        }

        void Add(byte[] leaf)
        {
            root.Add(leaf);
            signedRoot = root.Size == checkpoint?.Size ? root.Root : signedRoot;
        }
    }

    /// <summary>Derives everything from the records again. A record that was changed still fails the checkpoint afterwards.</summary>
    public static void Rebuild(IStore store, Action<string> progress)
    {
        var (head, cut) = (store.ReadHead().Position, Cut.Read(store));
        store.Write(transaction => transaction.ClearIndexes());
        for (var after = 0L; after < cut.Through; after += Postings.SegmentSize)
        {
            var kept = StoredLeaves(store, after, after + Postings.SegmentSize).ToList();
            store.Write(transaction => new Tree(store).Append(transaction, after, kept));
        }

        foreach (var derived in Derivation.Of(store, head))
        {
            progress($"{derived.Records[^1].Position:N0} of {head:N0} records");
            store.Write(transaction =>
            {
                derived.WriteIndexes(transaction);
                new Tree(store).Append(transaction, derived.Records[0].Position - 1, derived.Records.ConvertAll(record => Merkle.Leaf(record.Body)));
            });
        }
    }

    /// <summary>From after a position on a tile's edge.</summary>
    private static IEnumerable<byte[]> StoredLeaves(IStore store, long after, long through) =>
        Stores.Positions(after, through).Chunk(Tree.TileHashes).SelectMany(positions => Tree.Split(store.ReadTile(0, positions[0] / Tree.TileHashes), 0, positions.Length));

    private static IEnumerable<string> IndexFaults(IStore store, Derivation derived, HashSet<Sighting> sightings, Dictionary<long, Segment> segments)
    {
        foreach (var (id, position) in derived.Ids.Where(id => store.FindPosition(id.Id) != id.Position))
        {
            yield return $"The index of ids does not lead from {id} to position {position}.";
        }

        // PostgreSQL cannot store NUL in a name.
        foreach (var missing in derived.Sightings.Where(seen => !sightings.Contains(seen) && !seen.ToString().Contains('\0')))
        {
            yield return $"The index of names lacks {missing.Type} {missing.Id} as '{missing.Name}'.";
        }

        // The newest full segments may not be stored yet, and a collector indexes those from the records.
        var isExpected = derived.IsFull && segments.Keys.Any(number => number >= derived.Number);
        if ((isExpected || segments.ContainsKey(derived.Number)) && derived.Index() is var index
            && !(derived.IsFull && segments.GetValueOrDefault(derived.Number) == index.Bounds && StoredBuckets().Select(Flat).SequenceEqual(index.Encode().Select(Flat))))
        {
            yield return $"The index of positions {derived.Records[0].Position} to {derived.Records[^1].Position} does not match their records.";
        }

        IEnumerable<(long Key, byte[] Body)> StoredBuckets() => store.ReadBuckets(Enumerable.Range(0, Bucket.RowKeys + 1).Select(bucket => Bucket.Key(derived.Number, bucket))).OrderBy(bucket => bucket.Key);

        static (long, string) Flat((long Key, byte[] Body) bucket) => (bucket.Key, Convert.ToBase64String(bucket.Body));
    }
}
