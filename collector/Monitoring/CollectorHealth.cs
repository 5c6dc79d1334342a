using Audit.Collector.Cluster;
using Audit.Collector.Ingest;
using Audit.Collector.Integrity;
using Audit.Collector.Storage;
using Audit.V1;

namespace Audit.Collector.Monitoring;

/// <summary>What is wrong with the collector itself.</summary>
internal sealed class CollectorHealth(IStore store, Appender appender, Signer signer, Poller poller)
{
    private const long LowDiskBytes = 256 << 20;

    public IEnumerable<Problem> Problems()
    {
        if (appender.Problem is { } writing)
        {
            yield return new() { Reason = $"The collector cannot write to its store: {writing}", Remedy = "Check its disk or database. Agents keep their events until it can." };
        }

        if (signer.Problem is { } signing)
        {
            yield return new() { Reason = signing, Remedy = "Run 'audit-collector check'. If the store was restored, run 'auditctl acknowledge'." };
        }

        if (store.MeasureFreeBytes() is < LowDiskBytes and var free)
        {
            yield return new() { Reason = $"The store's disk has {free >> 20} MiB free.", Remedy = "Make room, or set --retention with an --archive on another disk." };
        }

        foreach (var state in poller.States.Where(state => state.Problem is not null))
        {
            yield return new() { Reason = $"{state.Name}: {state.Problem}", Remedy = "The collector keeps trying, and goes on from where it stopped." };
        }
    }
}
