using Audit.Collector.Access;
using Audit.Collector.Manual;
using Audit.Collector.Monitoring;
using Audit.Collector.Nodes;
using Audit.Collector.States;
using Audit.V1;
using Grpc.Core;

namespace Audit.Collector.Queries;

[Allow(Roles.Reader)]
internal sealed class TrailRpc(Trail trail, Fleet fleet, NodeRegistry nodes, CollectorHealth health, PastStates states, ManualEntries manual, IHostApplicationLifetime lifetime) : TrailService.TrailServiceBase
{
    public override Task<ListEventsResponse> ListEvents(ListEventsRequest request, ServerCallContext context)
    {
        // Later pages stop at the first page's last position, so only that page can speak for the listing.
        var completeness = request.PageToken.Length == 0 ? fleet.CompletenessOf(trail.Resolver.Resolve(request.Filter ?? new())) : null;
        var response = trail.List(request);
        response.Completeness = completeness;
        return Task.FromResult(response);
    }

    public override async Task WatchEvents(WatchEventsRequest request, IServerStreamWriter<WatchEventsResponse> responseStream, ServerCallContext context)
    {
        using var ended = CancellationTokenSource.CreateLinkedTokenSource(context.CancellationToken, lifetime.ApplicationStopping);
        await trail.WatchAsync(request, response => responseStream.WriteAsync(response, ended.Token), ended.Token);
    }

    public override Task<ListNodesResponse> ListNodes(ListNodesRequest request, ServerCallContext context) =>
        Task.FromResult(new ListNodesResponse { Nodes = { fleet.Nodes() }, Problems = { health.Problems() } });

    [Allow(Roles.Admin)]
    public override async Task<RetireNodeResponse> RetireNode(RetireNodeRequest request, ServerCallContext context)
    {
        await nodes.RetireAsync(request.Node, Actor.Of(context), context.CancellationToken);
        return new();
    }

    public override Task<GetStateResponse> GetState(GetStateRequest request, ServerCallContext context) => Task.FromResult(states.Get(request));

    [Allow(Roles.Recorder)]
    public override async Task<RecordEventsResponse> RecordEvents(RecordEventsRequest request, ServerCallContext context) =>
        new() { Events = { await manual.RecordAsync(request, Actor.Of(context), context.CancellationToken) } };
}
