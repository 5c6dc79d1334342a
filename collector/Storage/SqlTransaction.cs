using Audit.Collector.Indexing;

namespace Audit.Collector.Storage;

/// <summary>The writes that are the same SQL in both databases. Each database adds rows in bulk in its own way.</summary>
internal abstract class SqlTransaction : IStoreTransaction
{
    public Head Head { get; protected init; }

    public abstract HashSet<Guid> FindKnown(IEnumerable<Guid> ids);

    public virtual void Append(IReadOnlyList<StoredRecord> records) => Insert("records", records.Select(record => (object[])[record.Position, Packing.Pack(record.Body)]));

    public void AddIds(IEnumerable<(Guid Id, long Position)> ids) => Insert("ids", ids.Select(id => (object[])[IdKey.Of(id.Id), id.Position]));

    public void AddSightings(IReadOnlyCollection<Sighting> sightings) => ExecuteEach(
        "INSERT INTO sightings VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING", sightings.Select(seen => (object[])[seen.Type, seen.Id, seen.Name, seen.Owner, seen.Server]));

    public void AddSegment(Segment segment, IEnumerable<(long Key, byte[] Body)> buckets)
    {
        Execute("DELETE FROM buckets WHERE key >= $1 AND key < $2", Bucket.Key(segment.Number, 0), Bucket.Key(segment.Number + 1, 0));
        Execute("INSERT INTO segments VALUES ($1, $2, $3) ON CONFLICT (number) DO UPDATE SET earliest = $2, latest = $3", segment.Number, segment.Earliest, segment.Latest);
        Insert("buckets", buckets.Select(bucket => (object[])[bucket.Key, bucket.Body]));
    }

    public void WriteTile(int level, long index, byte[] hashes) => Execute("INSERT INTO tiles VALUES ($1, $2, $3) ON CONFLICT (level, number) DO UPDATE SET hashes = $3", level, index, hashes);

    public void WriteDocument(Document document)
    {
        if (document.Body is null)
        {
            Execute("DELETE FROM documents WHERE kind = $1 AND key = $2", document.Kind, document.Key);
        }
        else
        {
            Execute("INSERT INTO documents VALUES ($1, $2, $3) ON CONFLICT (kind, key) DO UPDATE SET body = $3", document.Kind, document.Key, document.Body);
        }
    }

    public virtual void Prune(long segment, long throughPosition, IEnumerable<Guid> ids)
    {
        Execute("DELETE FROM records WHERE position <= $1", throughPosition);
        Execute("DELETE FROM buckets WHERE key < $1", Bucket.Key(segment + 1, 0));
        Execute("DELETE FROM segments WHERE number <= $1", segment);
        ExecuteEach("DELETE FROM ids WHERE id = $1", ids.Select(id => (object[])[IdKey.Of(id)]));
    }

    public void ClearIndexes() => Array.ForEach(["ids", "buckets", "segments"], table => Execute($"DELETE FROM {table}"));

    public abstract void Commit();

    public abstract void Dispose();

    protected void Execute(string sql, params object[] values) => ExecuteEach(sql, [values]);

    protected abstract void ExecuteEach(string sql, IEnumerable<object[]> rows);

    /// <summary>Adds many rows to a table of two columns.</summary>
    protected abstract void Insert(string table, IEnumerable<object[]> rows);
}
