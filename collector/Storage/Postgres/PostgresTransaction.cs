using Npgsql;

namespace Audit.Collector.Storage.Postgres;

/// <summary>Locks the one row of the head table first. Writers thus take turns, and each sees all that the last one committed.</summary>
internal sealed class PostgresTransaction : SqlTransaction
{
    private readonly NpgsqlConnection _connection;
    private readonly NpgsqlTransaction _transaction;

    public PostgresTransaction(NpgsqlConnection connection)
    {
        _connection = connection;
        try
        {
            _transaction = connection.BeginTransaction();
            using var command = new NpgsqlCommand(PostgresStore.HeadSql + " FOR UPDATE", connection);
            using var row = command.ExecuteReader();
            row.Read();
            Head = new(row.GetInt64(0), row.GetInt64(1));
        }
        catch
        {
            connection.Dispose();
            throw;
        }
    }

    public override HashSet<Guid> FindKnown(IEnumerable<Guid> ids)
    {
        using var command = new NpgsqlCommand("SELECT id FROM ids WHERE id = ANY($1)", _connection);
        command.Parameters.Add(PostgresStore.Parameter(ids.Select(id => IdKey.Of(id)).ToArray()));
        using var rows = command.ExecuteReader();
        var known = new HashSet<Guid>();
        while (rows.Read())
        {
            known.Add(IdKey.ToId((byte[])rows.GetValue(0)));
        }

        return known;
    }

    public override void Append(IReadOnlyList<StoredRecord> records)
    {
        if (records.Count == 0)
        {
            return;
        }

        var (had, needed) = (Head.Position == 0 ? -1 : PartitionOf(Head.Position), records.Select(record => PartitionOf(record.Position)).Distinct());
        foreach (var sql in needed.Where(partition => partition > had).Select(PostgresSchema.CreatePartition))
        {
            Execute(sql);
        }

        base.Append(records);
        Execute("UPDATE head SET last_position = $1", records[^1].Position);
    }

    /// <summary>A partition is dropped with its last segment, which gives its space back at once.</summary>
    public override void Prune(long segment, long throughPosition, IEnumerable<Guid> ids)
    {
        if (throughPosition % PostgresSchema.PartitionRecords == 0)
        {
            Execute(PostgresSchema.DropPartition(PartitionOf(throughPosition)));
        }

        base.Prune(segment, throughPosition, ids);
    }

    /// <summary>With no limit on the wait: a commit that is canceled while it waits for its standby would be visible, and not yet safe.</summary>
    public override void Commit()
    {
        using var commit = new NpgsqlCommand("COMMIT", _connection) { CommandTimeout = 0 };
        commit.ExecuteNonQuery();
    }

    /// <summary>Closing the connection rolls back.</summary>
    public override void Dispose() => _connection.Dispose();

    protected override void ExecuteEach(string sql, IEnumerable<object[]> rows)
    {
        using var batch = new NpgsqlBatch(_connection, _transaction);
        foreach (var row in rows)
        {
            var command = new NpgsqlBatchCommand(sql);
            command.Parameters.AddRange(Array.ConvertAll(row, PostgresStore.Parameter));
            batch.BatchCommands.Add(command);
        }

        _ = batch.BatchCommands.Count > 0 ? batch.ExecuteNonQuery() : 0;
    }

    protected override void Insert(string table, IEnumerable<object[]> rows)
    {
        NpgsqlBinaryImporter? copy = null;
        try
        {
            foreach (var row in rows)
            {
                (copy ??= _connection.BeginBinaryImport($"COPY {table} FROM STDIN (FORMAT BINARY)")).WriteRow(row);
            }

            copy?.Complete();
        }
        finally
        {
            copy?.Dispose();
        }
    }

    private static long PartitionOf(long position) => (position - 1) / PostgresSchema.PartitionRecords;
}
