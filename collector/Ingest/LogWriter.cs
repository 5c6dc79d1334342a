using Audit.Collector.Indexing;
using Audit.Collector.Integrity;
using Audit.Collector.Storage;
using Audit.Events;
using Audit.Integrity;
using Audit.V1;
using Google.Protobuf;

namespace Audit.Collector.Ingest;

/// <summary>Makes one commit: the records, their ids, their sightings and their leaves in the tree, with the documents that vouch for them.</summary>
internal sealed class LogWriter(IStore store, TimeProvider time)
{
    private const int RememberedSightings = 500_000;

    private readonly HashSet<long> _storedSightings = [];
    private long _era;

    /// <summary>Leaves out each draft whose id is stored already. Returns what the index must take.</summary>
    public List<IndexEntry> Commit(IStoreTransaction transaction, List<Draft> drafts, IEnumerable<Document> documents)
    {
        if (_storedSightings.Count > RememberedSightings || _era != transaction.Head.Era)
        {
            _storedSightings.Clear();
            _era = transaction.Head.Era;
        }

        var known = drafts.Count > 0 ? transaction.FindKnown(drafts.Select(draft => draft.Id)) : [];
        var fresh = drafts.FindAll(draft => known.Add(draft.Id));
        var (first, now) = (transaction.Head.Position + 1, time.GetUtcNow().ToStamp());
        var recordedAt = new Event { RecordedAt = now }.ToByteArray();
        var records = fresh.Select((draft, offset) => new StoredRecord(first + offset, draft.ToRecord(first + offset, recordedAt))).ToList();
        var unseen = fresh.Where(draft => !_storedSightings.Contains(draft.SightingHash)).DistinctBy(draft => draft.SightingHash).ToList();

        // On another core, while this one waits for the database.
        var leaves = Task.Run(() => records.ConvertAll(record => Merkle.Leaf(record.Body)));
        transaction.Append(records);
        transaction.AddIds(fresh.Select((draft, offset) => (draft.Id, first + offset)));
        transaction.AddSightings(unseen.ConvertAll(draft => draft.ReadSighting()));
        new Tree(store).Append(transaction, transaction.Head.Position, leaves.Result);

        // Only the last version of a document counts, and a stream's cursor has one for each batch.
        foreach (var document in documents.Reverse().DistinctBy(document => (document.Kind, document.Key)))
        {
            transaction.WriteDocument(document);
        }

        transaction.Commit();
        _storedSightings.UnionWith(unseen.Select(draft => draft.SightingHash));
        return [.. fresh.Select((draft, offset) => draft.ToEntry(first + offset, now.ToMilliseconds()))];
    }
}
