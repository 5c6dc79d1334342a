using Audit.Collector.Indexing;
using Audit.Files;
using Npgsql;

namespace Audit.Collector.Storage.Postgres;

/// <summary>No sequences, foreign keys, triggers or joins, so that Citus could distribute each table by its first column.</summary>
internal static class PostgresSchema
{
    /// <summary>About a million records.</summary>
    public const long PartitionRecords = 64 * Postings.SegmentSize;

    /// <summary>An advisory lock, as the next is. The first half spells "audi".</summary>
    public const long LeadLock = 0x61756469_00000002;

    private const long MigrationLock = 0x61756469_00000001;

    /// <summary>A store's format version is how many of these it has had. Released ones never change.</summary>
    private static readonly string[] Migrations =
    [
        """
        CREATE TABLE head (position bigint NOT NULL);
        INSERT INTO head VALUES (0);
        CREATE TABLE records (position bigint PRIMARY KEY, body bytea NOT NULL) PARTITION BY RANGE (position);
        CREATE TABLE ids (id bytea PRIMARY KEY, position bigint NOT NULL);
        CREATE TABLE sightings (type text COLLATE "C", id text COLLATE "C", name text COLLATE "C", owner text COLLATE "C", server text COLLATE "C");
        -- A name can be longer than a B-tree entry may be.
        CREATE UNIQUE INDEX sightings_once ON sightings (type, md5(id), md5(name), md5(owner), md5(server));
        CREATE INDEX sightings_by_id ON sightings USING spgist (id);
        CREATE INDEX sightings_by_name ON sightings USING hash (name);
        CREATE INDEX sightings_by_owner ON sightings USING hash (owner);
        CREATE TABLE segments (number bigint PRIMARY KEY, earliest bigint NOT NULL, latest bigint NOT NULL);
        CREATE TABLE postings (segment bigint, term bigint, body bytea NOT NULL, PRIMARY KEY (segment, term)) PARTITION BY RANGE (segment);
        CREATE TABLE tiles (level integer, number bigint, hashes bytea NOT NULL, PRIMARY KEY (level, number));
        CREATE TABLE documents (kind text COLLATE "C", key text COLLATE "C", body bytea NOT NULL, PRIMARY KEY (kind, key));
        """,

        // Format 2 packs new records, and has another index, which the collector derives when it starts.
        // The new name stops a collector of format 1 that is still running. It would pass over the records that it cannot read.
        """
        ALTER TABLE head RENAME position TO last_position;
        DROP TABLE postings;
        DELETE FROM segments;
        CREATE TABLE buckets (key bigint PRIMARY KEY, body bytea NOT NULL) WITH (toast_tuple_target = 8160);
        """,
    ];

    public static int Current => Migrations.Length;

    /// <summary>Zero if the database holds no store.</summary>
    public static int VersionOf(NpgsqlConnection connection)
    {
        var version = Run(connection, "SELECT to_regclass('format') IS NULL") is true ? 0 : (int)Run(connection, "SELECT coalesce(max(version), 0) FROM format")!;
        return version <= Current ? version : throw new NewerFormatException("The database", version, Current);
    }

    /// <summary>Collectors that start together take turns, and the second finds nothing left to do.</summary>
    public static void Migrate(NpgsqlConnection connection)
    {
        using var transaction = connection.BeginTransaction();
        Run(connection, $"SELECT pg_advisory_xact_lock({MigrationLock})");
        Run(connection, "CREATE TABLE IF NOT EXISTS format (version integer PRIMARY KEY)");
        var version = VersionOf(connection);

        // While any collector runs, one leads.
        if (version < Current && !(bool)Run(connection, $"SELECT pg_try_advisory_xact_lock({LeadLock})")!)
        {
            throw new IOException($"The database must be upgraded from format {version} to {Current}, and an earlier release is using it. Stop every collector first.");
        }

        for (var next = version; next < Current; next++)
        {
            Run(connection, $"{Migrations[next]} INSERT INTO format VALUES ({next + 1})");
        }

        transaction.Commit();
    }

    public static string CreatePartition(long number) =>
        $"CREATE TABLE IF NOT EXISTS records_{number} PARTITION OF records FOR VALUES FROM ({(number * PartitionRecords) + 1}) TO ({((number + 1) * PartitionRecords) + 1})";

    public static string DropPartition(long number) => $"DROP TABLE IF EXISTS records_{number}";

    private static object? Run(NpgsqlConnection connection, string sql)
    {
        using var command = new NpgsqlCommand(sql, connection) { CommandTimeout = 0 };
        return command.ExecuteScalar();
    }
}
