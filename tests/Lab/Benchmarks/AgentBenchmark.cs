using System.Diagnostics;
using Audit.Lab.Running;
using Audit.V1;
using Grpc.Core;

namespace Audit.Lab.Benchmarks;

/// <summary>The published agent and collector together, over TLS.</summary>
internal static class AgentBenchmark
{
    private static readonly TimeSpan Beat = TimeSpan.FromSeconds(5);

    public static async Task IdleAsync(int instances)
    {
        await using var node = new BusyNode(instances);
        await node.StartAsync();
        await WatchIdleAsync(node.Agent.Process, $"Agent idle, {instances:N0} instances", seconds: 60);
    }

    /// <summary>Changes a second, from vminfod's socket to queryable.</summary>
    public static async Task<double> PipelineAsync()
    {
        await using var node = new BusyNode(200, floods: true);
        await node.StartAsync();
        var rate = await Figures.MedianAsync(async () =>
        {
            var (before, watch) = (await node.Collector.LastPositionAsync(), Stopwatch.StartNew());
            node.Flood(100_000);
            await Wait.UntilAsync(async () => await node.Collector.LastPositionAsync() >= before + 100_000);
            return 100_000 / watch.Elapsed.TotalSeconds;
        });
        await node.CheckAsync();
        return rate;
    }

    /// <summary>Fills the spool while the collector is down, and drains it. Returns the median of the drains, in events a second.</summary>
    public static async Task<double> BacklogAsync(int instances, int events, int drains)
    {
        await using var node = new BusyNode(instances, floods: true);
        using var saved = new Scratch();
        await node.StartAsync();
        var (agent, before) = (node.Agent.Process, await node.Collector.LastPositionAsync());
        await node.Collector.StopAsync();
        while (node.Made < events)
        {
            node.Flood(Math.Min(100_000, events - node.Made));
            await QuietAsync(agent);
        }

        var filling = agent.PeakMegabytes();
        await node.SaveAsync(saved);
        List<double> rates = [await DrainAsync(node, before)];
        Figures.Print($"Agent's peak, backlog of {node.Made:N0}, {instances:N0} instances", $"{filling:0.0} MB filling, {agent.PeakMegabytes():0.0} MB by the end of draining");
        await WatchIdleAsync(agent, "  10 to 20 s later", seconds: 10);
        while (rates.Count < drains)
        {
            await node.RestoreAsync(saved);
            rates.Add(await DrainAsync(node, before));
        }

        return rates.Percentile(50);
    }

    public static async Task LatencyAsync(int fleet)
    {
        await using var node = new BusyNode(200);
        using var scratch = new Scratch();
        await node.StartAsync();
        await WatchAsync(node, "Change to watcher at 1,000/s, warming up", seconds: 5);
        await WatchAsync(node, "Change to watcher at 1,000/s", seconds: 10);
        await WatchAsync(node, "  with no log line, so after the settle wait", seconds: 2, logged: false);

        var others = new ProtocolAgent[fleet];
        await Parallel.ForAsync(0, fleet, async (index, _) => others[index] = await ProtocolAgent.ConnectAsync(node.Collector, scratch, index));
        using var ended = new CancellationTokenSource();
        var beating = Task.WhenAll(others.Select(async (other, index) =>
        {
            await Task.Delay(Beat * index / fleet);
            for (; !ended.IsCancellationRequested; await Task.Delay(Beat))
            {
                await other.BeatAsync();
            }
        }));
        await Task.Delay(2 * Beat);
        await WatchAsync(node, $"  with {fleet:N0} more agents connected", seconds: 10);
        var listing = await Figures.MedianAsync(() => Figures.MillisecondsAsync(async () => await node.Collector.Trail.ListNodesAsync(new())));
        Figures.Print("  listing those nodes", $"{listing:0} ms");
        Figures.Print("  the collector's peak", $"{node.Collector.Process.PeakMegabytes():0} MB");
        await ended.CancelAsync();
        await beating;
        Array.ForEach(others, other => other.Dispose());
        await node.CheckAsync();
    }

    /// <summary>From the first event that a newly started collector stores to the last.</summary>
    private static async Task<double> DrainAsync(BusyNode node, long before)
    {
        await node.Collector.StartAsync();
        var first = await Wait.ForAsync(node.Collector.LastPositionAsync, position => position > before);
        var milliseconds = await Figures.MillisecondsAsync(() => Wait.UntilAsync(async () => await node.Collector.LastPositionAsync() >= before + node.Made));
        await node.CheckAsync();
        return 1000 * (before + node.Made - first) / milliseconds;
    }

    private static async Task WatchIdleAsync(Child agent, string what, int seconds)
    {
        await Task.Delay(2 * Beat);
        var (time, written, resident, watch) = (agent.ProcessorTime(), agent.BytesWritten(), 0.0, Stopwatch.StartNew());
        for (; watch.Elapsed.TotalSeconds < seconds; await Task.Delay(200))
        {
            resident = Math.Max(resident, agent.ResidentMegabytes());
        }

        Figures.Print(what, $"at most {resident:0.0} MB, {100 * (agent.ProcessorTime() - time) / watch.Elapsed:0.00}% of a core, {agent.BytesWritten() - written} bytes written");
    }

    private static async Task WatchAsync(BusyNode node, string what, int seconds, bool logged = true)
    {
        using var watch = node.Collector.Trail.WatchEvents(new() { Filter = new Filter { Actions = { "set_tags" } } });
        await watch.ResponseStream.MoveNext();
        var delays = watch.ResponseStream.ReadAllAsync().SelectMany(response => response.Events)
            .Select(e => (DateTimeOffset.UtcNow - e.OccurredAt.ToDateTimeOffset()).TotalMilliseconds).Take(seconds * 1000).ToListAsync().AsTask();
        using var tick = new PeriodicTimer(TimeSpan.FromMilliseconds(10));
        for (var sent = 0; sent < seconds * 1000 && await tick.WaitForNextTickAsync(); sent += 10)
        {
            node.Change(10, logged);
        }

        var all = await delays.WaitAsync(Wait.Deadline);
        Figures.Print(what, $"p50 {all.Percentile(50):0} ms, p99 {all.Percentile(99):0} ms");
    }

    /// <summary>An agent with no collector reports to nobody, so its processor time says when it has caught up.</summary>
    private static async Task QuietAsync(Child agent)
    {
        for (var time = TimeSpan.FromDays(-1); agent.ProcessorTime() - time > TimeSpan.FromMilliseconds(30); await Task.Delay(300))
        {
            time = agent.ProcessorTime();
        }
    }
}
