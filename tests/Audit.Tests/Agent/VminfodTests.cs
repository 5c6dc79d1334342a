using System.Text;
using System.Text.Json.Nodes;
using Audit.Agent.Files;
using Audit.Agent.Hosting;
using Audit.Agent.Logs;
using Audit.Agent.Recording;
using Audit.Agent.Sources;
using Audit.Agent.Sources.Vminfod;
using Audit.Agent.States;
using Audit.Commands;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;

namespace Audit.Tests.Agent;

/// <summary>The agent's process against vminfod's protocol.</summary>
public sealed class VminfodTests
{
    [Fact]
    public async Task Listing_OfManyMegabytesOverAUnixSocket_IsDiscoveredWithoutItsSecrets()
    {
        await using var site = new Site(unixSocket: true);
        var script = new JsonObject { ["user-script"] = string.Concat(Enumerable.Repeat("SECRET-\"größe\"\n", 4000)) };
        var machines = Enumerable.Range(0, 200).Select(_ => new Machine(site.Node, "kvm", fields: [("customer_metadata", script), ("alias", "数据库 😀")])).ToList();
        await site.StartAsync();
        machines[0].Mdata("key", "SECRET-1");

        Assert.Equal("set_metadata/guest", (await site.EventsAsync(machines[0], 1)).Summary());
        Assert.Equal(200, (await site.Collector.EventsAsync(new Filter { Actions = { Actions.Discover }, Instances = { "数据库 😀" } })).Count);
        Assert.Equal(Healths.Healthy, (await site.NodeAsync(node => node.Heartbeat.Backlog == 0)).Health);
        Assert.Empty(await site.FindLeaksAsync());
    }

    [Fact]
    public async Task Lines_ThatAreBad_BlockNothingAndAreAGap()
    {
        await using var site = new Site();
        var (web, gone) = (new Machine(site.Node), new Machine(site.Node));
        await site.StartAsync();
        site.Node.Place(gone.Uuid, null);
        string[] lines =
        [
            "{\"type\":\"delete\",\"uuid\":\"SECRET-torn", "null", "[]", "", """{"type":"hologram"}""", """{"type":"modify","uuid":"x","vm":null}""",
            new string('[', 100_000), new string('x', Bunyan.LineBytes + 1),
            """{"type":"create","date":null,"novel":1,"vm":{"uuid":"bare","zonename":"bare","brand":"lx"}}""",
            """{"type":"modify","vm":{"uuid":"bare","zonename":"bare","brand":"lx","alias":"\ud800","nics":[null,7],"tags":[],"state":{},"device":null}}""",
        ];
        Array.ForEach(lines, line => site.Vminfod.Send(Encoding.UTF8.GetBytes(line + "\n")));
        site.Vminfod.Send([0xC3, 0x28, 0xFF, (byte)'\n']);
        web.Update(("alias", "db"));

        Assert.Equal("rename/operator", (await site.EventsAsync(web, 1)).Summary());
        Assert.Equal("destroy/unknown", (await site.EventsAsync(gone, 1)).Summary());
        Assert.Contains(await site.Collector.GapsAsync(), gap => gap.Reason.Contains("malformed or over the size limit", StringComparison.Ordinal));
        Assert.Contains("alias: - > \ufffd", (await site.Collector.EventsAsync(new Filter { Instances = { "bare" } })).SelectMany(e => e.Described()));
        Assert.Empty(await site.FindLeaksAsync());
    }

    [Fact]
    public async Task Instance_CreatedAndDeletedWhileTheAgentWasAway_IsReplayedFromRotatedLogs()
    {
        await using var site = new Site();
        var web = new Machine(site.Node) { Pace = TimeSpan.Zero };
        await site.StartAsync();
        web.Update(("alias", "a"));
        await site.EventsAsync(web, 1);
        await site.Agent.KillAsync();

        var brief = new Machine(site.Node, exists: false) { Pace = TimeSpan.FromMilliseconds(10) };
        brief.Create(site.Node.Task("machine_create"));
        site.Node.RotateLogs();
        brief.Mdata("key", "SECRET-1");
        site.Node.ClockError = TimeSpan.FromHours(-3);
        web.Set(("alias", "b"));
        site.Node.ClockError = TimeSpan.Zero;
        site.Node.RotateLogs();
        brief.Delete();
        await site.Agent.StartAsync();

        Assert.Equal("provision/api, set_metadata/guest, destroy/operator", (await site.EventsAsync(brief, 3)).Summary());
        Assert.Equal(["alias: web > a", "alias: a > b"], (await site.EventsAsync(web, 2)).SelectMany(e => e.Described()));
        Assert.Empty(await site.Collector.GapsAsync());
    }

