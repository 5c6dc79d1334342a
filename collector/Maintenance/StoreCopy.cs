using System.Text;
using Audit.Collector.Indexing;
using Audit.Collector.Integrity;
using Audit.Collector.Storage;
using Audit.Integrity;

namespace Audit.Collector.Maintenance;

/// <summary>Copies one store into another, of either kind. Backup, restore and migration are all this.</summary>
internal static class StoreCopy
{
    private const string UnfinishedKind = "unfinished copy";
    private const string Occupied = "The destination already holds a trail. It must be empty.";

    /// <summary>A store that is only partly copied must not be served.</summary>
    public static IStore EnsureWhole(this IStore store)
    {
        if (store.ReadDocument(UnfinishedKind, "") is null)
        {
            return store;
        }

        store.Dispose();
        throw new IOException("The store is an unfinished copy. Run the backup, restore or migration again to finish it.");
    }

    /// <summary>Throws unless it is empty, or an unfinished copy.</summary>
    public static void EnsureOpenForCopy(IStore store)
    {
        if (store.ReadDocument(UnfinishedKind, "") is null && (store.ReadHead().Position > 0 || store.ReadDocuments().Count > 0))
        {
            throw new IOException(Occupied);
        }
    }

    /// <summary>
    /// The source may be in use. Its documents are read before its head, so no cursor in the copy is ahead of the records.
    /// If the copy is interrupted, running it again goes on from the last whole segment.
    /// </summary>
    /// <returns>The last position copied.</returns>
    public static long Copy(IStore from, IStore to, Action<string> progress, bool isNewHistory = false)
    {
        var (documents, signed) = (from.ReadDocuments(), SignedState.Read(from));
        var (head, done) = (from.ReadHead().Position, to.ReadHead().Position);
        var source = Encoding.UTF8.GetBytes(Signer.KeyIn(from)?.ToString() ?? "");
        EnsureOpenForCopy(to);
        if (to.ReadDocument(UnfinishedKind, "") is { } begun && !(begun.SequenceEqual(source) && from.ReadRecords([done]).Single().AsSpan().SequenceEqual(to.ReadRecords([done]).Single())))
        {
            throw new IOException(Occupied);
        }

        to.Write(transaction => transaction.WriteDocument(new(UnfinishedKind, "", source)));
        foreach (var derived in Derivation.Of(from, head, done - (done % Postings.SegmentSize)))
        {
            var records = derived.Records.Where(record => record.Position > done)
                .Select(record => new StoredRecord(record.Position, record.Body ?? throw new IOException($"The record at position {record.Position} is missing, or was pruned meanwhile.")));
            to.Write(transaction =>
            {
                transaction.Append([.. records]);
                derived.WriteIndexes(transaction);
            });
            progress($"{derived.Records[^1].Position:N0} of {head:N0} records");
        }

        // Tiles and sightings are copied, not derived, since they also stand for pruned records.
        foreach (var tiles in Tree.TilesOf(head).Chunk(1000))
        {
            to.Write(transaction => Array.ForEach(tiles, tile => transaction.WriteTile(tile.Level, tile.Index, [.. from.ReadTile(tile.Level, tile.Index).Take(tile.Hashes * Merkle.HashBytes)])));
        }

        Array.ForEach([.. from.ReadSightings().Chunk(10_000)], sightings => to.Write(transaction => transaction.AddSightings(sightings)));
        to.Write(transaction =>
        {
            // What was signed after a backup cannot be taken back, so a restored log signs under a new origin.
            Document[] last = [new(UnfinishedKind, "", null), .. isNewHistory ? [signed.Forked(DateTimeOffset.UtcNow).ToDocument()] : (Document[])[]];
            documents.Concat(last).ToList().ForEach(transaction.WriteDocument);
        });
        return head;
    }
}
