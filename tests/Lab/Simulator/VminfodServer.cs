using System.Collections.Concurrent;
using System.Net;
using System.Net.Sockets;
using System.Text;
using System.Text.Json.Nodes;
using System.Threading.Channels;
using Audit.Events;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Http;

namespace Audit.Lab.Simulator;

/// <summary>A simulated node's vminfod, on loopback or a Unix socket.</summary>
internal sealed class VminfodServer : IAsyncDisposable
{
    /// <summary>Chunks end inside lines, and inside characters.</summary>
    private const int ChunkBytes = 16_381;

    private readonly SimulatedNode _node;
    private readonly WebApplication _app;
    private readonly ConcurrentDictionary<string, ChannelWriter<byte[]>> _listeners = [];
    private int _subscriptions;

    public VminfodServer(SimulatedNode node, string? socket = null)
    {
        _node = node;
        var builder = WebApplication.CreateEmptyBuilder(new());
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel =>
        {
            kestrel.Limits.MinResponseDataRate = null;
            kestrel.Listen(socket is null ? new IPEndPoint(IPAddress.Loopback, 0) : new UnixDomainSocketEndPoint(socket));
        });
        _app = builder.Build();
        _app.Run(context => context.Request.Path.Value switch
        {
            "/events" => StreamAsync(context),
            "/status" => context.Response.WriteAsync(Status()),
            _ => Results.Text("Unsupported URL Path", "application/json", statusCode: 404).ExecuteAsync(context),
        });
        _app.StartAsync().GetAwaiter().GetResult();
        Url = socket is null ? _app.Urls.Single() : $"unix:{socket}";
        node.Emitted += line => Send(Encoding.UTF8.GetBytes(line + "\n"));
    }

    public string Url { get; }

    /// <summary>How many subscriptions there have ever been.</summary>
    public int Subscriptions => _subscriptions;

    public bool HasListeners => !_listeners.IsEmpty;

    /// <summary>Like the real one, it holds in memory whatever a slow reader has not taken.</summary>
    public void Send(byte[] bytes)
    {
        foreach (var listener in _listeners)
        {
            listener.Value.TryWrite(bytes);
        }
    }

    public void HangUp()
    {
        foreach (var key in _listeners.Keys)
        {
            _ = _listeners.TryRemove(key, out var listener) && listener.TryComplete();
        }
    }

    /// <summary>Stops serving its subscribers, and leaves their connections open.</summary>
    public void Forget() => _listeners.Clear();

    public Task StopAsync() => _app.StopAsync(new CancellationToken(canceled: true));

    public async ValueTask DisposeAsync()
    {
        await StopAsync();
        await _app.DisposeAsync();
    }

    private string Status() => SimulatedNode.Json(new JsonObject
    {
        ["pid"] = _node.VminfodPid,
        ["state"] = "running",
        ["curDate"] = Times.Format(_node.Now),
        ["eventsListeners"] = new JsonObject(_listeners.Keys.Select(key => KeyValuePair.Create(key, (JsonNode?)new JsonObject()))),
    });

    private async Task StreamAsync(HttpContext context)
    {
        var (key, lines) = (Guid.NewGuid().ToString(), Channel.CreateUnbounded<byte[]>());
        lock (_node.Gate)
        {
            lines.Writer.TryWrite(Encoding.UTF8.GetBytes(_node.ReadyLine(key) + "\n"));
            _listeners[key] = lines.Writer;
            _subscriptions++;
        }

        try
        {
            await foreach (var line in lines.Reader.ReadAllAsync(context.RequestAborted))
            {
                for (var start = 0; start < line.Length; start += ChunkBytes)
                {
                    await context.Response.Body.WriteAsync(line.AsMemory(start, Math.Min(ChunkBytes, line.Length - start)), context.RequestAborted);
                }
            }
        }
        finally
        {
            _listeners.TryRemove(key, out _);
        }
    }
}
