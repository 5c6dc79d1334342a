namespace Audit.Collector.Storage;

/// <summary>
/// What the collector needs from a database. Records are the truth and never change; ids, sightings, segments
/// and tiles are derived from them. All query logic lives above this interface.
/// </summary>
internal interface IStore : IDisposable
{
    /// <summary>Whether other collectors may write to it too.</summary>
    bool IsShared { get; }

    /// <summary>The position is zero while the log is empty.</summary>
    Head ReadHead();

    /// <summary>The records at these positions, in the same order, read as they are asked for. Null for one that is pruned or missing.</summary>
    IEnumerable<byte[]?> ReadRecords(IEnumerable<long> positions);

    long? FindPosition(Guid id);

    long CountIds();

    /// <summary>Sightings with this id or name, or whose id starts with <paramref name="prefix"/>.</summary>
    IReadOnlyList<Sighting> FindSightings(string type, string idOrName, string? prefix, int limit);

    /// <summary>The instances that were ever seen on a server.</summary>
    IReadOnlyList<string> FindInstancesOn(string server);

    /// <summary>The instances that an account ever owned.</summary>
    IReadOnlyList<string> FindInstancesOf(string owner);

    /// <summary>Every account that ever owned something.</summary>
    IReadOnlyList<string> FindOwners();

    IReadOnlyList<Sighting> ReadSightings();

    IReadOnlyList<Segment> ReadSegments();

    /// <summary>Those of the index's buckets that exist, in any order.</summary>
    IReadOnlyList<(long Key, byte[] Body)> ReadBuckets(IEnumerable<long> keys);

    /// <summary>Empty if there is none.</summary>
    byte[] ReadTile(int level, long index);

    /// <summary>Documents are the little state that is not in the log, such as cursors and nodes.</summary>
    byte[]? ReadDocument(string kind, string key);

    IReadOnlyList<byte[]> ReadDocuments(string kind);

    IReadOnlyList<Document> ReadDocuments();

    long MeasureBytes();

    /// <summary>The room left for it, or null if that cannot be known.</summary>
    long? MeasureFreeBytes();

    /// <summary>Starts a write. There is one at a time among all collectors, which keeps positions in commit order.</summary>
    IStoreTransaction Begin();

    /// <summary>Null if another collector leads.</summary>
    ILead? TryLead();
}

/// <summary>Rolled back unless committed. It belongs to the thread that began it. Reads through the store do not see its writes.</summary>
internal interface IStoreTransaction : IDisposable
{
    Head Head { get; }

    /// <summary>Those of the ids that are stored already.</summary>
    HashSet<Guid> FindKnown(IEnumerable<Guid> ids);

    void Append(IReadOnlyList<StoredRecord> records);

    void AddIds(IEnumerable<(Guid Id, long Position)> ids);

    /// <summary>Ignores those that are there already.</summary>
    void AddSightings(IReadOnlyCollection<Sighting> sightings);

    /// <summary>Replaces the segment if it is there.</summary>
    void AddSegment(Segment segment, IEnumerable<(long Key, byte[] Body)> buckets);

    void WriteTile(int level, long index, byte[] hashes);

    void WriteDocument(Document document);

    /// <summary>Deletes a segment and all before it, with their records and these ids. Tiles and sightings stay.</summary>
    void Prune(long segment, long throughPosition, IEnumerable<Guid> ids);

    /// <summary>Deletes every id and segment, for a rebuild.</summary>
    void ClearIndexes();

    /// <summary>Returns once the write is synced to disk.</summary>
    void Commit();
}

/// <summary>The right to do what only one collector may, until this is disposed or its connection is lost.</summary>
internal interface ILead : IDisposable
{
    /// <summary>Throws if the lead is lost.</summary>
    void Confirm();
}

/// <param name="Position">The last record's.</param>
/// <param name="Era">Changes when the database restarts or fails over, after which it may lack what was read from it before.</param>
internal readonly record struct Head(long Position, long Era);

internal readonly record struct StoredRecord(long Position, byte[] Body);

/// <summary>An object was once seen under this name, with this owner, on this server.</summary>
internal sealed record Sighting(string Type, string Id, string Name, string Owner, string Server);

/// <summary>A run of consecutive records that is indexed as a unit, and the span of their times in epoch milliseconds.</summary>
internal sealed record Segment(long Number, long Earliest, long Latest);

/// <summary>Writing one without a body deletes it.</summary>
internal sealed record Document(string Kind, string Key, byte[]? Body);
