using Audit.Agent.Files;
using Audit.Agent.Sources;
using Audit.Agent.Spooling;
using Audit.Events;
using Audit.V1;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;

namespace Audit.Agent.Recording;

/// <summary>The agent's main loop: read, fold, commit. Whatever it has read is on disk before it waits for anything.</summary>
internal sealed partial class Recorder(NodeParts node, SpoolKeeper spool, TimeProvider time, ILogger<Recorder> logger) : BackgroundService
{
    private const int RoundReports = 256;
    private static readonly TimeSpan BusyInterval = TimeSpan.FromMilliseconds(100);
    private static readonly TimeSpan IdleInterval = TimeSpan.FromMilliseconds(500);

    public Progress Progress { get; private set; } = new(0, 0, null, TimeSpan.Zero, []);

    /// <summary>Ends once a round has been made, or there is a known reason for making none.</summary>
    public async Task ProbeAsync(CancellationToken cancellation)
    {
        for (var before = Progress; ReferenceEquals(Progress, before) && spool.Status.Full is null;)
        {
            await Task.Delay(IdleInterval, time, cancellation);
        }
    }

    protected override async Task ExecuteAsync(CancellationToken stoppingToken)
    {
        string? pause = null;
        while (!stoppingToken.IsCancellationRequested)
        {
            // With no room, the source is let go rather than events dropped. Its log holds them meanwhile.
            var status = await spool.WaitAsync(status => (pause = status.Full ?? pause) is null || status.Full is null, stoppingToken);
            try
            {
                var ledger = new Ledger(node, await spool.UseAsync(status.Opening, open => open.ReadStates()), time);
                if (pause is not null)
                {
                    ledger.NoteGap($"Recording was paused. {pause} Changes in this time are recorded as far as the node's logs and states still show them.");
                    pause = null;
                }

                await RecordAsync(ledger, status.Opening, stoppingToken);
            }
            catch (SpoolReopenedException)
            {
                // The cursors in the spool say what must be read again.
            }
            catch (NodeUnreachableException error)
            {
                Publish(Progress with { Sources = [new() { Name = node.Source.Name, Problem = error.Message }] });
                await Task.Delay(2 * IdleInterval, time, stoppingToken);
            }
        }
    }

    private async Task RecordAsync(Ledger ledger, int opening, CancellationToken stopping)
    {
        await using var source = new SourcePump(node.Source, ledger.Cursor, time);
        var reports = new List<Report>();
        var (lastThorough, available) = (time.GetTimestamp(), Task.FromResult(true));
        var (lastCommit, committing) = (time.GetTimestamp(), Task.CompletedTask);
        while (spool.Status is { Full: null } status && status.Opening == opening)
        {
            var interval = ledger.HasMore ? TimeSpan.Zero : ledger.OldestUnsettled is null ? IdleInterval : BusyInterval;
            if (available.IsCompleted && await available)
            {
                available = source.Reports.WaitToReadAsync(CancellationToken.None).AsTask();
            }

            await ((Task)available.WaitAsync(interval, time, stopping)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            for (reports.Clear(); !ledger.HasMore && reports.Count < RoundReports && source.Reports.TryRead(out var report);)
            {
                reports.Add(report);
            }

            var thorough = stopping.IsCancellationRequested || time.GetElapsedTime(lastThorough) >= 2 * BusyInterval;
            lastThorough = thorough ? time.GetTimestamp() : lastThorough;
            await ledger.AdvanceAsync(reports, thorough);
            if (stopping.IsCancellationRequested)
            {
                await committing;
                ledger.NoteOrderlyStop();
                await CommitAsync(ledger, opening);
                return;
            }

            // A commit stores each instance that it touches whole, so rounds that follow without a wait share one, and go on while it syncs.
            var isFlooded = source.Reports.TryPeek(out _);
            if (!isFlooded || ledger.HasMore || time.GetElapsedTime(lastCommit) >= 2 * BusyInterval)
            {
                await committing;
                (committing, lastCommit) = (CommitAsync(ledger, opening), time.GetTimestamp());
            }

            if (!isFlooded)
            {
                await committing;
            }
        }
    }

    /// <summary>It takes all that it needs from the ledger before its first wait.</summary>
    private async Task CommitAsync(Ledger ledger, int opening)
    {
        var progress = new Progress(opening, 0, ledger.SettledThrough, ledger.ClockOffset, ledger.Sources);
        if (ledger.TakeEntry() is { } entry)
        {
            await spool.UseAsync(opening, open =>
            {
                open.Commit(entry.Events, entry.States, time.GetUtcNow());
                if (entry.IsFirst)
                {
                    // Otherwise a spool that loses its log would pass for a new one, and nothing would be replayed or missed.
                    open.Checkpoint();
                }
            });
        }

        Publish(progress with { Sequence = spool.Status.Header?.Last.Sequence ?? long.MaxValue });
    }

    private void Publish(Progress progress)
    {
        foreach (var source in progress.Sources.Where(source => source.Problem != (Progress.Sources.FirstOrDefault(known => known.Name == source.Name)?.Problem ?? "")))
        {
            LogChange(source);
        }

        Progress = progress;
    }

    private void LogChange(SourceState source)
    {
        if (source.Problem.Length > 0)
        {
            LogProblem(source.Name, Texts.Printable(source.Problem));
        }
        else
        {
            LogWorking(source.Name);
        }
    }

    [LoggerMessage(200, LogLevel.Warning, "{Source}: {Problem}")]
    private partial void LogProblem(string source, string problem);

    [LoggerMessage(201, LogLevel.Information, "{Source} works again")]
    private partial void LogWorking(string source);
}