    [Fact]
    public async Task Log_RotatedDuringTheReplay_EndsItRatherThanSkipAhead()
    {
        using var bench = new Bench();
        var (web, cursor) = (new Machine(bench.Node), new SourceCursor(bench.Node.Now));
        Rename("old");
        using var log = VminfodLog.Open(new LocalFiles(bench.Node.Root), new VminfodEvents(new StateReader(new Redactor(new byte[32]), [])), cursor);
        var replayed = new List<string>();

        await Assert.ThrowsAsync<IOException>(async () =>
        {
            await foreach (var observation in log.ReplayAsync(new Listing(bench.Node.Now.AddDays(1), []), CancellationToken.None))
            {
                replayed.Add(observation.State!.Properties.Find("alias")!.Value.ToText());
                bench.Node.RotateLogs();
                Rename("new");
            }
        });

        // What was read before the rotation still counts.
        Assert.InRange(replayed.Count, 1, 199);
        Assert.Equal(replayed.Select((_, i) => $"old{i}"), replayed);

        void Rename(string prefix) => Enumerable.Range(0, 200).ToList().ForEach(i => web.Set(("alias", $"{prefix}{i}")));
    }

    [Theory]
    [InlineData("purged", "does not reach back")]
    [InlineData("unlogged", "lacks changes to 1 instance")]
    [InlineData("restarted", "it was restarted")]
    public async Task Absence_ThatTheLogCannotCover_IsAGap(string how, string reason)
    {
        await using var site = new Site();
        var web = new Machine(site.Node);
        await site.StartAsync();
        await site.Agent.StopAsync();
        (site.Node.LogsEvents, site.Node.VminfodPid) = (how != "unlogged", how == "restarted" ? 3001 : 3000);
        web.Update(("alias", "db"));
        if (how == "purged")
        {
            File.WriteAllText(site.Node[SimulatedNode.VminfodLog], "");
        }

        await site.Agent.StartAsync();

        Assert.Equal(how != "restarted", Assert.Single(await site.EventsAsync(web, 1)).OccurredAfter is not null);
        Assert.Contains(reason, (await site.NodeAsync(node => node.Gaps == 1)).LastGapReason, StringComparison.Ordinal);
    }

    [Fact]
    public async Task Vminfod_ConnectedButDead_IsNoticedAndNothingIsMissed()
    {
        await using var site = new Site();
        var web = new Machine(site.Node);
        await site.StartAsync();
        site.Vminfod.Forget();
        web.Update(("alias", "a"));
        web.Update(("alias", "b"));

        Assert.Equal("rename/operator, rename/operator", (await site.EventsAsync(web, 2)).Summary());
        Assert.Contains("no longer lists", site.Agent.Log, StringComparison.Ordinal);
    }

    [Fact]
    public async Task SecondProcess_OnTheSameData_IsRefused()
    {
        await using var site = new Site();
        await site.StartAsync();

        foreach (var result in (Result[])
        [
            await Child.RunAsync("audit-agent", "run", "--data", site.Agent.Data, "--vminfod", site.Vminfod.Url, "--collector", site.Collector.Url),
            await Child.RunAsync("audit-collector", "serve", "--insecure", "--data", site.Collector.Data, "--grpc", $"{Scratch.FreeAddress()}", "--http", $"{Scratch.FreeAddress()}"),
        ])
        {
            Assert.Equal(1, result.ExitCode);
            Assert.EndsWith("is in use by another process.\n", result.Error, StringComparison.Ordinal);
        }
    }

    [Fact]
    public async Task BackgroundService_ThatFails_MakesTheExitCodeNonZero()
    {
        using var scratch = new Scratch();
        var options = new AgentOptions(scratch.Root, new Uri($"http://{Scratch.FreeAddress()}")) { NodeRoot = scratch.Root };
        var host = AgentHost.Build(options, TimeProvider.System, services => services
            .AddLogging(logging => logging.ClearProviders())
            .AddSingleton(NodeParts.Open(options, TimeProvider.System) with { Source = new BrokenSource() }));

        Assert.Equal(ExitCodes.Failure, await HostRunner.RunAsync(host).WaitAsync(Wait.Deadline));
    }

    private sealed class BrokenSource : IInstanceSource
    {
        public string Name => "broken";

        public IAsyncEnumerable<Report> ReadAsync(SourceCursor? cursor, CancellationToken cancellation) => throw new InvalidOperationException("A bug.");
    }
}
