using Audit.Files;

namespace Audit.Collector.Storage.Sqlite;

internal static class SqliteSchema
{
    /// <summary>A store's format version is how many of these it has had. Released ones never change.</summary>
    private static readonly string[] Migrations =
    [
        """
        CREATE TABLE records (position INTEGER PRIMARY KEY, body BLOB NOT NULL);
        CREATE TABLE ids (id BLOB PRIMARY KEY, position INTEGER NOT NULL) WITHOUT ROWID;
        CREATE TABLE sightings (
            type TEXT, id TEXT, name TEXT, owner TEXT, server TEXT,
            PRIMARY KEY (type, id, name, owner, server)) WITHOUT ROWID;
        CREATE INDEX sightings_by_name ON sightings (name);
        CREATE INDEX sightings_by_owner ON sightings (owner);
        CREATE TABLE segments (number INTEGER PRIMARY KEY, earliest INTEGER NOT NULL, latest INTEGER NOT NULL);
        CREATE TABLE postings (segment INTEGER, term INTEGER, body BLOB NOT NULL, PRIMARY KEY (segment, term)) WITHOUT ROWID;
        CREATE TABLE tiles (level INTEGER, number INTEGER, hashes BLOB NOT NULL, PRIMARY KEY (level, number));
        CREATE TABLE documents (kind TEXT, key TEXT, body BLOB NOT NULL, PRIMARY KEY (kind, key)) WITHOUT ROWID;
        """,

        // Format 2 packs new records, and has another index, which the collector derives when it starts.
        """
        DROP TABLE postings;
        DELETE FROM segments;
        CREATE TABLE buckets (key INTEGER PRIMARY KEY, body BLOB NOT NULL);
        """,
    ];

    public static int Current => Migrations.Length;

    public static long VersionOf(SqliteSession session, string path) => (session.Number("PRAGMA user_version") ?? 0) is var version && version <= Migrations.Length
        ? version
        : throw new NewerFormatException($"The store {path}", version, Migrations.Length);

    public static void Migrate(SqliteSession session, string path)
    {
        var version = VersionOf(session, path);
        session.Execute("PRAGMA journal_mode = WAL");
        for (; version < Migrations.Length; version++)
        {
            session.Execute($"BEGIN; {Migrations[version]} PRAGMA user_version = {version + 1}; COMMIT;");
        }
    }
}
