using Audit.Collector.Cluster;
using Audit.Collector.Integrity;
using Audit.Collector.Nodes;
using Audit.Collector.Queries;
using Audit.Collector.Storage;
using Audit.Events;
using Audit.V1;
using Google.Protobuf.WellKnownTypes;
using Prometheus;

namespace Audit.Collector.Monitoring;

/// <summary>Prometheus metrics for the collector and its agents. No label holds anything that a guest or tenant chooses.</summary>
internal sealed class MetricsPage(IStore store, Trail trail, Fleet fleet, CollectorHealth health, IngestMeter meter, Poller poller)
{
    private static readonly (string Name, string Help, Func<Node, double?> Value)[] OfNodes =
    [
        ("problems", "How many reasons there are for the node not to be healthy.", node => node.Problems.Count),
        ("last_seen_timestamp_seconds", "When the agent was last heard from.", node => Seconds(node.LastSeenAt)),
        ("complete_through_timestamp_seconds", "Every event of the node up to this time is stored.", node => Seconds(node.Heartbeat?.CompleteThrough)),
        ("backlog_events", "Events in the spool that are not yet acknowledged.", node => node.Heartbeat?.Backlog),
        ("oldest_unsent_age_seconds", "How long the oldest of those has waited.", node => node.Heartbeat is { OldestUnsentAt: { } oldest } beat ? Seconds(beat.Clock) - Seconds(oldest) : 0),
        ("spool_bytes", "The spool's size.", node => node.Heartbeat?.SpoolBytes),
        ("spool_quota_bytes", "The spool's quota.", node => node.Heartbeat?.SpoolQuotaBytes),
        ("failing_sources", "Sources and logs that the agent cannot read.", node => node.Heartbeat?.Sources.Count(source => source.Problem.Length > 0)),
        ("recent_gaps", "Gaps in the node's trail in the last day.", node => node.Gaps),
        ("clock_skew_seconds", "The node's clock minus the collector's.", node => node.ClockSkewMs / 1000.0),
        ("certificate_expiry_timestamp_seconds", "When the agent's certificate runs out.", node => Seconds(node.CertificateExpiresAt)),
        ("disputes_history", "1 if the agent has seen the log's history rewritten.", node => node.Heartbeat?.Testimony?.Dispute.Length > 0 ? 1 : 0),
    ];

    public Task WriteAsync(HttpContext http)
    {
        // A registry for each scrape, so that a retired node's series end with it.
        var registry = Metrics.NewCustomRegistry();
        var metrics = Metrics.WithCustomRegistry(registry);
        AddCollector(metrics);
        AddNodes(metrics);
        http.Response.ContentType = PrometheusConstants.TextContentTypeWithVersionAndEncoding;
        return registry.CollectAndExportAsTextAsync(http.Response.Body, http.RequestAborted);
    }

    private static double? Seconds(Timestamp? time) => time?.ToMilliseconds() / 1000.0;

    private void AddCollector(MetricFactory metrics)
    {
        var (bytes, free) = (store.MeasureBytes(), store.MeasureFreeBytes());
        metrics.CreateCounter("audit_records_total", "Records ever stored, which is the last position.").IncTo(trail.LastPosition);
        Gauge("audit_ingest_delay_seconds", "The longest time from a change to its record, in the last minute.", meter.Recent().TakeLast(60_000 / IngestMeter.IntervalMilliseconds).Max(sample => sample.WorstDelay.TotalSeconds));
        Gauge("audit_checkpoint_records", "Records that the latest checkpoint covers.", SignedState.Read(store).ToCheckpoint()?.Size ?? 0);
        Gauge("audit_collector_problems", "How many things are wrong with the collector itself.", health.Problems().Count());
        Gauge("audit_store_bytes", "The store's size.", bytes);
        Gauge("audit_store_free_bytes", "Free space on the store's disk.", free);

        var done = metrics.CreateGauge("audit_poll_success_timestamp_seconds", "When a recurring task, such as importing jobs, last succeeded.", "task");
        foreach (var state in poller.States)
        {
            done.WithLabels(state.Name).Set(Seconds(state.DoneAt?.ToStamp()) ?? 0);
        }

        void Gauge(string name, string help, double? value)
        {
            if (value is { } known)
            {
                metrics.CreateGauge(name, help).Set(known);
            }
        }
    }

    private void AddNodes(MetricFactory metrics)
    {
        var nodes = fleet.Nodes().ToList();
        var counts = metrics.CreateGauge("audit_nodes", "Nodes, by health.", "health");
        foreach (var state in Healths.All)
        {
            counts.WithLabels(state).Set(nodes.Count(node => node.Health == state));
        }

        foreach (var (name, help, value) in OfNodes)
        {
            var gauge = metrics.CreateGauge($"audit_node_{name}", help, "server", "hostname");

            // Of two nodes that claim one name, the worse speaks.
            foreach (var node in nodes.DistinctBy(node => (node.Server, node.Hostname)).Where(node => value(node) is not null))
            {
                gauge.WithLabels(node.Server, node.Hostname).Set(value(node)!.Value);
            }
        }
    }
}
