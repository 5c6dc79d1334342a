using System.Threading.Channels;
using Audit.Collector.Access;
using Audit.Collector.Cluster;
using Audit.Collector.Hosting;
using Audit.Collector.Integrity;
using Audit.Collector.Nodes;
using Audit.Collector.Storage;
using Audit.Events;
using Audit.V1;
using Google.Protobuf;
using Grpc.Core;

namespace Audit.Collector.Ingest;

/// <summary>The collector's end of an agent's stream. It keeps reading batches while earlier ones are being synced.</summary>
[Allow(Roles.Agent)]
internal sealed class IngestRpc(IStore store, Appender appender, NodeRegistry nodes, Signer signer, TimeProvider time, IHostApplicationLifetime lifetime)
    : IngestService.IngestServiceBase
{
    private const string CursorKind = "cursor";

    public override async Task Deliver(IAsyncStreamReader<DeliverRequest> requestStream, IServerStreamWriter<DeliverResponse> responseStream, ServerCallContext context)
    {
        using var ended = CancellationTokenSource.CreateLinkedTokenSource(context.CancellationToken, lifetime.ApplicationStopping);
        var hello = await requestStream.MoveNext(ended.Token) ? requestStream.Current.Hello : null;
        if (hello is not { SpoolId.Length: > 0 and <= Limits.IdLength, Server.Length: > 0 and <= Limits.IdLength, Hostname.Length: <= Limits.TextLength, Version.Length: <= Limits.TextLength })
        {
            throw new RefusalException($"A stream starts with a hello that names a spool and a server, each in at most {Limits.IdLength} characters.");
        }

        var http = context.GetHttpContext();
        var enrolled = Actor.Of(http).Credential?.Server;
        if (enrolled is not null && enrolled != hello.Server)
        {
            throw new RefusalException($"This certificate belongs to the server {enrolled}, not to {hello.Server}. Enrol the node again.", StatusCode.PermissionDenied);
        }

        using var connection = await nodes.ConnectAsync(hello, http.Connection.ClientCertificate?.NotAfter);
        var era = store.ReadHead().Era;
        var welcome = store.ReadDocument(CursorKind, NodeRegistry.KeyOf(hello.Server, hello.SpoolId)) is { } saved ? Welcome.Parser.ParseFrom(saved) : new Welcome();
        await responseStream.WriteAsync(new DeliverResponse { Welcome = welcome }, ended.Token);

        var sender = new Sender(hello, IsProven: enrolled is not null, era);
        var answers = Channel.CreateBounded<(Task Due, DeliverResponse Response)>(Limits.BatchesInFlight);
        Task[] halves = [AnswerAsync(answers.Reader, responseStream, ended.Token), ReadAsync(requestStream, sender, connection, answers.Writer, ended.Token)];
        try
        {
            await halves.FailFastAsync();
        }
        finally
        {
            await ended.CancelAsync();
            await Task.WhenAll(halves).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    private static async Task AnswerAsync(ChannelReader<(Task Due, DeliverResponse Response)> answers, IServerStreamWriter<DeliverResponse> responses, CancellationToken cancellation)
    {
        await foreach (var (due, response) in answers.ReadAllAsync(cancellation))
        {
            await due;
            await responses.WriteAsync(response, cancellation);
        }
    }

    private async Task ReadAsync(
        IAsyncStreamReader<DeliverRequest> requests, Sender sender, NodeConnection connection, ChannelWriter<(Task Due, DeliverResponse Response)> answers, CancellationToken cancellation)
    {
        await foreach (var request in requests.ReadAllAsync(cancellation))
        {
            connection.Heard(request.Heartbeat);
            if (request.Batch is { } batch)
            {
                await answers.WriteAsync((await SubmitAsync(batch, sender, cancellation), new() { Acknowledged = batch.Cursor }), cancellation);
            }
            else if (store.IsShared && store.ReadHead().Era != sender.Era)
            {
                // An idle agent too must learn where the new primary's cursor is.
                throw RefusalException.FailedOver();
            }
            else if (request.Heartbeat?.Testimony is { } testimony && signer.OfferFor(testimony) is { } offer)
            {
                // Dropped if acknowledgements are waiting, so that heartbeats are still read. The next one brings another.
                answers.TryWrite((Task.CompletedTask, new() { Offer = offer }));
            }
        }

        answers.Complete();
    }

    private ValueTask<Task> SubmitAsync(Batch batch, Sender sender, CancellationToken cancellation)
    {
        if (batch.Cursor is null || batch.Events.Count > Limits.BatchEvents)
        {
            throw new RefusalException($"A batch needs a cursor, and holds at most {Limits.BatchEvents} events.");
        }

        // The records are decoded only when the appender has room for them.
        var (hello, now) = (sender.Hello, time.GetUtcNow());
        var cursor = new Document(CursorKind, NodeRegistry.KeyOf(hello.Server, hello.SpoolId), new Welcome { Cursor = batch.Cursor, StoredAt = now.ToStamp() }.ToByteArray());
        return appender.SubmitAsync(new Addition(batch.Events.Select(record => Admission.Admit(record, hello, now, sender.IsProven)), [cursor]), sender.Era, cancellation);
    }

    private sealed record Sender(Hello Hello, bool IsProven, long Era);
}
