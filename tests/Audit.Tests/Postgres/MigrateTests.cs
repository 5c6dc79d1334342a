using Audit.Collector.Indexing;
using Audit.Collector.Storage.Postgres;
using Audit.Tests.Access;
using Npgsql;

namespace Audit.Tests.Postgres;

public sealed class MigrateTests : SecureTest
{
    [Fact]
    public async Task Migrate_KilledAndRunAgain_KeepsPositionsCursorsCredentialsAndTheRoot()
    {
        var (certificate, spool) = (await EnrolAsync(Server), Guid.NewGuid().ToString());
        using (var agent = new ScriptedAgent(Connect(certificate: certificate)))
        {
            await agent.GreetAsync(spool, Server);
            await agent.DeliverAsync(1, Make());
        }

        await Collector.AppendAsync(Enumerable.Range(0, 2 * Postings.SegmentSize).Select(i => Make(seconds: i, instance: i % 1000 == 0 ? Db : Web)));
        var (checkpoint, rows) = ((await Collector.AuditctlAsync("checkpoint")).Output, await Collector.ListAsync(new() { Instances = { Db } }));
        await Collector.StopAsync();
        Collector.Options = Collector.Options with { Postgres = await SharedPostgres.CreateDatabaseAsync() };

        PostgresStore.Open(Collector.Options.Postgres).Dispose();
        await using (var blocker = await PostgresServer.ConnectAsync(Collector.Options.Postgres.ConnectionString))
        {
            // The tree is copied after the records, so the migration cannot finish before it is killed.
            await using var block = new NpgsqlCommand("BEGIN; LOCK TABLE tiles", blocker);
            await block.ExecuteNonQueryAsync();
            using var interrupted = new Child("audit-collector", ["migrate", .. Collector.StoreFlags]);
            await Wait.ForAsync(() => Collector.ExecuteAsync("SELECT last_position FROM head"), position => position is > 0L);
            await interrupted.KillAsync();
        }

        Assert.Contains($"Migrated {checkpoint.Split('\n')[1]} records", (await Collector.MaintainAsync("migrate")).EnsureSuccess().Output, StringComparison.Ordinal);
        await Collector.StartAsync();

        Assert.Equal(checkpoint, (await Collector.AuditctlAsync("checkpoint")).EnsureSuccess().Output);
        Assert.Equal(rows, await Collector.ListAsync(new() { Instances = { Db } }));
        using var again = new ScriptedAgent(Connect(certificate: certificate));
        Assert.Equal(1, (await again.GreetAsync(spool, Server)).Cursor.Sequence);
    }
}
