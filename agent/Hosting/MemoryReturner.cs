using Microsoft.Extensions.Hosting;

namespace Audit.Agent.Hosting;

/// <summary>Gives memory back to the node while the agent is quiet. The garbage collector would keep it for the next burst, which may be days away.</summary>
internal sealed class MemoryReturner(TimeProvider time) : BackgroundService
{
    /// <summary>More than an idle agent allocates in an interval.</summary>
    private const long Little = 1 << 20;
    private static readonly TimeSpan Interval = TimeSpan.FromSeconds(3);

    protected override async Task ExecuteAsync(CancellationToken stoppingToken)
    {
        using var timer = new PeriodicTimer(Interval, time);
        for (var (seen, collected) = (0L, 0L); await timer.WaitForNextTickAsync(stoppingToken);)
        {
            var allocated = GC.GetTotalAllocatedBytes();
            if (allocated - seen < Little && allocated - collected > Little)
            {
                GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
                collected = allocated;
            }

            seen = allocated;
        }
    }
}
