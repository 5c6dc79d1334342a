using System.Globalization;
using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace Audit.Collector.Storage.Sqlite;

/// <summary>One connection, which prepares each statement once. Parameters are named $1, $2 and so on.</summary>
internal sealed class SqliteSession : IDisposable
{
    private readonly SqliteConnection _connection;
    private readonly Dictionary<string, SqliteCommand> _commands = [];
    private readonly Dictionary<string, sqlite3_stmt> _statements = [];

    public SqliteSession(string path, SqliteOpenMode mode)
    {
        _connection = new SqliteConnection(new SqliteConnectionStringBuilder { DataSource = path, Mode = mode, Pooling = false }.ToString());
        _connection.Open();
    }

    public bool InTransaction => raw.sqlite3_get_autocommit(_connection.Handle) == 0;

    /// <summary>Any number of statements.</summary>
    public void Execute(string sql) => Bind(sql, []).ExecuteNonQuery();

    public long? Number(string sql) => Bind(sql, []).ExecuteScalar() as long?;

    /// <summary>
    /// Runs one statement for each set of values, and tells <paramref name="found"/> of those that give a row.
    /// It goes below ADO.NET, which takes longer over each than SQLite does.
    /// </summary>
    public void ExecuteEach(string sql, IEnumerable<object[]> rows, Action<object[]>? found = null)
    {
        if (!_statements.TryGetValue(sql, out var statement))
        {
            // Numbered parameters, since named ones count in the order that they appear.
            Check(raw.sqlite3_prepare_v2(_connection.Handle, sql.Replace('$', '?'), out statement));
            _statements[sql] = statement;
        }

        foreach (var row in rows)
        {
            for (var i = 0; i < row.Length; i++)
            {
                Check(row[i] switch
                {
                    byte[] bytes => raw.sqlite3_bind_blob(statement, i + 1, bytes),
                    string text => raw.sqlite3_bind_text(statement, i + 1, text),
                    var number => raw.sqlite3_bind_int64(statement, i + 1, Convert.ToInt64(number, CultureInfo.InvariantCulture)),
                });
            }

            // Resetting reports the step's error.
            var result = raw.sqlite3_step(statement);
            Check(raw.sqlite3_reset(statement));
            if (result == raw.SQLITE_ROW)
            {
                found?.Invoke(row);
            }
        }
    }

    public List<T> Rows<T>(string sql, Func<SqliteDataReader, T> read, params ReadOnlySpan<object> values)
    {
        using var reader = Bind(sql, values).ExecuteReader();
        var rows = new List<T>();
        while (reader.Read())
        {
            rows.Add(read(reader));
        }

        return rows;
    }

    public void Dispose()
    {
        foreach (var prepared in _commands.Values.Concat<IDisposable>(_statements.Values))
        {
            prepared.Dispose();
        }

        _connection.Dispose();
    }

    private void Check(int result) => SqliteException.ThrowExceptionForRC(result, _connection.Handle);

    private SqliteCommand Bind(string sql, ReadOnlySpan<object> values)
    {
        if (!_commands.TryGetValue(sql, out var command))
        {
            _commands[sql] = command = new SqliteCommand(sql, _connection);
            for (var i = 1; i <= values.Length; i++)
            {
                command.Parameters.Add(new SqliteParameter($"${i}", null));
            }
        }

        for (var i = 0; i < values.Length; i++)
        {
            command.Parameters[i].Value = values[i];
        }

        return command;
    }
}
