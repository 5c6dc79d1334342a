using System.Diagnostics;
using Audit.Events;
using Audit.Lab.Running;
using Audit.V1;

namespace Audit.Lab.Benchmarks;

/// <summary>Fills a store from 20 agents, and then queries it while more arrives.</summary>
internal static class StoreBenchmark
{
    private const int BatchEvents = 500;

    private static readonly (string Name, Action<Filter, Event> Add)[] Filters =
    [
        ("instance", (filter, e) => filter.Instances.Add(e.Object.Name)),
        ("owner", (filter, e) => filter.Owners.Add(e.Owner)),
        ("server", (filter, e) => filter.Servers.Add(e.Server)),
        ("action", (filter, e) => filter.Actions.Add(e.Action)),
        ("origin", (filter, e) => filter.Origins.Add(e.Origin)),
        ("outcome", (filter, e) => filter.Outcomes.Add(e.Outcome)),
        ("subuser", (filter, e) => filter.Subusers.Add(e.Caller?.Subuser ?? "nobody")),
        ("project", (filter, e) => filter.Projects.Add(e.Tags["project"].StringValue)),
        ("tag", (filter, e) => filter.Tags.Add($"role={e.Tags["role"].StringValue}")),
        ("request", (filter, e) => filter.RequestIds.Add(e.RequestId is "" ? "none" : e.RequestId)),
        ("time", (filter, e) => (filter.Since, filter.Until) = (e.OccurredAt, e.OccurredAt.ToDateTimeOffset().AddDays(1).ToStamp())),
    ];

    public static async Task RunAsync(long events, bool onPostgres)
    {
        using var scratch = new Scratch();
        using var postgres = onPostgres ? await PostgresServer.CreateAsync(settings: ["shared_buffers=1GB", "max_wal_size=4GB"]) : null;
        using var collector = new SecuredCollector(scratch["collector"]);
        collector.Flags.AddRange(postgres is null ? [] : ["--postgres", PostgresServer.Connection("postgres", postgres)]);
        await collector.StartAsync();
        var agents = await Task.WhenAll(Enumerable.Range(0, 20).Select(number => ProtocolAgent.ConnectAsync(collector, scratch, number)));
        var (workload, store, before) = (new Workload([.. agents.Select(agent => agent.Server)], events), onPostgres ? "PostgreSQL" : "SQLite", await collector.LastPositionAsync());

        var rates = new List<double>();
        for (var twentieth = 1; twentieth <= 20; twentieth++)
        {
            rates.Add(await FillAsync(agents, workload, events * twentieth / 20));
        }

        var stored = await collector.LastPositionAsync() - before;
        var (early, late) = (rates[1..4].Percentile(50), rates[^3..].Percentile(50));
        var bytes = postgres is null ? Directory.GetFiles(collector.Data).Sum(file => new FileInfo(file).Length) : (long)(await postgres.RunAsync("SELECT pg_database_size('postgres')"))!;
        Figures.Print($"{store}: ingest at {events / 10:N0} and at {events:N0}", stored == workload.Made ? (FormattableString)$"{early:N0}/s, {late:N0}/s, ratio {late / early:0.00}" : throw new IOException($"{stored} of {workload.Made} events arrived."));
        Figures.Print($"{store}: disk for each event", $"{bytes / stored} bytes");

        var queries = Task.Run(() => QueryAsync(collector, workload, store));
        using var tick = new PeriodicTimer(TimeSpan.FromMilliseconds(50));
        for (var random = new Random(0); !queries.IsCompleted && await tick.WaitForNextTickAsync();)
        {
            await agents[0].DeliverAsync(Enumerable.Range(0, 50).Select(_ => workload.Next(0, random)));
        }

        await queries;
        Figures.Print($"{store}: collector's peak", $"{collector.Process.PeakMegabytes():0} MB");
        Array.ForEach(agents, agent => agent.Dispose());
    }

    private static async Task<double> FillAsync(ProtocolAgent[] agents, Workload workload, long until)
    {
        var (watch, before) = (Stopwatch.StartNew(), workload.Made);
        await Task.WhenAll(agents.Select((agent, server) => Task.Run(async () =>
        {
            for (var random = new Random((int)until + server); workload.Made < until;)
            {
                await agent.DeliverAsync(Enumerable.Range(0, BatchEvents).Select(_ => workload.Next(server, random)));
            }
        })));
        return (workload.Made - before) / watch.Elapsed.TotalSeconds;
    }

    /// <summary>Each filter and pair, 100 times: with common values, rare ones, and two that seldom or never meet.</summary>
    private static async Task QueryAsync(SecuredCollector collector, Workload workload, string store)
    {
        var shapes = Filters.SelectMany((first, index) => Filters.Skip(index).Select(second => (First: first, Second: second, Times: new List<double>()))).ToList();
        var random = new Random(1);
        for (var round = -3; round < 100; round++)
        {
            foreach (var (first, second, times) in shapes)
            {
                var (filter, sample) = (new Filter(), workload.Sample(random, rare: round % 3 != 0));
                first.Add(filter, sample);
                second.Add(first.Name == second.Name ? new() : filter, round % 3 == 2 ? workload.Sample(random, rare: true) : sample);
                var milliseconds = await Figures.MillisecondsAsync(async () => await collector.Trail.ListEventsAsync(new() { Filter = filter, PageSize = 100 }));
                times.AddRange(round < 0 ? [] : [milliseconds]);
            }
        }

        var all = shapes.SelectMany(shape => shape.Times).ToList();
        Figures.Print($"{store}: a page of 100, all filters and pairs", $"p50 {all.Percentile(50):0.0} ms, p99 {all.Percentile(99):0.0} ms; {shapes.Count(shape => shape.Times.Percentile(99) <= 25)} of {shapes.Count} have a p99 within 25 ms");
        foreach (var (first, second, times) in shapes.OrderByDescending(shape => shape.Times.Percentile(99)).Take(8))
        {
            Figures.Print($"  {first.Name} + {second.Name}", $"p50 {times.Percentile(50):0.0} ms, p99 {times.Percentile(99):0.0} ms");
        }
    }
}
