using Audit.Agent.Spooling;
using Audit.Agent.Witnessing;
using Audit.Commands;
using Audit.Events;
using Audit.V1;
using Google.Protobuf;
using Grpc.Core;

namespace Audit.Agent.Delivery;

/// <summary>
/// One connection to the collector.
/// <code>
/// agent                              collector
///   hello (spool id)       ------>   1. looks up the spool's cursor
///   2. resumes from it     &lt;------   welcome (cursor)
///   3. batch, batch, ...   ------>   4. stores events and cursor in one transaction, and syncs
///   5. may trim them       &lt;------   acknowledged (cursor)
/// </code>
/// The spool is never the judge of what arrived. Whatever is lost in between, the next welcome says where to go on,
/// and an event that is sent twice is stored once, by its id.
/// </summary>
internal sealed class DeliveryStream(AsyncDuplexStreamingCall<DeliverRequest, DeliverResponse> call, SpoolKeeper spool, int opening, Heartbeats heartbeats, Witness witness, TimeProvider time)
{
    private static readonly TimeSpan WelcomeTimeout = TimeSpan.FromSeconds(30);
    private static readonly TimeSpan LookInterval = TimeSpan.FromSeconds(1);

    private readonly Queue<Mark> _inFlight = new();
    private Mark _sent;

    public async Task GreetAsync(ObjectRef server, SpoolHeader header, CancellationToken cancellation)
    {
        var hello = new Hello { SpoolId = header.Id, Server = server.Id, Hostname = server.Name, Version = CommandRunner.Version };
        await SendAsync(new DeliverRequest { Hello = hello }, cancellation).WaitAsync(WelcomeTimeout, time, cancellation);
        var welcome = (await ReceiveAsync(cancellation).WaitAsync(WelcomeTimeout, time, cancellation)).Welcome ?? throw new IOException("The collector sent no welcome.");
        _sent = await spool.UseAsync(opening, open =>
        {
            var (stored, trimmed) = (welcome.Cursor?.Sequence ?? 0, open.Header.Trimmed.Sequence);
            if (stored < trimmed)
            {
                var from = welcome.StoredAt is { } at && at.IsValid() ? at.ToDateTimeOffset() : header.CreatedAt;
                var reason = $"The collector lacks {trimmed - stored} event(s) that it once acknowledged, and the agent no longer keeps them.";
                open.Commit([Gaps.Create(server, from, open.Header.TrimmedThrough, reason, eventsLost: true).ToByteString()], [], time.GetUtcNow());
            }

            return open.Resume(welcome.Cursor);
        });
    }

    /// <summary>Delivers until the connection fails, or the time comes to renew the certificate.</summary>
    public async Task RunAsync(DateTimeOffset? until, Action acknowledged, CancellationToken cancellation)
    {
        var receiving = ReceiveAsync(cancellation);
        while (!(time.GetUtcNow() > until))
        {
            var changed = spool.Changed.Next;
            if (receiving.IsCompleted)
            {
                await TakeAsync(await receiving);
                acknowledged();
                receiving = ReceiveAsync(cancellation);
            }
            else if (await heartbeats.NextAsync(opening) is { } heartbeat)
            {
                await SendAsync(new DeliverRequest { Heartbeat = heartbeat }, cancellation);
            }
            else if (_inFlight.Count < Limits.BatchesInFlight && (spool.Status.Opening != opening || spool.Status.Header?.Last != _sent))
            {
                await SendAsync(new DeliverRequest { Batch = await spool.UseAsync(opening, ReadBatch) }, cancellation);
            }
            else
            {
                await ((Task)Task.WhenAny(receiving, changed).WaitAsync(LookInterval, time, cancellation)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
                cancellation.ThrowIfCancellationRequested();
            }
        }
    }

    /// <summary>Joins small stored batches, as a quiet node leaves after an outage, into one message.</summary>
    private Batch ReadBatch(Spool open)
    {
        var (batch, start) = (new Batch(), _sent);
        foreach (var stored in open.ReadAfter(start).TakeWhile(next => next.End.Sequence - start.Sequence <= Limits.BatchEvents))
        {
            batch.MergeFrom(stored.Events.Span);
            _sent = stored.End;
            if (_sent.Offset - start.Offset > Limits.BatchBytes)
            {
                break;
            }
        }

        _inFlight.Enqueue(_sent);
        batch.Cursor = new Cursor { Sequence = _sent.Sequence, Token = _sent.Token };
        return batch;
    }

    /// <summary>Any other kind of message comes from a newer collector, and is not for this agent.</summary>
    private async Task TakeAsync(DeliverResponse response)
    {
        if (response.Offer is { } offer)
        {
            witness.Consider(offer);
        }
        else if (response.Acknowledged is { } cursor)
        {
            witness.HasDelivered = true;
            var mark = _inFlight.TryDequeue(out var oldest) && (oldest.Sequence, oldest.Token) == (cursor.Sequence, cursor.Token)
                ? oldest
                : throw new IOException("The collector acknowledged a batch that is not the oldest in flight.");
            await spool.UseAsync(opening, open => open.Acknowledge(mark));
        }
    }

    private async Task SendAsync(DeliverRequest request, CancellationToken cancellation)
    {
        try
        {
            await call.RequestStream.WriteAsync(request, cancellation);
        }
        catch (InvalidOperationException error)
        {
            throw new IOException("The stream has ended.", error);
        }
    }

    private async Task<DeliverResponse> ReceiveAsync(CancellationToken cancellation) =>
        await call.ResponseStream.MoveNext(cancellation) ? call.ResponseStream.Current : throw new IOException("The collector ended the stream.");
}
