using System.Text.Json.Nodes;
using Audit.Lab.Running;
using Audit.Lab.Simulator;

namespace Audit.Lab.Commands;

/// <summary>Three simulated nodes with real agents, and a workflow service, on which made-up users keep busy.</summary>
internal sealed class DemoCloud(Site site) : IAsyncDisposable
{
    private static readonly (string Hostname, string Role, string User)[] Casts = [("cn1", "web", "bob"), ("cn2", "api", "carol"), ("cn3", "worker", "deploy")];

    private readonly SimulatedTriton _triton = new();
    private readonly List<(AgentService Agent, VminfodServer Vminfod)> _nodes = [];

    public Uri Workflow => _triton.Url;

    public Task PlayAsync(CancellationToken stop) => Task.WhenAll(Casts.Select(async cast =>
    {
        var node = new SimulatedNode(site.Scratch[cast.Hostname], hostname: cast.Hostname);
        var database = new Machine(node, "bhyve", fields: [("alias", $"{cast.Role}-db"), ("tags", Tags("db"))]);
        var vminfod = new VminfodServer(node);
        var agent = new AgentService(site.Scratch[$"{cast.Hostname}-agent"], node, vminfod, site.Collector.Url);
        _nodes.Add((agent, vminfod));
        await agent.StartAsync();
        node.Pause = time => Task.Delay(time, stop).Wait(stop);
        await Task.Factory.StartNew(() => Play(database, cast.Role, cast.User), stop, TaskCreationOptions.LongRunning, TaskScheduler.Default);
    }));

    public async ValueTask DisposeAsync()
    {
        foreach (var (agent, vminfod) in _nodes)
        {
            agent.Dispose();
            await vminfod.DisposeAsync();
        }

        await _triton.DisposeAsync();
    }

    private static JsonObject Tags(string role) => new() { ["role"] = role, ["project"] = "shop" };

    private void Play(Machine database, string role, string user)
    {
        var node = database.Node;
        for (var round = 1; ; round++)
        {
            var machine = new Machine(node, exists: false, fields: [("alias", $"{role}{round}"), ("tags", Tags(role))]);
            var rule = new JsonObject { ["uuid"] = Guid.NewGuid().ToString(), ["owner_uuid"] = Machine.DefaultOwner, ["enabled"] = true, ["created_by"] = "fwapi", ["rule"] = $"FROM any TO tag role = {role} ALLOW tcp PORT 443" };
            Action[] chores =
            [
                () => Request(machine, user, "update", "machine_update", request => machine.Resize(512, 20, request), """{"subtask":"resize"}"""),
                () => machine.Mdata("api-token", SimulatedNode.Secret + round),
                () => database.Snapshot($"nightly{round}"),
                () => node.WriteRule(rule),
                machine.ZoneReboot,
                () => database.Vmadm("delete")("delete", 50, "indestructible_zoneroot is set, cannot delete"),
                () => machine.Update(("firewall_enabled", true)),
            ];
            Random.Shared.Shuffle(chores);
            Request(machine, user, "provision", "machine_create", request => machine.Create(request));
            foreach (var chore in chores.Append(() => machine.Stop()).Append(() => Request(machine, user, "destroy", "machine_destroy", request => machine.Delete(request))))
            {
                machine.Wait(Random.Shared.Next(2, 6));
                chore();
            }
        }
    }

    /// <summary>An API call: a task on the node, and the job that says who asked for it.</summary>
    private void Request(Machine machine, string user, string task, string nodeTask, Action<string> perform, string parameters = "{}")
    {
        var (job, request) = (SimulatedTriton.Job(machine.Uuid, task, machine.Node.Now, parameters, keyId: $"/alice/users/{user}/keys/laptop"), machine.Node.Task(nodeTask));
        job["params"]!["x-request-id"] = request;
        perform(request);
        _triton.Put("jobs", job);
    }
}
