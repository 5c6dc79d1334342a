using System.Text.Json;
using Audit.Collector.Storage;
using Audit.Collector.Triton;
using Audit.Events;

namespace Audit.Collector.Cluster;

/// <summary>How one of the collector's recurring tasks is doing.</summary>
/// <param name="Name">Such as "workflow jobs".</param>
/// <param name="DoneAt">When it last succeeded.</param>
/// <param name="Problem">Why the last try failed, or null.</param>
/// <param name="Progress">How far a long import has come, or null.</param>
internal sealed record PollState(string Name, DateTimeOffset? DoneAt = null, string? Problem = null, string? Progress = null);

/// <summary>Repeats a task, outlasts its failures, and stores how it is doing, so that every collector can say.</summary>
internal sealed partial class Poller(IStore store, Tenure tenure, TimeProvider time, ILogger<Poller> logger)
{
    private const string Kind = "poll";

    /// <summary>A state that only says "still fine" is stored no more often than this.</summary>
    private static readonly TimeSpan Freshness = TimeSpan.FromSeconds(5);

    public IEnumerable<PollState> States =>
        store.ReadDocuments(Kind).Select(body => JsonSerializer.Deserialize<PollState>(body)!).OrderBy(state => state.Name, StringComparer.Ordinal);

    /// <summary>Runs until the poll returns false.</summary>
    public async Task RunAsync(string name, TimeSpan interval, Func<Task<bool>> poll, CancellationToken cancellation)
    {
        using var timer = new PeriodicTimer(interval, time);
        do
        {
            var (again, problem) = (true, (string?)null);
            try
            {
                again = await poll();
            }
            catch (Exception error) when (error is TritonException or IOException or UnauthorizedAccessException)
            {
                problem = error.Message;
            }

            if (!again)
            {
                await ForgetAsync([name], cancellation);
                return;
            }

            var (stored, now) = (store.ReadJson<PollState>(Kind, name) ?? new(name), time.GetUtcNow());
            if (problem != stored.Problem || (problem is null && !(now - stored.DoneAt < Freshness)))
            {
                await SaveAsync(problem is null ? new(name, now) : stored with { Problem = problem }, cancellation);
            }
        }
        while (await timer.WaitForNextTickAsync(cancellation));
    }

    public Task ReportAsync(string name, string progress, CancellationToken cancellation) => SaveAsync(new(name, time.GetUtcNow(), Progress: progress), cancellation);

    /// <summary>For a new leader, whose settings may name other tasks than the last one's.</summary>
    public Task ForgetAsync(IEnumerable<string> names, CancellationToken cancellation) => tenure.AppendAsync([], [.. names.Select(name => new Document(Kind, name, null))], cancellation);

    private Task SaveAsync(PollState state, CancellationToken cancellation)
    {
        if (state.Problem is not null)
        {
            LogFailing(state.Name, Texts.Printable(state.Problem));
        }
        else if (state.Progress is not null)
        {
            LogProgress(state.Name, state.Progress);
        }

        return tenure.AppendAsync([], [Stores.Json(Kind, state.Name, state)], cancellation);
    }

    [LoggerMessage(200, LogLevel.Warning, "{Name}: failed, and will keep trying: {Reason}")]
    private partial void LogFailing(string name, string reason);

    [LoggerMessage(201, LogLevel.Information, "{Name}: {Progress}")]
    private partial void LogProgress(string name, string progress);
}
