namespace Audit.Tests.Compatibility;

/// <summary>What a release stored must open in every later one. Add a fixture for each new format with "tests/lab fixture", and never change an old one.</summary>
public sealed class FormatTests
{
    [Theory]
    [InlineData("format-1.tar.gz", false)]
    [InlineData("format-1.tar.gz", true)]
    public async Task SpoolAndStore_OfAnEarlierRelease_OpenWhole(string fixture, bool migrated)
    {
        using var scratch = new Scratch();
        (await Child.RunAsync("tar", "-xzf", Path.Combine(Needs.Repository, "tests/Audit.Tests/Compatibility", fixture), "-C", scratch.Root)).EnsureSuccess();
        var node = new SimulatedNode(scratch["node"], uuid: File.ReadAllText(scratch["server"]));
        await using var vminfod = new VminfodServer(node);
        using var collector = new CollectorService(scratch["collector"]);
        using var agent = new AgentService(scratch["agent"], node, vminfod, collector.Url);
        collector.Flags.AddRange(migrated ? ["--postgres", (await SharedPostgres.CreateDatabaseAsync()).ConnectionString] : []);
        (await Child.RunAsync("audit-collector", [migrated ? "migrate" : "check", "--data", collector.Data, .. collector.Flags], null)).EnsureSuccess();

        await collector.StartAsync();
        await agent.StartAsync();

        var events = await Wait.ForAsync(() => collector.EventsAsync(new() { Instances = { "web" } }), events => events.Count >= 3);
        Assert.Equal("discover/system, resize/api, rename/operator", events[..3].Summary());
        (await collector.AuditctlAsync("verify", "--checkpoint", scratch["checkpoint"])).EnsureSuccess();
        Assert.Equal("", (await Wait.ForAsync(collector.NodesAsync, nodes => nodes is [{ Heartbeat.Testimony.Size: > 3 }]))[0].Heartbeat.Testimony.Dispute);
    }
}
