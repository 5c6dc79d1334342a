using System.Data.Common;
using Audit.Collector.Access;
using Audit.Collector.Hosting;
using Audit.Collector.Ingest;
using Audit.Collector.Storage;
using Audit.Events;
using Audit.V1;
using Google.Protobuf;
using Grpc.Core;

namespace Audit.Collector.Nodes;

/// <summary>
/// What each agent last said. Nodes are told apart by spool, because servers can share a placeholder
/// UUID, and are stored, so that one which falls silent is still missed after a restart.
/// </summary>
internal sealed class NodeRegistry(IStore store, Appender appender, TimeProvider time) : BackgroundService
{
    private const string Kind = "node";
    private const int MostSources = 32;
    private static readonly TimeSpan SaveInterval = TimeSpan.FromSeconds(2);

    private readonly Lock _lock = new();
    private readonly Dictionary<string, Entry> _entries = Stored(store).ToDictionary(KeyOf, node => new Entry(new Node(node) { Connected = node.Connected && store.IsShared }));

    /// <summary>With the server in it, so that no agent can take over another's entry by naming its spool.</summary>
    public static string KeyOf(string server, string spoolId) => $"{server} {spoolId}";

    public static bool IsNamed(Node node, string name) => node.SpoolId == name || node.Server == name || node.Hostname == name;

    /// <summary>Copies, without the nodes that were retired.</summary>
    public List<Node> Current()
    {
        lock (_lock)
        {
            return [.. _entries.Values.Where(entry => !entry.Node.Retired).Select(entry => entry.Node.Clone())];
        }
    }

    public async Task<NodeConnection> ConnectAsync(Hello hello, DateTimeOffset? certificateExpiry)
    {
        Entry entry;
        Addition addition;
        var now = time.GetUtcNow();
        lock (_lock)
        {
            var key = KeyOf(hello.Server, hello.SpoolId);
            _entries.TryAdd(key, new Entry(new Node { SpoolId = hello.SpoolId }) { AppearedAt = now });
            entry = _entries[key];
            entry.Node.Connected = ++entry.Connections > 0;
            (entry.Node.Server, entry.Node.Hostname, entry.Node.Version) = (hello.Server, hello.Hostname, hello.Version);
            (entry.Node.LastSeenAt, entry.Node.Retired, entry.Node.CertificateExpiresAt) = (now.ToStamp(), false, certificateExpiry?.ToStamp());
            addition = Save([entry]);
        }

        // Never canceled: a gap that was noticed must be stored even if the agent hangs up.
        await appender.SubmitAsync(addition, era: null, CancellationToken.None);
        return new NodeConnection(heartbeat => Heard(entry, heartbeat), () => Disconnect(entry));
    }

    public async Task RetireAsync(string name, Actor actor, CancellationToken cancellation)
    {
        Document document;
        Node node;
        lock (_lock)
        {
            var entry = _entries.Values.Where(entry => !entry.Node.Retired && IsNamed(entry.Node, name)).ToList() switch
            {
                [] => throw new RefusalException("There is no such node.", StatusCode.NotFound),
                [var one] when NodeHealth.IsSilent(one.Node, time.GetUtcNow()) => one,
                [_] => throw new RefusalException("The node is connected. Stop or revoke its agent first.", StatusCode.FailedPrecondition),
                var several => throw new RefusalException($"That names several nodes. Give a spool's id: {string.Join(", ", several.Select(entry => entry.Node.SpoolId))}."),
            };
            (node, entry.Node.Retired) = (entry.Node, true);
            document = entry.Save();
        }

        var e = actor.Did(Actions.RetireNode, new ObjectRef { Type = ObjectTypes.Server, Id = node.Server, Name = node.Hostname }, time.GetUtcNow(), ("complete_through", Times.Clock(node.Heartbeat?.CompleteThrough)));
        await appender.AppendAsync([e], [document], cancellation);
    }

