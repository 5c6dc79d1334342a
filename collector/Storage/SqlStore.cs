using System.Data.Common;
using Audit.Events;

namespace Audit.Collector.Storage;

/// <summary>The reads that are the same SQL in both databases. Parameters are $1, $2 and so on.</summary>
internal abstract class SqlStore : IStore
{
    private const string SightingColumns = "type, id, name, owner, server";

    public abstract bool IsShared { get; }

    /// <summary>A store of an earlier format that is only read, as for a backup, is not upgraded. Its index is then of no use.</summary>
    protected bool IsOutdated { get; set; }

    /// <summary>The SQL for "column is one of the numbers in the parameter".</summary>
    protected abstract Func<string, string, string> IsAnyOf { get; }

    public abstract Head ReadHead();

    public IEnumerable<byte[]?> ReadRecords(IEnumerable<long> positions) => positions.InRuns(Runs.Records).SelectMany(run =>
    {
        var bodies = Rows($"SELECT position, body FROM records WHERE {IsAnyOf("position", "$1")}", row => (row.GetInt64(0), row.GetValue(1) as byte[]), List(run)).ToDictionary();
        return run.Select(position => bodies.GetValueOrDefault(position) is { } stored ? Packing.Unpack(stored) : null);
    });

    public long? FindPosition(Guid id) => Rows("SELECT position FROM ids WHERE id = $1", row => (long?)row.GetInt64(0), IdKey.Of(id)).SingleOrDefault();

    public long CountIds() => Rows("SELECT count(*) FROM ids", row => row.GetInt64(0)).Single();

    public IReadOnlyList<Sighting> FindSightings(string type, string idOrName, string? prefix, int limit) => Rows(
        $"""
        SELECT {SightingColumns} FROM sightings WHERE type = $1 AND id BETWEEN $3 AND $4
        UNION ALL
        SELECT {SightingColumns} FROM sightings WHERE name = $2 AND type || '' = $1
        LIMIT $5
        """,
        ToSighting,
        type, idOrName, prefix ?? idOrName, prefix is null ? idOrName : prefix + '~', limit);

    public IReadOnlyList<string> FindInstancesOn(string server) => Rows("SELECT DISTINCT id FROM sightings WHERE type = $1 AND server = $2 ORDER BY id", Text, ObjectTypes.Instance, server);

    // "type || ''" keeps the planner from choosing the primary key, which starts with the type.
    public IReadOnlyList<string> FindInstancesOf(string owner) => Rows("SELECT DISTINCT id FROM sightings WHERE owner = $1 AND type || '' = $2 ORDER BY id", Text, owner, ObjectTypes.Instance);

    public IReadOnlyList<string> FindOwners() => Rows("SELECT DISTINCT owner FROM sightings WHERE owner <> ''", Text);

    public IReadOnlyList<Sighting> ReadSightings() => Rows($"SELECT {SightingColumns} FROM sightings", ToSighting);

    public IReadOnlyList<Segment> ReadSegments() =>
        IsOutdated ? [] : Rows("SELECT number, earliest, latest FROM segments ORDER BY number", row => new Segment(row.GetInt64(0), row.GetInt64(1), row.GetInt64(2)));

    public IReadOnlyList<(long Key, byte[] Body)> ReadBuckets(IEnumerable<long> keys) =>
        keys.ToList() is [_, ..] some ? Rows($"SELECT key, body FROM buckets WHERE {IsAnyOf("key", "$1")}", row => (row.GetInt64(0), (byte[])row.GetValue(1)), List(some)) : [];

    public byte[] ReadTile(int level, long index) => Rows("SELECT hashes FROM tiles WHERE level = $1 AND number = $2", Bytes, level, index).SingleOrDefault() ?? [];

    public byte[]? ReadDocument(string kind, string key) => Rows("SELECT body FROM documents WHERE kind = $1 AND key = $2", Bytes, kind, key).SingleOrDefault();

    public IReadOnlyList<byte[]> ReadDocuments(string kind) => Rows("SELECT body FROM documents WHERE kind = $1", Bytes, kind);

    public IReadOnlyList<Document> ReadDocuments() => Rows("SELECT kind, key, body FROM documents", row => new Document(row.GetString(0), row.GetString(1), (byte[])row.GetValue(2)));

    public abstract long MeasureBytes();

    public abstract long? MeasureFreeBytes();

    public abstract IStoreTransaction Begin();

    public abstract ILead? TryLead();

    public abstract void Dispose();

    protected abstract List<T> Rows<T>(string sql, Func<DbDataReader, T> read, params object[] values);

    /// <summary>Numbers as one parameter, for <see cref="IsAnyOf"/>.</summary>
    protected abstract object List(IEnumerable<long> numbers);

    private static string Text(DbDataReader row) => row.GetString(0);

    private static byte[] Bytes(DbDataReader row) => (byte[])row.GetValue(0);

    private static Sighting ToSighting(DbDataReader row) => new(row.GetString(0), row.GetString(1), row.GetString(2), row.GetString(3), row.GetString(4));
}
