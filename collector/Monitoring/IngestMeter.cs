using Audit.Collector.Indexing;

namespace Audit.Collector.Monitoring;

/// <summary>The records stored in one interval.</summary>
/// <param name="Start">In epoch milliseconds.</param>
/// <param name="Records">How many.</param>
/// <param name="WorstDelay">The longest time from a change on a node to its record.</param>
internal readonly record struct IngestSample(long Start, int Records, TimeSpan WorstDelay);

/// <summary>How fast and how promptly records arrive, at this collector and any other on its store.</summary>
internal sealed class IngestMeter(EventIndex index, TimeProvider time) : IHostedService
{
    public const int IntervalMilliseconds = 10_000;

    private const int Intervals = 60;

    private readonly IngestSample[] _samples = new IngestSample[Intervals];
    private readonly Lock _lock = new();

    /// <summary>The last ten minutes, oldest first.</summary>
    public List<IngestSample> Recent()
    {
        var first = (time.GetUtcNow().ToUnixTimeMilliseconds() / IntervalMilliseconds) - Intervals + 1;
        lock (_lock)
        {
            return [.. Enumerable.Range(0, Intervals).Select(offset => SampleOf(first + offset))];
        }
    }

    public Task StartAsync(CancellationToken cancellationToken)
    {
        index.Indexed += Count;
        return Task.CompletedTask;
    }

    public Task StopAsync(CancellationToken cancellationToken)
    {
        index.Indexed -= Count;
        return Task.CompletedTask;
    }

    private void Count(IndexEntry record)
    {
        var delay = record.IsPrompt ? TimeSpan.FromMilliseconds(record.RecordedAt - record.Hit.Time) : TimeSpan.Zero;
        var interval = record.RecordedAt / IntervalMilliseconds;
        lock (_lock)
        {
            if (SampleOf(interval) is var sample && sample.Start >= _samples[interval % Intervals].Start)
            {
                _samples[interval % Intervals] = new(sample.Start, sample.Records + 1, delay > sample.WorstDelay ? delay : sample.WorstDelay);
            }
        }
    }

    private IngestSample SampleOf(long interval) =>
        _samples[interval % Intervals] is var sample && sample.Start == interval * IntervalMilliseconds ? sample : new(interval * IntervalMilliseconds, 0, TimeSpan.Zero);
}
