using System.Data.Common;
using System.Web;
using Audit.Commands;
using Npgsql;

namespace Audit.Collector.Storage.Postgres;

/// <summary>The store that several collectors can share. They coordinate through its locks and nothing else.</summary>
internal sealed class PostgresStore : SqlStore
{
    /// <summary>The server's start time tells one era from the next: a standby that is promoted has another.</summary>
    public const string HeadSql = "SELECT head.*, (extract(epoch FROM pg_postmaster_start_time()) * 1000000)::bigint FROM head";

    private const int PreparedStatements = 64;

    private readonly NpgsqlDataSource _pool;
    private readonly string _unpooled;

    private PostgresStore(NpgsqlConnectionStringBuilder settings)
    {
        _pool = NpgsqlDataSource.Create(settings);
        _unpooled = new NpgsqlConnectionStringBuilder(settings.ConnectionString) { Pooling = false }.ConnectionString;
    }

    public override bool IsShared => true;

    protected override Func<string, string, string> IsAnyOf => (column, parameter) => $"{column} = ANY({parameter})";

    /// <summary>Npgsql's "Host=a,b;Database=audit", or a postgresql:// URL. The message never quotes it, since it may hold a password.</summary>
    public static NpgsqlConnectionStringBuilder ParseConnection(string text)
    {
        try
        {
            var settings = Uri.TryCreate(text, UriKind.Absolute, out var url) && url.Scheme is "postgres" or "postgresql" ? FromUrl(url) : new NpgsqlConnectionStringBuilder(text);
            return string.IsNullOrEmpty(settings.Host) ? throw new ArgumentException("There is no host.") : settings;
        }
        catch (Exception error) when (error is ArgumentException or KeyNotFoundException or FormatException)
        {
            throw new FormatException("it must be like Host=db1,db2;Database=audit;Username=audit, or postgresql://audit@db1/audit.");
        }
    }

    /// <param name="given">The operator's settings.</param>
    /// <param name="readOnly">Leaves the database in the format that it has.</param>
    public static PostgresStore Open(NpgsqlConnectionStringBuilder given, bool readOnly = false)
    {
        // A collector that vanishes must not keep its locks, and an acknowledgement promises a synced commit.
        var settings = new NpgsqlConnectionStringBuilder(given.ConnectionString) { GssEncryptionMode = GssEncryptionMode.Disable, HostRecheckSeconds = 1 };
        settings.Options = $"-c tcp_keepalives_idle=10 -c tcp_keepalives_interval=2 -c tcp_keepalives_count=3 -c idle_in_transaction_session_timeout=60s -c synchronous_commit=on {given.Options}";

        // Nearly every read is by keys. Given thousands of them, the planner would sooner scan a table, and plans for longer than it reads.
        settings.Options = $"-c enable_seqscan=off -c enable_bitmapscan=off -c jit=off -c plan_cache_mode=force_generic_plan {settings.Options}";
        (settings.MaxAutoPrepare, settings.NoResetOnClose) = (PreparedStatements, true);
        settings.TargetSessionAttributes ??= Parsers.List(settings.Host!).Length > 1 ? "primary" : null;
        var store = new PostgresStore(settings);
        try
        {
            using var connection = store._pool.OpenConnection();
            if (readOnly)
            {
                store.IsOutdated = (PostgresSchema.VersionOf(connection) is > 0 and var version ? version : throw new IOException("It holds no store.")) < PostgresSchema.Current;
            }
            else
            {
                PostgresSchema.Migrate(connection);
            }

            return store;
        }
        catch (Exception error) when (error is DbException or IOException)
        {
            store.Dispose();
            throw new IOException($"Cannot open the database at {settings.Host}: {error.Message}", error);
        }
    }

    /// <summary>PostgreSQL's text cannot hold NUL, which a tenant can put in a name. Only the derived tables lose it.</summary>
    public static NpgsqlParameter Parameter(object value) => new() { Value = value is string text ? text.Replace('\0', '\ufffd') : value };

    public override Head ReadHead() => Rows(HeadSql, row => new Head(row.GetInt64(0), row.GetInt64(1))).Single();

    public override long MeasureBytes() => Rows("SELECT pg_database_size(current_database())", row => row.GetInt64(0)).Single();

    public override long? MeasureFreeBytes() => null;

    public override IStoreTransaction Begin() => new PostgresTransaction(_pool.OpenConnection());

    public override ILead? TryLead()
    {
        var lead = new Lead(new NpgsqlConnection(_unpooled));
        var taken = false;
        try
        {
            return (taken = lead.TryTake()) ? lead : null;
        }
        finally
        {
            (taken ? null : lead)?.Dispose();
        }
    }

    public override void Dispose() => _pool.Dispose();

    protected override object List(IEnumerable<long> numbers) => numbers.ToArray();

    protected override List<T> Rows<T>(string sql, Func<DbDataReader, T> read, params object[] values)
    {
        using var command = _pool.CreateCommand(sql);
        command.Parameters.AddRange(Array.ConvertAll(values, Parameter));
        using var reader = command.ExecuteReader();
        var rows = new List<T>();
        while (reader.Read())
        {
            rows.Add(read(reader));
        }

        return rows;
    }

    private static NpgsqlConnectionStringBuilder FromUrl(Uri url)
    {
        var (user, query) = (Array.ConvertAll(url.UserInfo.Split(':', 2), Uri.UnescapeDataString), HttpUtility.ParseQueryString(url.Query));
        var settings = new NpgsqlConnectionStringBuilder { Host = url.Host, Database = Uri.UnescapeDataString(url.AbsolutePath.TrimStart('/')), Username = user[0], Password = user.ElementAtOrDefault(1) };
        settings.Port = url.Port > 0 ? url.Port : settings.Port;
        foreach (var key in query.AllKeys.OfType<string>())
        {
            settings[key] = key == "sslmode" ? query[key]?.Replace("-", "", StringComparison.Ordinal) : query[key];
        }

        return settings;
    }

    /// <summary>A lock that the server holds for as long as this connection lives.</summary>
    private sealed class Lead(NpgsqlConnection connection) : ILead
    {
        public bool TryTake()
        {
            connection.Open();
            return (bool)Run($"SELECT pg_try_advisory_lock({PostgresSchema.LeadLock})")!;
        }

        public void Confirm() => Run("SELECT 1");

        public void Dispose() => connection.Dispose();

        private object? Run(string sql)
        {
            using var command = new NpgsqlCommand(sql, connection) { CommandTimeout = 5 };
            return command.ExecuteScalar();
        }
    }
}
