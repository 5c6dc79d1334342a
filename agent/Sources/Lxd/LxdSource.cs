using System.Buffers;
using System.Net;
using System.Net.WebSockets;
using System.Runtime.CompilerServices;
using System.Text.Json;
using Audit.Agent.Logs;
using Audit.Agent.States;
using Audit.Events;

namespace Audit.Agent.Sources.Lxd;

/// <summary>LXD, which Triton's Linux nodes run: its event WebSocket and its REST API, over its Unix socket.</summary>
internal sealed class LxdSource(Uri socket, StateReader reader, TimeProvider time) : IInstanceSource
{
    private const int MessageBytes = Bunyan.LineBytes;

    public string Name => "lxd";

    public async IAsyncEnumerable<Report> ReadAsync(SourceCursor? cursor, [EnumeratorCancellation] CancellationToken cancellation)
    {
        using var http = LocalHttp.Connect(socket);
        using var events = new ClientWebSocket();
        events.Options.KeepAliveInterval = events.Options.KeepAliveTimeout = LocalHttp.Timeout;
        await events.ConnectAsync(new Uri("ws://localhost/1.0/events?type=lifecycle,operation&all-projects=true"), http, cancellation);

        // Subscribing comes first, so that nothing falls between the listing and the events.
        var node = new LxdNode(path => GetAsync(http, path, cancellation), reader, time);
        var listing = await node.ListAsync();
        yield return new Connected(listing);
        yield return listing with { Cursor = new SourceCursor(listing.At), NotReplayed = "LXD keeps no log of its events" };

        await foreach (var (message, tickIsIdle) in MessagesAsync(events, cancellation).WithTicks(time, cancellation))
        {
            if (tickIsIdle is not null)
            {
                yield return new Tick(time.GetUtcNow(), tickIsIdle());
                continue;
            }

            using var json = JsonReading.TryParse(message);
            if (json is null)
            {
                yield return new Missed(time.GetUtcNow(), time.GetUtcNow(), "LXD sent a message that was malformed or over the size limit.");
            }
            else if (await node.ApplyAsync(json.RootElement) is { } observation)
            {
                yield return observation;
            }
        }
    }

    /// <summary>Null if there is no such thing.</summary>
    private static async Task<JsonDocument?> GetAsync(HttpClient http, string path, CancellationToken cancellation)
    {
        using var response = await http.GetAsync(path, cancellation);
        return response.StatusCode == HttpStatusCode.NotFound
            ? null
            : JsonReading.TryParse(await response.EnsureSuccessStatusCode().Content.ReadAsByteArrayAsync(cancellation)) ?? throw new IOException("Its answer is not JSON.");
    }

    /// <summary>An oversized message comes out empty.</summary>
    private static async IAsyncEnumerable<ReadOnlyMemory<byte>> MessagesAsync(ClientWebSocket events, [EnumeratorCancellation] CancellationToken cancellation)
    {
        var (message, oversized) = (new ArrayBufferWriter<byte>(), false);
        while (await events.ReceiveAsync(message.GetMemory(16 << 10), cancellation) is { MessageType: not WebSocketMessageType.Close } part)
        {
            oversized |= message.WrittenCount + part.Count > MessageBytes;
            message.Advance(oversized ? 0 : part.Count);
            if (part.EndOfMessage)
            {
                yield return oversized ? default : message.WrittenMemory;
                message.Clear();
                oversized = false;
            }
        }
    }
}
