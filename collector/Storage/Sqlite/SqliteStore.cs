using System.Collections.Concurrent;
using System.Data.Common;
using Audit.Files;
using Microsoft.Data.Sqlite;

namespace Audit.Collector.Storage.Sqlite;

/// <summary>The embedded store: one file in WAL mode, one writer, any number of readers.</summary>
internal sealed class SqliteStore : SqlStore
{
    public const string FileName = "trail.db";
    public const string LastPositionSql = "SELECT coalesce(max(position), 0) FROM records";

    private readonly string _path;
    private readonly Lock _writing = new();
    private readonly ConcurrentStack<SqliteSession> _readers = new();
    private IDisposable? _claim;
    private SqliteSession? _writer;

    private SqliteStore(string path) => _path = path;

    public override bool IsShared => false;

    protected override Func<string, string, string> IsAnyOf => (column, parameter) => $"{column} IN (SELECT value FROM json_each({parameter}))";

    /// <param name="directory">The collector's data directory.</param>
    /// <param name="readOnly">Leaves the directory unclaimed, so a collector can be running on it.</param>
    public static SqliteStore Open(string directory, bool readOnly = false)
    {
        var store = new SqliteStore(Path.Combine(directory, FileName));
        try
        {
            if (readOnly)
            {
                store._readers.Push(File.Exists(store._path) ? new SqliteSession(store._path, SqliteOpenMode.ReadOnly) : throw new IOException($"There is no store in {directory}."));
                store.IsOutdated = SqliteSchema.VersionOf(store._readers.Single(), store._path) < SqliteSchema.Current;
            }
            else
            {
                store.OpenForWriting(directory);
            }

            return store;
        }
        catch (Exception error)
        {
            store.Dispose();
            if (error is SqliteException)
            {
                throw new IOException($"Cannot open the store {store._path}: {error.Message}", error);
            }

            throw;
        }
    }

    public override Head ReadHead() => new(Rows(LastPositionSql, row => row.GetInt64(0)).Single(), Era: 0);

    public override long MeasureBytes() => ((string[])["", "-wal"]).Sum(suffix => new FileInfo(_path + suffix) is { Exists: true } file ? file.Length : 0);

    public override long? MeasureFreeBytes() => new DriveInfo(Path.GetDirectoryName(_path)!).AvailableFreeSpace;

    public override IStoreTransaction Begin() => new SqliteTransaction(_writer ?? throw new InvalidOperationException("The store is open for reading only."), _writing);

    public override ILead TryLead() => new SoleLead();

    public override void Dispose()
    {
        while (_readers.TryPop(out var reader))
        {
            reader.Dispose();
        }

        _writer?.Dispose();
        _claim?.Dispose();
    }

    protected override object List(IEnumerable<long> numbers) => $"[{string.Join(',', numbers)}]";

    protected override List<T> Rows<T>(string sql, Func<DbDataReader, T> read, params object[] values)
    {
        var session = _readers.TryPop(out var idle) ? idle : new SqliteSession(_path, SqliteOpenMode.ReadOnly);
        try
        {
            return session.Rows(sql, read, values);
        }
        finally
        {
            _readers.Push(session);
        }
    }

    private void OpenForWriting(string directory)
    {
        _claim = DurableFiles.Lock(directory);
        if (!File.Exists(_path))
        {
            // SQLite gives its other files the permissions of this one.
            DurableFiles.Replace(_path, []);
        }

        // FULL syncs the log at each commit. An acknowledgement promises that.
        _writer = new SqliteSession(_path, SqliteOpenMode.ReadWrite);
        _writer.Execute("PRAGMA synchronous = FULL; PRAGMA cache_size = -32768; PRAGMA wal_autocheckpoint = 8000; PRAGMA journal_size_limit = 67108864");
        SqliteSchema.Migrate(_writer, _path);
    }

    /// <summary>Holding the directory's lock is already the lead.</summary>
    private sealed class SoleLead : ILead
    {
        public void Confirm()
        {
        }

        public void Dispose()
        {
        }
    }
}
