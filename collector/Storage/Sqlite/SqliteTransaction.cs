namespace Audit.Collector.Storage.Sqlite;

internal sealed class SqliteTransaction : SqlTransaction
{
    private readonly SqliteSession _session;
    private readonly Lock _writing;

    public SqliteTransaction(SqliteSession session, Lock writing)
    {
        (_session, _writing) = (session, writing);
        writing.Enter();
        try
        {
            session.Execute("BEGIN IMMEDIATE");
            Head = new(session.Number(SqliteStore.LastPositionSql) ?? 0, Era: 0);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public override HashSet<Guid> FindKnown(IEnumerable<Guid> ids)
    {
        var known = new HashSet<Guid>();
        _session.ExecuteEach("SELECT 1 FROM ids WHERE id = $1", ids.Select(id => (object[])[IdKey.Of(id)]), row => known.Add(IdKey.ToId((byte[])row[0])));
        return known;
    }

    public override void Commit() => _session.Execute("COMMIT");

    public override void Dispose()
    {
        try
        {
            // SQLite has already rolled back after some errors, such as a full disk.
            if (_session.InTransaction)
            {
                _session.Execute("ROLLBACK");
            }
        }
        finally
        {
            _writing.Exit();
        }
    }

    protected override void ExecuteEach(string sql, IEnumerable<object[]> rows) => _session.ExecuteEach(sql, rows);

    protected override void Insert(string table, IEnumerable<object[]> rows) => ExecuteEach($"INSERT INTO {table} VALUES ($1, $2)", rows);
}
