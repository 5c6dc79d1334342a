using System.Net.WebSockets;
using System.Threading.Channels;
using Audit.Agent.Files;
using Audit.Transport;

namespace Audit.Agent.Sources;

/// <summary>Keeps a source connected, and reads ahead of the recorder: vminfod holds what is unread in its own memory.</summary>
internal sealed class SourcePump : IAsyncDisposable
{
    private static readonly TimeSpan LongestBackoff = TimeSpan.FromSeconds(3);

    private readonly Channel<Report> _reports = Channel.CreateBounded<Report>(new BoundedChannelOptions(192) { SingleReader = true, SingleWriter = true });
    private readonly CancellationTokenSource _stop = new();
    private readonly Task _running;

    public SourcePump(IInstanceSource source, SourceCursor? cursor, TimeProvider time) => _running = Task.Run(() => RunAsync(source, cursor, time));

    /// <summary>Fails if the source fails in a way that reconnecting cannot mend.</summary>
    public ChannelReader<Report> Reports => _reports.Reader;

    public async ValueTask DisposeAsync()
    {
        await _stop.CancelAsync();
        await _running;
        _stop.Dispose();
    }

    private async Task RunAsync(IInstanceSource source, SourceCursor? cursor, TimeProvider time)
    {
        var backoff = new Backoff(LongestBackoff, time);
        try
        {
            while (true)
            {
                var (problem, started) = ("The connection ended.", time.GetTimestamp());
                try
                {
                    await foreach (var report in source.ReadAsync(cursor, _stop.Token))
                    {
                        await _reports.Writer.WriteAsync(report, _stop.Token);
                        cursor = report.Cursor ?? cursor;
                    }
                }
                catch (Exception error) when (error is IOException or HttpRequestException or WebSocketException or TimeoutException or NodeUnreachableException or OperationCanceledException && !_stop.IsCancellationRequested)
                {
                    problem = error is TimeoutException or OperationCanceledException ? "It does not answer." : error.GetBaseException().Message;
                }

                await _reports.Writer.WriteAsync(new Disconnected(time.GetUtcNow(), problem), _stop.Token);
                if (time.GetElapsedTime(started) > LongestBackoff / 3)
                {
                    backoff.Reset();
                }

                await backoff.WaitAsync(_stop.Token);
            }
        }
        catch (Exception error)
        {
            _reports.Writer.Complete(error);
        }
    }
}
