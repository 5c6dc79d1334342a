using Audit.Events;
using Audit.Lab.Running;
using Audit.V1;
using Google.Protobuf;
using Grpc.Core;
using Grpc.Net.Client;

namespace Audit.Lab.Benchmarks;

/// <summary>An enrolled agent's connection and no more, so that one process can stand in for a fleet.</summary>
internal sealed class ProtocolAgent(GrpcChannel channel, string server) : IDisposable
{
    private readonly AsyncDuplexStreamingCall<DeliverRequest, DeliverResponse> _call = new IngestService.IngestServiceClient(channel).Deliver();
    private long _sequence;
    private long _witnessed;

    public string Server => server;

    public static async Task<ProtocolAgent> ConnectAsync(SecuredCollector collector, Scratch scratch, int number)
    {
        var server = Workload.Uuid(6, number);
        var agent = new ProtocolAgent(await collector.ConnectAsync(scratch[server], server), server);
        await agent.AskAsync(new() { Hello = new Hello { SpoolId = server, Server = server, Hostname = server[..8] } });
        return agent;
    }

    public Task DeliverAsync(IEnumerable<Event> events)
    {
        var batch = new Batch { Events = { events.Select(e => e.ToByteString()) } };
        batch.Cursor = new Cursor { Sequence = _sequence += batch.Events.Count };
        return AskAsync(new() { Batch = batch });
    }

    /// <summary>As a witness too, so the collector proves each checkpoint to it.</summary>
    public async Task BeatAsync()
    {
        var now = DateTimeOffset.UtcNow.ToStamp();
        var answer = await AskAsync(new() { Heartbeat = new Heartbeat { Clock = now, CompleteThrough = now, Testimony = new() { Size = _witnessed } } });
        _witnessed = Integrity.Checkpoint.Parse(answer.Offer.Checkpoint).Size;
    }

    public void Dispose()
    {
        _call.Dispose();
        channel.Dispose();
    }

    private async Task<DeliverResponse> AskAsync(DeliverRequest request)
    {
        await _call.RequestStream.WriteAsync(request);
        return await _call.ResponseStream.MoveNext() ? _call.ResponseStream.Current : throw new IOException("The collector ended the stream.");
    }
}
