using System.Runtime.CompilerServices;

namespace Audit.Agent.Sources;

internal static class Ticking
{
    private static readonly TimeSpan Interval = TimeSpan.FromSeconds(5);

    /// <summary>
    /// Yields a stream's items, and a tick every few seconds however busy or silent it is. A tick's
    /// function says whether the stream is still waiting for its next item.
    /// </summary>
    public static async IAsyncEnumerable<(T Item, Func<bool>? TickIsIdle)> WithTicks<T>(
        this IAsyncEnumerable<T> stream, TimeProvider time, [EnumeratorCancellation] CancellationToken cancellation)
    {
        using var ended = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        await using var items = stream.GetAsyncEnumerator(ended.Token);
        var (tick, next) = (Task.Delay(Interval, time, ended.Token), Task.FromResult(false));
        try
        {
            while (true)
            {
                next = items.MoveNextAsync().AsTask();
                while (tick.IsCompleted || (!next.IsCompleted && await Task.WhenAny(next, tick) == tick))
                {
                    await tick;
                    yield return (default!, () => !next.IsCompleted);
                    tick = Task.Delay(Interval, time, ended.Token);
                }

                if (!await next)
                {
                    break;
                }

                yield return (items.Current, null);
            }
        }
        finally
        {
            // An enumerator cannot be disposed in the middle of a read.
            await ended.CancelAsync();
            await ((Task)next).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }
}
