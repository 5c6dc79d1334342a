using System.Text;
using System.Text.Json.Nodes;
using Audit.Events;
using Audit.Lab.Running;
using Audit.Lab.Simulator;

namespace Audit.Lab.Benchmarks;

/// <summary>A real agent on a simulated node that can make changes faster than the agent reads them: each is a vmadm log line and a vminfod line, from templates.</summary>
internal sealed class BusyNode : IAsyncDisposable
{
    private readonly Scratch _scratch = new();
    private readonly SimulatedNode _node;
    private readonly VminfodServer _vminfod;
    private readonly List<(string Uuid, string Vm)> _instances;
    private readonly string _log;

    /// <param name="instances">How many it has.</param>
    /// <param name="floods">Starts its clock an hour behind, so that racing ahead never dates a line later than its file.</param>
    public BusyNode(int instances, bool floods = false)
    {
        _node = new SimulatedNode(_scratch["node"]) { ClockError = TimeSpan.FromHours(floods ? -1 : 0) };
        _instances = [.. Enumerable.Range(0, instances).Select(_ => new Machine(_node, fields: ("tags", new JsonObject { ["n"] = "#" }))).Select(machine => (machine.Uuid, SimulatedNode.Json(machine.Vm)))];
        (_vminfod, Collector, _log) = (new VminfodServer(_node), new SecuredCollector(_scratch["collector"]), _node.ProcessLog("vm", 1, "vmadm"));
        Agent = new AgentService(_scratch["agent"], _node, _vminfod, Collector.Url);
    }

    public SecuredCollector Collector { get; }

    public AgentService Agent { get; }

    public int Made { get; private set; }

    public async Task StartAsync()
    {
        await Collector.StartAsync();
        await Collector.EnrolAsync(Agent.Data, _node.Uuid);
        await Agent.StartAsync();
        await Wait.UntilAsync(async () => (await Collector.Trail.ListNodesAsync(new())).Nodes is [{ Heartbeat: { CompleteThrough: not null, Backlog: 0 } }] && await Collector.LastPositionAsync() > _instances.Count);
    }

    /// <summary>Changes at 1,000 a second by the node's clock, which races ahead so that they can all be sent at once.</summary>
    public void Flood(int count)
    {
        for (var sent = 0; sent < count; sent += 100)
        {
            _node.ClockError += TimeSpan.FromMilliseconds(100);
            Change(100);
        }
    }

    public void Change(int count, bool logged = true)
    {
        var (calls, lines, called, now) = (new StringBuilder(), new StringBuilder(), Times.Format(_node.Now.AddMilliseconds(-20)), Times.Format(_node.Now));
        foreach (var number in Enumerable.Range(Made, count))
        {
            var (uuid, vm) = _instances[number % _instances.Count];
            calls.Append(null, $$"""{"name":"vmadm","pid":{{number + 2}},"req_id":"{{Workload.Uuid(4, number)}}","action":"update","vm":"{{uuid}}","level":30,"msg":"update VM","time":"{{called}}","v":0}""").Append('\n');
            lines.Append(null, $$"""{"type":"modify","date":"{{now}}","zonename":"{{uuid}}","uuid":"{{uuid}}","vm":{{vm.Replace("#", $"{number}", StringComparison.Ordinal)}}}""").Append('\n');
        }

        Made += count;
        _node.Append(_log, logged ? calls.ToString() : "");
        _vminfod.Send(Encoding.UTF8.GetBytes(lines.ToString()));
    }

    /// <summary>While the collector is down and the agent has nothing to do.</summary>
    public async Task SaveAsync(Scratch saved) => (await Child.RunAsync("cp", "-a", Agent.Data, Collector.Data, saved.Root)).EnsureSuccess();

    /// <summary>Leaves the collector down, and the agent with its backlog and no vminfod to learn more from.</summary>
    public async Task RestoreAsync(Scratch saved)
    {
        await Task.WhenAll(Agent.StopAsync(), Collector.StopAsync());
        await _vminfod.StopAsync();
        Scratch.Copy(saved["agent"], Agent.Data);
        Scratch.Copy(saved["collector"], Collector.Data);
        Agent.Launch();
    }

    /// <summary>Reads the whole trail back, and throws unless each change is in it once.</summary>
    public async Task CheckAsync()
    {
        var (seen, request) = (new int[Made], new V1.ListEventsRequest { View = V1.View.Records, PageSize = Limits.PageEvents });
        do
        {
            var page = await Collector.Trail.ListEventsAsync(request);
            page.Events.Where(e => e.Action == "set_tags").ToList().ForEach(e => seen[int.Parse(e.Tags["n"].StringValue, null)]++);
            request.PageToken = page.NextPageToken;
        }
        while (request.PageToken.Length > 0);

        if (seen.Count(times => times != 1) is > 0 and var wrong)
        {
            throw new IOException($"{wrong} of {Made} changes are missing or doubled.");
        }
    }

    public async ValueTask DisposeAsync()
    {
        Agent.Dispose();
        Collector.Dispose();
        await _vminfod.DisposeAsync();
        _scratch.Dispose();
    }
}
