using System.Text;
using Audit.Agent.Files;
using Audit.Agent.Hosting;
using Audit.Agent.Recording;
using Audit.Agent.Servers;
using Audit.Agent.Sources;
using Audit.Agent.Sources.Vminfod;
using Audit.Agent.States;
using Microsoft.Extensions.Time.Testing;

namespace Audit.Tests.Support;

/// <summary>The agent's ledger on a simulated node's real files, on a fake clock: minutes pass in milliseconds.</summary>
internal sealed class Bench : IDisposable
{
    private static readonly TimeSpan Round = TimeSpan.FromMilliseconds(100);

    private readonly Scratch _scratch = new();
    private readonly FakeTimeProvider _time = new(new DateTimeOffset(2026, 3, 2, 10, 0, 0, TimeSpan.Zero));
    private readonly Dictionary<string, byte[]> _stored = [];
    private readonly List<string> _lines = [];
    private readonly StateReader _reader;
    private Ledger? _ledger;

    public Bench(params string[] keptMetadata)
    {
        _reader = new StateReader(new Redactor(new byte[32]), keptMetadata);
        Node = new SimulatedNode(_scratch["node"], _time) { Pause = Pass };
        Node.Emitted += _lines.Add;
    }

    public SimulatedNode Node { get; }

    public List<Event> Events { get; } = [];

    /// <summary>The agent is killed and started again after every round, so whatever it fails to store is missed.</summary>
    public bool IsForgetful { get; init; }

    /// <summary>Decides for each of vminfod's events whether it arrives.</summary>
    public Func<bool> Delivers { get; set; } = () => true;

    public Ledger Ledger => _ledger!;

    public string StoredText => string.Concat(_stored.Values.Select(Encoding.UTF8.GetString));

    private VminfodEvents Vminfod => new(_reader);

    /// <summary>Starts the agent from what it has stored. It replays what vminfod emitted meanwhile, unless that is lost.</summary>
    public void Start(bool replays = true, int roundReports = int.MaxValue, Action? afterRound = null)
    {
        var root = new LocalFiles(Node.Root);
        var source = new VminfodSource(() => throw new InvalidOperationException("The bench delivers the reports itself."), root, _reader, _time);
        _ledger = new Ledger(new NodeParts(new HostReader(root).Identify(_scratch.Root), source, root, _reader, AgentOptions.DefaultPraudit), new(_stored), _time);

        using var ready = JsonReading.TryParse(Encoding.UTF8.GetBytes(Node.ReadyLine("subscription")))!;
        var listing = Vminfod.ReadListing(ready.RootElement, Node.Now) with { Cursor = new(Node.Now), NotReplayed = replays ? null : "its log is gone" };
        var missed = TakeReports();
        foreach (var round in ((Report[])[new Connected(listing), .. replays ? missed : [], listing]).Chunk(roundReports))
        {
            Advance([.. round]);
            afterRound?.Invoke();
        }
    }

    public void Kill() => _ledger = null;

    public void Stop()
    {
        Ledger.NoteOrderlyStop();
        Advance([]);
        Kill();
    }

    /// <summary>Lets every ordinary wait run out, and returns the object's events apart from its discovery.</summary>
    public List<Event> Settle(string id)
    {
        Pass(TimeSpan.FromSeconds(12));
        return About(id);
    }

    public List<Event> About(string id) => Events.FindAll(e => e.Object.Id == id && e.Action != Actions.Discover);

    public void Dispose() => _scratch.Dispose();

    private void Pass(TimeSpan time)
    {
        for (var left = time; left > TimeSpan.Zero;)
        {
            if (_ledger is not null)
            {
                Advance(TakeReports());
            }

            var stride = left > TimeSpan.FromSeconds(7) ? TimeSpan.FromSeconds(1) : left > Round ? Round : left;
            _time.Advance(stride);
            left -= stride;
            if (IsForgetful && _ledger is not null)
            {
                Start();
            }
        }
    }

    private List<Report> TakeReports()
    {
        var reports = _lines.Where(_ => Delivers()).Select(Read).ToList();
        _lines.Clear();
        return reports;

        Report Read(string line)
        {
            using var json = JsonReading.TryParse(Encoding.UTF8.GetBytes(line))!;
            return Vminfod.ReadChange(json.RootElement, Node.Now)!;
        }
    }

    private void Advance(List<Report> reports)
    {
        Ledger.AdvanceAsync(reports, thorough: true).GetAwaiter().GetResult();
        var entry = Ledger.TakeEntry();
        Events.AddRange(entry?.Events.Select(Event.Parser.ParseFrom) ?? []);
        foreach (var (key, value) in entry?.States ?? [])
        {
            _ = value is null ? _stored.Remove(key) : (_stored[key] = value) is not null;
        }
    }
}
