using Audit.Events;
using Audit.V1;
using Google.Protobuf.WellKnownTypes;

namespace Audit.Collector.States;

/// <summary>Adds an instance's events up to its configuration. A removed property stays, marked, so that the event behind its removal can be named.</summary>
internal sealed class StateFold
{
    /// <summary>Stands for the server in the state that jobs give, until a node reports one.</summary>
    private const string Requested = "";

    private readonly Dictionary<string, Dictionary<string, StateProperty>> _servers;
    private Event? _last;

    public StateFold(Baseline? baseline)
    {
        _servers = baseline?.Servers.ToDictionary(server => server.Key, server => server.Value.Properties.ToDictionary(property => property.Path)) ?? [];
        _last = baseline?.Last;
    }

    /// <summary>The server whose state counts: the one that has the instance itself, rather than a migration's copy or only its past.</summary>
    public string? Server => _servers
        .OrderBy(server => server.Key == Requested)
        .ThenBy(server => server.Value.Values.All(property => property.Removed))
        .ThenBy(server => server.Value.GetValueOrDefault(InstanceFields.DoNotInventory)?.Value?.BoolValue == true)
        .ThenByDescending(server => server.Value.Values.Max(property => property.Cause.OccurredAt))
        .Select(server => server.Key)
        .FirstOrDefault();

    public bool IsOnlyRequested => Server == Requested;

    public Dictionary<string, StateProperty> Properties => Server is { } server ? new(_servers[server]) : [];

    /// <summary>Takes events in the order of their time.</summary>
    public void Apply(Event e)
    {
        if (e.Object.Type != ObjectTypes.Instance)
        {
            return;
        }

        var cause = new Event(e);
        cause.Changes.Clear();
        _last = e.Origin == Origins.Manual || e.OccurredAt < _last?.OccurredAt ? _last : cause.Clone();
        cause.Tags.Clear();
        cause.Evidence.Clear();
        if (e.Job is not null && e.Outcome != Outcomes.Succeeded)
        {
            return;
        }

        var server = e.Job is null ? e.Server : Requested;
        var properties = _servers.TryGetValue(server, out var known) ? known : _servers[server] = [];
        if (e.Action is Actions.Discover or Actions.Destroy && e.Outcome == Outcomes.Succeeded)
        {
            // A discovery gives the whole state, so what it does not list is gone.
            Remove(properties, cause, _ => true);
        }

        IEnumerable<Change> changes = e.Origin == Origins.Manual ? [new Change { Path = InstanceFields.State, New = Value.ForString("stopped") }] : e.Changes;
        foreach (var change in changes.Where(change => change.Path != Omissions.Path && (e.Job is null || e.Action != Actions.RollbackSnapshot)))
        {
            Apply(properties, change, cause);
        }
    }

    public Baseline ToBaseline()
    {
        var baseline = new Baseline { Last = _last?.Clone(), Servers = { _servers.ToDictionary(server => server.Key, server => new BaselineState { Properties = { server.Value.Values } }) } };
        baseline.Last?.Changes.Clear();
        if (Properties.GetValueOrDefault(InstanceFields.State) is { } state)
        {
            baseline.Last?.Changes.Add(new Change { Path = state.Path, New = state.Value });
        }

        return baseline;
    }

    private static void Apply(Dictionary<string, StateProperty> properties, Change change, Event cause)
    {
        // A NIC or disk comes and goes whole, and changes member by member. Its members are the properties.
        var isElement = Paths.Field(change.Path) is InstanceFields.Nics or InstanceFields.Disks && change.Path.EndsWith(']');
        if (change.Kind == ChangeKinds.Removed)
        {
            Remove(properties, cause, path => path == change.Path || (isElement && path.StartsWith(change.Path + ".", StringComparison.Ordinal)));
            return;
        }

        foreach (var (path, value) in isElement && change.New?.StructValue is { } members ? members.Fields.Select(member => (Paths.Member(change.Path, member.Key), (Value?)member.Value)) : [(change.Path, change.New)])
        {
            // An event that arrived late can be older than what a baseline holds.
            if (!properties.TryGetValue(path, out var known) || known.Cause.OccurredAt <= cause.OccurredAt)
            {
                properties[path] = new StateProperty { Path = path, Value = value, Redacted = change.Redacted, Internal = change.Internal, Cause = cause };
            }
        }
    }

    private static void Remove(Dictionary<string, StateProperty> properties, Event cause, Func<string, bool> which)
    {
        foreach (var gone in properties.Values.Where(property => !property.Removed && which(property.Path) && property.Cause.OccurredAt <= cause.OccurredAt).ToList())
        {
            properties[gone.Path] = new StateProperty { Path = gone.Path, Internal = gone.Internal, Redacted = gone.Redacted, Removed = true, Cause = cause };
        }
    }
}
