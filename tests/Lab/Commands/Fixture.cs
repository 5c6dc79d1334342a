using System.Security.Cryptography;
using Audit.Collector.Indexing;
using Audit.Collector.Retention;
using Audit.Events;
using Audit.Integrity;
using Audit.Lab.Running;
using Audit.Lab.Simulator;
using Audit.V1;
using Google.Protobuf;

namespace Audit.Lab.Commands;

/// <summary>
/// Writes what every later release must open: a small spool, a store in SQLite and as a dump
/// of PostgreSQL, and an archive. The spool holds one event that the store lacks.
/// </summary>
internal static class Fixture
{
    public static async Task WriteAsync(string tarball)
    {
        await using var site = new Site();
        var web = new Machine(site.Node);
        await site.StartAsync();
        web.Resize(512, 20, site.Node.Task("machine_update"));
        await site.EventsAsync(web, 1);
        await site.NodeAsync(node => node.Heartbeat.Testimony?.Size == 3);
        File.WriteAllText(site.Scratch["checkpoint"], (await site.Collector.AuditctlAsync("checkpoint")).Output);
        await site.Collector.StopAsync();

        web.Update(("alias", "unsent"));
        await Wait.ForAsync(() => Child.RunAsync("grep", "-rq", "rename", site.Agent.Data), found => found.ExitCode == 0);
        await site.Agent.StopAsync();
        File.WriteAllText(site.Scratch["server"], site.Node.Uuid);

        using var postgres = await PostgresServer.CreateAsync();
        (await Child.RunAsync("audit-collector", "migrate", "--data", site.Collector.Data, "--postgres", PostgresServer.Connection("postgres", postgres))).EnsureSuccess();
        File.WriteAllText(site.Scratch["postgres.sql"], await postgres.DumpAsync());
        WriteArchive(site.Scratch);
        (await Child.RunAsync("tar", "-czf", tarball, "-C", site.Scratch.Root, "--owner=0", "--group=0", "--exclude=ballast", "--exclude=./node", ".")).EnsureSuccess();
    }

    /// <summary>Of a log of its own, whose records differ only in position, so that a whole segment is small.</summary>
    private static void WriteArchive(Scratch scratch)
    {
        var e = new Event { Id = Guid.NewGuid().ToString(), OccurredAt = DateTimeOffset.UtcNow.ToStamp(), Action = Actions.Stop, Object = new() { Type = ObjectTypes.Instance, Id = "web" } };
        var records = Enumerable.Range(1, Postings.SegmentSize).Select(position => new Event(e) { Position = position }.ToByteArray()).ToList();
        var (leaves, seed) = (records.ConvertAll(record => Merkle.Leaf(record)), RandomNumberGenerator.GetBytes(32));
        var checkpoint = Checkpoint.Sign("fixture", leaves.Count, RootBuilder.Of(leaves), "fixture", seed);
        File.WriteAllBytes(scratch["archive.gz"], Archive.Create(0, records, (level, index) => RootBuilder.Of(leaves.GetRange((int)index << level, 1 << level)), checkpoint).Encode());
        File.WriteAllText(scratch["archive.key"], VerifierKey.Of("fixture", seed).ToString());
    }
}
