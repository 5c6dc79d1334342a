using Audit.Events;
using Audit.V1;

namespace Audit.Collector.Nodes;

/// <summary>Health means that events are being delivered, not merely that an agent is connected.</summary>
internal static class NodeHealth
{
    /// <summary>How long a gap keeps its node degraded.</summary>
    public static readonly TimeSpan GapMemory = TimeSpan.FromHours(24);

    private static readonly TimeSpan Silence = TimeSpan.FromSeconds(30);
    private static readonly TimeSpan Lag = TimeSpan.FromSeconds(60);
    private static readonly TimeSpan Renewal = TimeSpan.FromDays(7);

    public static bool IsSilent(Node node, DateTimeOffset now) => !node.Connected || now - node.LastSeenAt.ToDateTimeOffset() > Silence;

    public static bool Disputes(Node node) => node.Heartbeat?.Testimony?.Dispute.Length > 0;

    /// <summary>Whether it may hold events that a reader would expect to see by now.</summary>
    public static bool IsBehind(Node node, DateTimeOffset now) =>
        IsSilent(node, now) || node.Heartbeat?.CompleteThrough is not { } through || (node.Heartbeat.Clock - through).ToTimeSpan() > Lag;

    public static void Judge(Node node, bool sharesServer, DateTimeOffset now)
    {
        node.Problems.AddRange(Problems(node, sharesServer, now));
        node.Health = IsSilent(node, now) ? Healths.Silent : node.Problems.Count > 0 ? Healths.Degraded : Healths.Healthy;
    }

    private static IEnumerable<Problem> Problems(Node node, bool sharesServer, DateTimeOffset now)
    {
        var heartbeat = node.Heartbeat ?? new Heartbeat();
        if (IsSilent(node, now))
        {
            yield return Problem($"Not heard from since {Times.Format(node.LastSeenAt)}.", "Run 'audit-agent doctor' on the node. If it is gone for good, retire it.");
        }

        if (heartbeat.Testimony is { Dispute: { Length: > 0 } dispute })
        {
            yield return Problem(dispute, "If the collector was restored, run 'auditctl acknowledge'. If not, treat it as tampering.");
        }

        foreach (var source in heartbeat.Sources.Where(source => source.Problem.Length > 0))
        {
            yield return Problem($"{source.Name}: {source.Problem}", "'audit-agent doctor' on the node says how to mend it.");
        }

        if (heartbeat.OldestUnsentAt is { } oldest && (heartbeat.Clock - oldest).ToTimeSpan() is var age && age > Lag)
        {
            yield return Problem($"{heartbeat.Backlog} events are unsent, the oldest for {Times.Format(age)}.", "They are safe in its spool. Check the link, and the collector's disk.");
        }

        if (node.Gaps > 0)
        {
            yield return Problem($"A gap ended at {Times.Format(node.LastGapAt)}: {node.LastGapReason}", "Look for what it hides in the node's own logs. This clears after a day.");
        }

        if (TimeSpan.FromMilliseconds(node.ClockSkewMs) is var skew && skew.Duration() > Limits.ClockSkew)
        {
            yield return Problem($"Its clock is {Times.Format(skew)} {(skew > TimeSpan.Zero ? "ahead of" : "behind")} the collector's.", "Check NTP. Its events carry its own time.");
        }

        if (node.CertificateExpiresAt is { } expiry && expiry.ToDateTimeOffset() < now + Renewal)
        {
            yield return Problem($"Its certificate has not been renewed, and runs out at {Times.Format(expiry)}.", "It renews itself while it is connected. After that time, enrol it again.");
        }

        if (sharesServer)
        {
            yield return Problem("Another node reports the same server UUID.", "Give one of them a UUID of its own, or retire the one that is gone.");
        }
    }

    private static Problem Problem(string reason, string remedy) => new() { Reason = reason, Remedy = remedy };
}
