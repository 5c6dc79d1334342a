using System.Data.Common;
using System.Threading.Channels;
using Audit.Collector.Hosting;
using Audit.Collector.Indexing;
using Audit.Collector.Storage;
using Audit.V1;
using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace Audit.Collector.Ingest;

/// <summary>What one caller adds to a commit. An event whose id is stored already is left out.</summary>
internal sealed record Addition(IEnumerable<Event> Events, IReadOnlyList<Document> Documents)
{
    public static Addition None { get; } = new([], []);
}

/// <summary>
/// This collector's one writer of the log. Whatever is submitted while it syncs goes into its next commit, so a busy
/// fleet shares each sync. A write that fails is tried again until it succeeds, and nothing is acknowledged meanwhile.
/// </summary>
internal sealed partial class Appender(IStore store, EventIndex index, CollectorOptions options, TimeProvider time, ILogger<Appender> logger)
    : BackgroundService, IHealthCheck
{
    private const int GroupSubmissions = 64;
    private static readonly TimeSpan RetryDelay = TimeSpan.FromSeconds(1);

    private readonly Channel<Submission> _queue = Channel.CreateBounded<Submission>(new BoundedChannelOptions(2 * GroupSubmissions) { SingleReader = true });
    private readonly LogWriter _writer = new(store, time);

    // Held until the drafts are in the queue, so that a crowd of waiting agents costs only the bytes that they sent.
    private readonly SemaphoreSlim _drafting = new(Environment.ProcessorCount);

    /// <summary>Why the store cannot be written, or null.</summary>
    public string? Problem { get; private set; }

    /// <summary>Waits for room in the queue, which fixes the order, and returns a task that ends when the addition is synced.</summary>
    /// <param name="addition">What to store.</param>
    /// <param name="era">If given, it is refused in any other era: a cursor must not vouch for batches that a failover lost.</param>
    /// <param name="cancellation">Ends the wait, but not the write.</param>
    public async ValueTask<Task> SubmitAsync(Addition addition, long? era, CancellationToken cancellation)
    {
        await _drafting.WaitAsync(cancellation);
        try
        {
            var drafted = Draft(addition);
            return await SubmitAsync(
                new Submission(transaction => era is null || era == transaction.Head.Era ? drafted : throw RefusalException.FailedOver(), IsAlone: false),
                cancellation);
        }
        finally
        {
            _drafting.Release();
        }
    }

    public async Task AppendAsync(IEnumerable<Event> events, IReadOnlyList<Document> documents, CancellationToken cancellation) =>
        await await SubmitAsync(new Addition(events, documents), null, cancellation);

    /// <summary>Decides what to store while no collector can write, so what it has read still holds. It may be run more than once, and may refuse.</summary>
    public async Task TransactAsync(Func<IStoreTransaction, Addition> decide, CancellationToken cancellation) =>
        await await SubmitAsync(new Submission(transaction => Draft(decide(transaction)), IsAlone: true), cancellation);

    /// <summary>Ends once the writer has taken a turn, or is found waiting for its store, which a restart would not mend.</summary>
    public async Task ProbeAsync(CancellationToken cancellation)
    {
        for (var turn = Problem is null ? AppendAsync([], [], cancellation) : null; turn is { IsCompleted: false } && Problem is null;)
        {
            await Task.WhenAny(turn, Task.Delay(RetryDelay, time, cancellation));
        }
    }

    public Task<HealthCheckResult> CheckHealthAsync(HealthCheckContext context, CancellationToken cancellationToken) =>
        Task.FromResult(Problem is null ? HealthCheckResult.Healthy() : HealthCheckResult.Unhealthy());

    protected override async Task ExecuteAsync(CancellationToken stoppingToken)
    {
        var indexing = Task.CompletedTask;
        try
        {
            while (await _queue.Reader.WaitToReadAsync(stoppingToken))
            {
                var group = new List<Submission>();
                while (group.Count < GroupSubmissions && _queue.Reader.TryPeek(out var next) && (group.Count == 0 || !(next.IsAlone || group[0].IsAlone)))
                {
                    group.Add(await _queue.Reader.ReadAsync(stoppingToken));
                }

                var (head, stored) = (default(Head), new List<IndexEntry>());
                await InsistAsync(() => (head, stored) = Commit(group), stoppingToken);

                // While more is waiting, one commit is indexed as the next is made.
                await indexing;
                indexing = Task.Run(() => IndexAsync(head, stored, group, stoppingToken), CancellationToken.None);
                if (_queue.Reader.Count == 0)
                {
                    await indexing;
                }
            }
        }
        finally
        {
            await indexing;
        }
    }

    private static Drafted Decide(Submission submission, IStoreTransaction transaction)
    {
        try
        {
            return submission.Stored.Task.IsCompleted ? new([], []) : submission.Decide(transaction);
        }
        catch (RefusalException refusal)
        {
            submission.Stored.SetException(refusal);
            return new([], []);
        }
    }

    private Drafted Draft(Addition addition) => new([.. addition.Events.Select(e => new Draft(e, options.ProjectTag))], addition.Documents);

    private async ValueTask<Task> SubmitAsync(Submission submission, CancellationToken cancellation)
    {
        await _queue.Writer.WriteAsync(submission, cancellation);
        return submission.Stored.Task.WaitAsync(cancellation);
    }

    private (Head Before, List<IndexEntry> Stored) Commit(List<Submission> group)
    {
        using var transaction = store.Begin();
        var drafted = group.ConvertAll(submission => Decide(submission, transaction));
        return (transaction.Head, _writer.Commit(transaction, [.. drafted.SelectMany(one => one.Drafts)], drafted.SelectMany(one => one.Documents)));
    }

    private async Task IndexAsync(Head head, List<IndexEntry> stored, List<Submission> group, CancellationToken cancellation)
    {
        await InsistAsync(() => index.Add(head, stored), cancellation);
        group.ForEach(submission => submission.Stored.TrySetResult());
        await InsistAsync(index.StoreFullSegments, cancellation);
    }

    private async Task InsistAsync(Action write, CancellationToken cancellation)
    {
        var failed = false;
        while (true)
        {
            try
            {
                write();
                break;
            }
            catch (DbException error)
            {
                if (Problem is null)
                {
                    LogCannotWrite(error.Message);
                }

                (Problem, failed) = (error.Message, true);
                await Task.Delay(RetryDelay, time, cancellation);
            }
        }

        if (failed)
        {
            Problem = null;
            LogWritingAgain();
        }
    }

    [LoggerMessage(100, LogLevel.Error, "Cannot write to the store, so nothing is acknowledged and agents keep their events: {Reason}")]
    private partial void LogCannotWrite(string reason);

    [LoggerMessage(101, LogLevel.Information, "The store can be written again")]
    private partial void LogWritingAgain();

    private sealed record Drafted(List<Draft> Drafts, IReadOnlyList<Document> Documents);

    private sealed record Submission(Func<IStoreTransaction, Drafted> Decide, bool IsAlone)
    {
        public TaskCompletionSource Stored { get; } = new(TaskCreationOptions.RunContinuationsAsynchronously);
    }
}
