using Microsoft.Extensions.Hosting;

namespace Audit.Agent.Hosting;

/// <summary>Gives memory back to the node once a burst of work is over. The garbage collector keeps it until the next burst, which may be days away.</summary>
internal sealed class MemoryReturner(TimeProvider time) : BackgroundService
{
    /// <summary>More than an idle agent allocates in an interval.</summary>
    private const long BusyBytes = 2 << 20;
    private static readonly TimeSpan Interval = TimeSpan.FromSeconds(3);

    protected override async Task ExecuteAsync(CancellationToken stoppingToken)
    {
        using var timer = new PeriodicTimer(Interval, time);
        for (var (allocated, wasBusy) = (0L, false); await timer.WaitForNextTickAsync(stoppingToken);)
        {
            var isBusy = GC.GetTotalAllocatedBytes() - allocated > BusyBytes;
            if (wasBusy && !isBusy)
            {
                GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
            }

            (allocated, wasBusy) = (GC.GetTotalAllocatedBytes(), isBusy);
        }
    }
}
