using System.CommandLine;

namespace Audit.Lab.Benchmarks;

internal sealed class BenchCommand : Command
{
    private static readonly string[] Parts = ["peers", "pipeline", "backlog", "dense", "idle", "latency", "sqlite", "postgres"];

    private readonly Argument<string[]> _parts = new("part") { Description = "Which to run", Arity = ArgumentArity.ZeroOrMore, DefaultValueFactory = _ => Parts };
    private readonly Option<int> _store = new("--store") { Description = "Events to fill a store with", DefaultValueFactory = _ => 10_000_000 };
    private readonly Option<int> _backlog = new("--backlog") { Description = "Events to fill a spool with", DefaultValueFactory = _ => 1_000_000 };
    private readonly List<(Peer Peer, double Rate)> _peers = [];

    public BenchCommand()
        : base("bench", "Measure the published programs beside their peers, and check that every event arrived.")
    {
        Arguments.Add(_parts.AcceptOnlyFromAmong(Parts));
        Array.ForEach([_store, _backlog], Options.Add);
        SetAction(async flags =>
        {
            foreach (var part in flags.GetRequiredValue(_parts))
            {
                await (part switch
                {
                    "peers" => PeersAsync(),
                    "pipeline" => CompareAsync("vminfod's socket to queryable", AgentBenchmark.PipelineAsync()),
                    "backlog" => CompareAsync("Backlog drained to queryable", AgentBenchmark.BacklogAsync(200, flags.GetValue(_backlog), drains: 3)),
                    "idle" => Task.WhenAll(AgentBenchmark.IdleAsync(200), AgentBenchmark.IdleAsync(2000)),
                    "dense" => AgentBenchmark.BacklogAsync(2000, flags.GetValue(_backlog), drains: 1),
                    "latency" => AgentBenchmark.LatencyAsync(fleet: 2000),
                    _ => StoreBenchmark.RunAsync(flags.GetValue(_store), onPostgres: part == "postgres"),
                });
            }
        });
    }

    private async Task PeersAsync()
    {
        foreach (var peer in (Peer[])[Peer.Synced, Peer.InMemory, Peer.SyslogNg])
        {
            _peers.Add((peer, await peer.MeasureAsync()));
        }
    }

    private async Task CompareAsync(string what, Task<double> measuring)
    {
        var rate = await measuring;
        Figures.Print(what, $"{rate:N0}/s");
        _peers.ForEach(other => Figures.Print($"  against {other.Peer.Name}", $"{rate / other.Rate:0.00} x"));
    }
}
