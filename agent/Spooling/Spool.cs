using Audit.Events;
using Audit.V1;
using Google.Protobuf;
using LiteDB;
using LiteDB.Engine;

namespace Audit.Agent.Spooling;

/// <summary>
/// Events waiting for the collector, and the states that they were derived from, in one LiteDB database.
/// Not thread-safe: LiteDB binds a transaction to its thread. After any exception it must be disposed;
/// a commit that threw is then either wholly there or wholly absent.
/// </summary>
internal sealed class Spool : IDisposable
{
    private const int CheckpointPages = 256;

    /// <summary>LiteDB keeps every page of a transaction in memory.</summary>
    private const int TransactionBytes = 1 << 20;

    private readonly IDisk _data;
    private readonly IDisk _log;
    private readonly LiteEngine _engine;
    private readonly LiteDatabase _database;
    private readonly ILiteCollection<BsonDocument> _batches;
    private readonly ILiteCollection<BsonDocument> _states;
    private readonly Dictionary<string, (int Parts, ulong Checksum)> _known = [];

    private Spool(IDisk data, IDisk log, Func<Spool, SpoolHeader> begin)
    {
        (_data, _log) = (data, log);
        try
        {
            // What a killed process wrote may not have been synced, and is about to be built upon.
            log.Sync();
            data.Sync();
            Engines.LimitCache();
            _engine = new LiteEngine(new EngineSettings
            {
                DataStream = new DurableStream(data, isLog: false),
                LogStream = new DurableStream(log, isLog: true),
                TempStream = new MemoryStream(),
                Collation = Collation.Binary,
            });
            _database = new LiteDatabase(_engine, disposeOnClose: false);
            (_batches, _states) = (_database.GetCollection("batches"), _database.GetCollection("states"));
            Header = begin(this);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public SpoolHeader Header { get; private set; }

    public long FileBytes => _data.Length + _log.Length;

    /// <summary>Takes over the disks, and checks the header and every state.</summary>
    public static Spool Open(IDisk data, IDisk log)
    {
        var spool = new Spool(data, log, spool => SpoolFormat.OpenHeader(spool._states.FindById(SpoolFormat.HeaderId)));
        try
        {
            spool.ReadStates();
            return spool;
        }
        catch
        {
            spool.Dispose();
            throw;
        }
    }

    /// <summary>Fills two empty disks. The batches follow the header's trimmed mark, and keep their tokens and times.</summary>
    public static void Create(IDisk data, IDisk log, SpoolHeader header, IEnumerable<KeyValuePair<string, byte[]>> states, IEnumerable<StoredBatch> batches)
    {
        using var spool = new Spool(data, log, _ => header with { Last = header.Trimmed, StatesChecksum = 0 });
        spool._database.CheckpointSize = CheckpointPages;
        foreach (var some in states.Chunk(64).DefaultIfEmpty([]))
        {
            spool.Write([], some.Select(state => KeyValuePair.Create(state.Key, (byte[]?)state.Value)));
        }

        var (pending, bytes) = (new List<StoredBatch>(), 0);
        foreach (var batch in batches)
        {
            pending.Add(batch);
            if ((bytes += batch.Events.Length) > TransactionBytes)
            {
                spool.Write(pending, []);
                (pending, bytes) = ([], 0);
            }
        }

        spool.Write(pending, []);
        spool.Checkpoint();
    }

    public static IEnumerable<StoredBatch> ToBatches(IEnumerable<ByteString> events, DateTimeOffset now)
    {
        var (batch, bytes) = (new Batch(), 0);
        foreach (var record in events)
        {
            if (batch.Events.Count == Limits.BatchEvents || bytes > Limits.BatchBytes)
            {
                yield return Seal();
                (batch, bytes) = (new Batch(), 0);
            }

            batch.Events.Add(record);
            bytes += record.Length;
        }

        if (batch.Events.Count > 0)
        {
            yield return Seal();
        }

        StoredBatch Seal() => new(default, new Mark(batch.Events.Count, (ulong)Random.Shared.NextInt64(), 0), now, batch.ToByteArray());
    }

    public Dictionary<string, byte[]> ReadStates()
    {
        var states = new Dictionary<string, byte[]>();
        _known.Clear();
        foreach (var (key, value, parts) in StateParts.Join(_states.FindAll()))
        {
            (states[key], _known[key]) = (value, (parts.Count, Combine(parts.Select(SpoolFormat.ChecksumOf))));
        }

        return Combine(_known.Values.Select(state => state.Checksum)) == Header.StatesChecksum ? states : throw new SpoolDamagedException("A state is missing or out of date.");
    }

    /// <summary>One transaction, synced before it returns. A null state is deleted.</summary>
    public void Commit(IEnumerable<ByteString> events, IEnumerable<KeyValuePair<string, byte[]?>> states, DateTimeOffset now) => Write(ToBatches(events, now), states);

    /// <summary>Moves what is committed from the log into the data file.</summary>
    public void Checkpoint() => _database.Checkpoint();

    /// <summary>The batches after a mark, each read when it is asked for. Enumerate them within one call on the spool's thread.</summary>
    public IEnumerable<StoredBatch> ReadAfter(Mark mark)
    {
        while (mark.Sequence < Header.Last.Sequence)
        {
            var batch = SpoolFormat.OpenBatch(_batches.FindById(mark.Sequence + 1), mark.Sequence + 1);
            mark = batch.Previous == mark ? batch.End : throw new SpoolDamagedException($"The batch at {mark.Sequence + 1} does not follow the one before.");
            yield return batch;
        }
    }

    /// <summary>
    /// Takes the collector's word for what is acknowledged. A cursor that is not from this spool's own
    /// history proves nothing, and then everything held is sent again.
    /// </summary>
    public Mark Resume(Cursor? cursor)
    {
        var sequence = cursor?.Sequence ?? -1;
        Mark? mark = sequence == Header.Last.Sequence ? Header.Last
            : sequence >= Header.Trimmed.Sequence && sequence < Header.Last.Sequence && _batches.FindById(sequence + 1) is { } next ? SpoolFormat.OpenBatch(next, sequence + 1).Previous
            : null;
        Acknowledge(mark is { } known && known.Token == cursor?.Token ? known : Header.Trimmed);
        return Header.Acknowledged;
    }

    /// <summary>Stored with the next write. Losing it costs nothing, since the collector says where to resume.</summary>
    public void Acknowledge(Mark mark) => Header = Header with { Acknowledged = mark };

    /// <summary>Deletes the oldest acknowledged batches while they are expendable, a transaction's worth at most. Returns whether it deleted any.</summary>
    public bool Trim(Func<StoredBatch, bool> expendable)
    {
        const int MostBatches = 1000;
        var (start, end) = (Header.Trimmed, Header.Acknowledged);
        var old = start == end ? [] : ReadAfter(start)
            .TakeWhile(batch => batch.End.Sequence <= end.Sequence && batch.Previous.Offset - start.Offset < TransactionBytes && expendable(batch))
            .Take(MostBatches)
            .ToList();
        if (old.Count > 0)
        {
            _database.BeginTrans();
            old.ForEach(batch => _batches.Delete(batch.Previous.Sequence + 1));
            Finish(Header with { Trimmed = old[^1].End, TrimmedThrough = old[^1].SpooledAt });
        }

        return old.Count > 0;
    }

    /// <summary>The disks close first, so that LiteDB writes nothing on its way out: these files may be evidence.</summary>
    public void Dispose()
    {
        _data.Dispose();
        _log.Dispose();
        _database?.Dispose();
        _engine?.Abandon();
    }

    private static ulong Combine(IEnumerable<ulong> checksums) => checksums.Aggregate(0UL, (all, one) => all ^ one);

    private void Write(IEnumerable<StoredBatch> batches, IEnumerable<KeyValuePair<string, byte[]?>> states)
    {
        var (last, checksum) = (Header.Last, Header.StatesChecksum);
        _database.BeginTrans();
        foreach (var batch in batches)
        {
            var end = new Mark(last.Sequence + batch.Count, batch.End.Token, last.Offset + batch.Events.Length);
            _batches.Insert(SpoolFormat.Seal(batch with { Previous = last, End = end }));
            last = end;
        }

        foreach (var (key, value) in states)
        {
            checksum ^= WriteState(key, value);
        }

        Finish(Header with { Last = last, StatesChecksum = checksum });
    }

    /// <summary>Returns how the combined checksum changes.</summary>
    private ulong WriteState(string key, byte[]? value)
    {
        var parts = value is null ? [] : StateParts.Split(key, value);
        _known.Remove(key, out var old);
        for (var part = 0; old.Parts != parts.Count && part < old.Parts; part++)
        {
            _states.Delete(StateParts.Id(key, part, old.Parts));
        }

        var checksum = Combine(parts.Select(SpoolFormat.ChecksumOf));
        if (parts.Count > 0)
        {
            _known[key] = (parts.Count, checksum);
            _states.Upsert(checksum == old.Checksum ? [] : parts);
        }

        return old.Checksum ^ checksum;
    }

    private void Finish(SpoolHeader header)
    {
        _states.Upsert(SpoolFormat.Seal(header));
        Header = _database.Commit() ? header : throw new InvalidOperationException("The transaction was not on this thread.");
    }
}
