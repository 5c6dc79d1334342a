using System.Security.Cryptography;
using Audit.Collector.Indexing;
using Audit.Collector.Storage;
using Audit.Collector.Storage.Postgres;
using Audit.Collector.Storage.Sqlite;
using Google.Protobuf;
using Google.Protobuf.WellKnownTypes;
using Microsoft.Data.Sqlite;
using Npgsql;

namespace Audit.Tests.Compatibility;

/// <summary>What a release stored must open in every later one. Add a fixture for each new format with "tests/lab fixture", and never change an old one.</summary>
public sealed class FormatTests : IDisposable
{
    private readonly Scratch _scratch = new();

    [Theory]
    [InlineData("format-1", "in place")]
    [InlineData("format-1", "restored as a backup")]
    [InlineData("format-1", "migrated to PostgreSQL")]
    [InlineData("format-1-postgres", "in PostgreSQL")]
    [InlineData("format-2", "in place")]
    [InlineData("format-2", "in PostgreSQL")]
    public async Task SpoolAndStore_OfAnyRelease_OpenWhole(string fixture, string how)
    {
        await UnpackAsync(fixture);
        var node = new SimulatedNode(_scratch["node"], uuid: File.ReadAllText(_scratch["server"]));
        await using var vminfod = new VminfodServer(node);
        using var collector = new CollectorService(_scratch[how == "restored as a backup" ? "restored" : "collector"]);
        using var agent = new AgentService(_scratch["agent"], node, vminfod, collector.Url);
        collector.Flags.AddRange(how.EndsWith("PostgreSQL", StringComparison.Ordinal) ? ["--postgres", (await CreateDatabaseAsync(loaded: how == "in PostgreSQL")).ConnectionString] : []);
        string[] command = how switch
        {
            "restored as a backup" => ["restore", _scratch["collector"]],
            "migrated to PostgreSQL" => ["migrate"],
            _ => ["check"],
        };
        (await Child.RunAsync("audit-collector", [.. command, "--data", collector.Data, .. collector.Flags], null)).EnsureSuccess();

        await collector.StartAsync();
        await agent.StartAsync();

        var events = await Wait.ForAsync(() => collector.EventsAsync(new() { Instances = { "web" } }), events => events.Count >= 3);
        Assert.Equal("discover/system, resize/api, rename/operator", events[..3].Summary());

        // A restored log is a new history, on purpose.
        if (command[0] != "restore")
        {
            (await collector.AuditctlAsync("verify", "--checkpoint", _scratch["checkpoint"])).EnsureSuccess();
            Assert.Equal("", (await Wait.ForAsync(collector.NodesAsync, nodes => nodes is [{ Heartbeat.Testimony.Size: > 3 }]))[0].Heartbeat.Testimony.Dispute);
        }
    }

    [Fact]
    public async Task Archive_OfFormat1_IsStillVerified()
    {
        await UnpackAsync("format-2");

        (await Child.RunAsync("audit-collector", "archive", "verify", _scratch["archive.gz"], "--key", File.ReadAllText(_scratch["archive.key"]))).EnsureSuccess();
    }

    /// <summary>A copy that one release began and the next finished has only its later segments.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task FullSegment_OfFormat1_IsIndexedAgain(bool laterOneIsStored)
    {
        await UnpackAsync("format-1");
        using (var old = new SqliteSession(Path.Combine(_scratch["collector"], SqliteStore.FileName), SqliteOpenMode.ReadWrite))
        {
            old.Execute("BEGIN; DELETE FROM records; INSERT INTO segments VALUES (0, 0, 0)");
            old.ExecuteEach("INSERT INTO records VALUES ($1, $2)", Records(2 * Postings.SegmentSize).Select(e => (object[])[e.Position, e.ToByteArray()]));
            old.Execute("COMMIT");
        }

        using var store = SqliteStore.Open(_scratch["collector"]);
        if (laterOneIsStored)
        {
            store.Write(transaction => transaction.AddSegment(new(1, 0, 0), []));
        }

        Assert.Equal([7], new EventIndex(store).Snapshot.NewestFirst(Search.AllOf(new Term(Audit.Collector.Indexing.Field.RequestId, "r7"))).Select(hit => hit.Position));
        Assert.Equal(0, store.ReadSegments()[0].Number);
    }