    /// <summary>The streams have ended by now. Other collectors would otherwise count those nodes as connected until they time out.</summary>
    public override async Task StopAsync(CancellationToken cancellationToken)
    {
        await base.StopAsync(cancellationToken);
        await SaveAsync([], cancellationToken).WaitAsync(SaveInterval, time, cancellationToken).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    protected override async Task ExecuteAsync(CancellationToken stoppingToken)
    {
        using var timer = new PeriodicTimer(SaveInterval, time);
        while (await timer.WaitForNextTickAsync(stoppingToken))
        {
            await SaveAsync(store.IsShared ? TryRead() : [], stoppingToken);
        }
    }

    private static string KeyOf(Node node) => KeyOf(node.Server, node.SpoolId);

    private static IEnumerable<Node> Stored(IStore store) => store.ReadDocuments(Kind).Select(Node.Parser.ParseFrom);

    private static Event LostSpool(Node node, DateTimeOffset now) => Gaps.Create(
        new ObjectRef { Type = ObjectTypes.Server, Id = node.Server, Name = node.Hostname },
        (node.Heartbeat?.CompleteThrough ?? node.LastSeenAt).ToDateTimeOffset(),
        now,
        "The agent came back with a new spool. What the old one had not delivered, and changes in between, are missing.");

    private static bool IsSound(Heartbeat heartbeat) =>
        heartbeat.Clock?.IsValid() == true
        && heartbeat.CompleteThrough?.IsValid() != false
        && heartbeat.OldestUnsentAt?.IsValid() != false
        && heartbeat.CalculateSize() <= MostSources * Limits.TextLength;

    private Task SaveAsync(List<Node> theirs, CancellationToken cancellation)
    {
        Addition addition;
        lock (_lock)
        {
            theirs.ForEach(Adopt);
            addition = Save([.. _entries.Values.Where(entry => entry.Unsaved)]);
        }

        return addition.Documents.Count > 0 ? appender.AppendAsync(addition.Events, addition.Documents, cancellation) : Task.CompletedTask;
    }

    /// <summary>Also retires each spool that one of these has replaced. A collector that crashed leaves its nodes connected for a while, so that can show late.</summary>
    private Addition Save(List<Entry> changed)
    {
        var now = time.GetUtcNow();
        var newcomers = changed.Where(entry => entry.AppearedAt is not null).ToLookup(entry => (entry.Node.Server, entry.Node.Hostname));
        var replaced = _entries.Values.Where(old => !old.Node.Retired && NodeHealth.IsSilent(old.Node, now)
            && newcomers[(old.Node.Server, old.Node.Hostname)].Any(entry => entry != old && old.Node.LastSeenAt.ToDateTimeOffset() <= entry.AppearedAt)).ToList();
        replaced.ForEach(old => old.Node.Retired = true);
        return new Addition(replaced.ConvertAll(old => LostSpool(old.Node, now)), [.. changed.Union(replaced).Select(entry => entry.Save())]);
    }

    private List<Node> TryRead()
    {
        try
        {
            return [.. Stored(store)];
        }
        catch (DbException)
        {
            return [];
        }
    }

    /// <summary>The collector that heard from a node last speaks for it.</summary>
    private void Adopt(Node stored)
    {
        if (!_entries.TryGetValue(KeyOf(stored), out var entry))
        {
            _entries[KeyOf(stored)] = new Entry(stored);
        }
        else if (stored.LastSeenAt > entry.Node.LastSeenAt || (entry is { Connections: 0, Unsaved: false } && stored.LastSeenAt == entry.Node.LastSeenAt))
        {
            (entry.Node, entry.Unsaved) = (stored, false);
        }
    }

    private void Heard(Entry entry, Heartbeat? heartbeat)
    {
        var now = time.GetUtcNow().ToStamp();
        lock (_lock)
        {
            (entry.Node.LastSeenAt, entry.Node.Connected, entry.Unsaved) = (now, true, true);
            if (heartbeat is not null && IsSound(heartbeat))
            {
                // An agent that has just started cannot say yet; what it said before still holds.
                heartbeat.CompleteThrough ??= entry.Node.Heartbeat?.CompleteThrough;
                entry.Node.Heartbeat = heartbeat;
                entry.Node.ClockSkewMs = heartbeat.Clock.ToMilliseconds() - now.ToMilliseconds();
            }
        }
    }

    private void Disconnect(Entry entry)
    {
        lock (_lock)
        {
            (entry.Node.Connected, entry.Unsaved) = (--entry.Connections > 0, true);
        }
    }

    private sealed class Entry(Node node)
    {
        public Node Node { get; set; } = node;

        public int Connections { get; set; }

        public bool Unsaved { get; set; }

        /// <summary>When its spool first connected, if that was to this process.</summary>
        public DateTimeOffset? AppearedAt { get; init; }

        public Document Save()
        {
            Unsaved = false;
            return new Document(Kind, KeyOf(Node), Node.ToByteArray());
        }
    }
}

/// <summary>An agent counts as connected until this is disposed.</summary>
internal sealed class NodeConnection(Action<Heartbeat?> heard, Action disconnect) : IDisposable
{
    public void Heard(Heartbeat? heartbeat) => heard(heartbeat);

    public void Dispose() => disconnect();
}
