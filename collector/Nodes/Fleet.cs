using Audit.Collector.Indexing;
using Audit.Collector.Queries;
using Audit.Events;
using Audit.V1;

namespace Audit.Collector.Nodes;

/// <summary>Answers for the nodes as a whole: how each is doing, and how complete the trail is.</summary>
internal sealed class Fleet(NodeRegistry registry, Trail trail, TimeProvider time)
{
    private const int MostGaps = 10_000;
    private const int MostNamed = 20;

    /// <summary>Worst first.</summary>
    public IEnumerable<Node> Nodes()
    {
        var now = time.GetUtcNow();
        var recent = Search.AllOf(new Term(Field.Action, Actions.AuditGap)) with { Since = (now - NodeHealth.GapMemory).ToUnixTimeMilliseconds() };
        var gaps = trail.NewestFirst(recent).Take(MostGaps).Select(gap => (gap.Server, gap.OccurredAt, gap.Reason)).ToLookup(gap => gap.Server);
        var nodes = registry.Current();
        var servers = nodes.CountBy(node => node.Server).ToDictionary();
        foreach (var node in nodes)
        {
            if (gaps[node.Server].ToList() is [var last, ..] all)
            {
                (node.Gaps, node.LastGapAt, node.LastGapReason) = (all.Count, last.OccurredAt, Texts.Shorten(last.Reason, Limits.TextLength));
            }

            NodeHealth.Judge(node, servers[node.Server] > 1, now);
        }

        return nodes
            .OrderBy(node => Healths.All.IndexOf(node.Health))
            .ThenBy(node => !NodeHealth.IsBehind(node, now))
            .ThenBy(node => node.Hostname, StringComparer.Ordinal)
            .ThenBy(node => node.SpoolId, StringComparer.Ordinal);
    }

    /// <summary>Ask before reading the events: what a node vouches for is then sure to be in the answer.</summary>
    public Completeness CompletenessOf(ResolvedFilter filter)
    {
        var now = time.GetUtcNow();
        var concerned = registry.Current()
            .Where(node => filter.Servers?.Contains(Term.Normalize(node.Server)) != false)
            .OrderBy(Through)
            .ToList();
        var behind = concerned.FindAll(node => NodeHealth.IsBehind(node, now) && Through(node) < filter.Search.Until);
        behind.ForEach(node => NodeHealth.Judge(node, sharesServer: false, now));
        return new Completeness
        {
            CompleteThrough = concerned.FirstOrDefault()?.Heartbeat?.CompleteThrough,
            Behind = { behind.Take(MostNamed) },
            BehindCount = behind.Count,
        };

        static long Through(Node node) => node.Heartbeat?.CompleteThrough?.ToMilliseconds() ?? -1;
    }
}