    [Fact]
    public async Task Database_ThatAnEarlierReleaseIsUsing_IsNotUpgraded_ButCanBeBackedUp()
    {
        await UnpackAsync("format-1-postgres");
        var database = await CreateDatabaseAsync(loaded: true);
        await using var leader = await PostgresServer.ConnectAsync(database.ConnectionString);
        await new NpgsqlCommand($"SELECT pg_advisory_lock({PostgresSchema.LeadLock})", leader).ExecuteNonQueryAsync();

        Assert.Contains("Stop every collector", Assert.Throws<IOException>(() => PostgresStore.Open(database)).Message, StringComparison.Ordinal);
        (await Child.RunAsync("audit-collector", "backup", _scratch["backup"], "--data", _scratch["data"], "--postgres", database.ConnectionString)).EnsureSuccess();
        Assert.Equal(1, await new NpgsqlCommand("SELECT max(version) FROM format", leader).ExecuteScalarAsync());
    }

    [Fact]
    public async Task Backup_OverOneOfAnEarlierRelease_IsRefusedAndLeavesIt()
    {
        await UnpackAsync("format-1");
        var (file, fresh) = (Path.Combine(_scratch["collector"], SqliteStore.FileName), _scratch["fresh"]);
        var before = File.ReadAllBytes(file);
        SqliteStore.Open(fresh).Dispose();

        Assert.Contains("already holds a trail", (await Child.RunAsync("audit-collector", "backup", _scratch["collector"], "--data", fresh)).Error, StringComparison.Ordinal);
        Assert.Equal(before, File.ReadAllBytes(file));
    }

    /// <summary>The fixtures are too small to fill a segment.</summary>
    [Fact]
    public void Index_KeepsItsHashesAndItsEncoding()
    {
        var segment = new OpenSegment(0);
        Records(Postings.SegmentSize).ToList().ForEach(e => segment.Add(IndexEntry.Of(e)));

        Assert.Equal("fde44f00620e42d7", HashOf(segment.Encode().SelectMany(bucket => BitConverter.GetBytes(bucket.Key).Concat(bucket.Body))));
    }

    [Fact]
    public void Packing_KeepsItsWords() => Assert.Equal("76e9d145f44ef297", HashOf(Enumerable.Range(129, 127).SelectMany(code => Packing.Unpack([0, (byte)code]).Append((byte)0))));

    /// <summary>A change that is read again after an upgrade must get the id that it is stored under.</summary>
    [Fact]
    public void EventIds_StayTheSame() => Assert.Equal("019cae6b-6600-7a13-8a4c-d5489d3dd3bd", EventIds.For(DateTimeOffset.FromUnixTimeMilliseconds(1_772_452_800_000), "a", null, "b"));

    public void Dispose() => _scratch.Dispose();

    private static string HashOf(IEnumerable<byte> bytes) => Convert.ToHexStringLower(SHA256.HashData([.. bytes]))[..16];

    private static IEnumerable<Event> Records(int count) => Enumerable.Range(1, count).Select(position => new Event
    {
        Position = position,
        Id = new Guid(position, 0, 0, new byte[8]).ToString(),
        OccurredAt = new Timestamp { Seconds = 1_772_452_800 + (position % 1000) },
        Action = position % 50 == 0 ? Actions.Stop : Actions.Start,
        Origin = Origins.Api,
        RequestId = $"r{position}",
        Object = new ObjectRef { Type = ObjectTypes.Instance, Id = $"i{position % 100}" },
        Tags = { ["role"] = Value.ForString("www") },
    });

    private async Task UnpackAsync(string fixture) =>
        (await Child.RunAsync("tar", "-xzf", Path.Combine(Needs.Repository, $"tests/Audit.Tests/Compatibility/{fixture}.tar.gz"), "-C", _scratch.Root)).EnsureSuccess();

    private async Task<NpgsqlConnectionStringBuilder> CreateDatabaseAsync(bool loaded)
    {
        var database = await SharedPostgres.CreateDatabaseAsync();
        if (loaded)
        {
            await using var connection = await PostgresServer.ConnectAsync(database.ConnectionString);
            await new NpgsqlCommand(File.ReadAllText(_scratch["postgres.sql"]), connection).ExecuteNonQueryAsync();
        }

        return database;
    }
}
