using System.Net;
using Audit.Events;
using Audit.Transport;
using Audit.V1;
using Grpc.Core;
using Grpc.Net.Client;

namespace Audit.Lab.Running;

/// <summary>An insecure collector on loopback, and ways to ask it things.</summary>
internal sealed class CollectorService : Service
{
    private readonly HttpClient _http = new(new SocketsHttpHandler { UseProxy = false });

    public CollectorService(string data)
        : base("audit-collector", data) => Channel = CollectorChannel.Open(new Uri(Url));

    public IPEndPoint Grpc { get; } = Scratch.FreeAddress();

    public IPEndPoint Http { get; } = Scratch.FreeAddress();

    public string Url => $"http://{Grpc}";

    public GrpcChannel Channel { get; }

    public TrailService.TrailServiceClient Trail => new(Channel);

    protected override IEnumerable<string> Arguments => ["serve", "--insecure", "--grpc", Grpc.ToString(), "--http", Http.ToString()];

    private static CallOptions Patiently => new CallOptions(deadline: DateTime.UtcNow + Wait.Deadline).WithWaitForReady();

    /// <summary>Null if it does not answer.</summary>
    public async Task<HttpStatusCode?> HealthAsync()
    {
        try
        {
            using var response = await _http.GetAsync($"http://{Http}/healthz");
            return response.StatusCode;
        }
        catch (HttpRequestException)
        {
            return null;
        }
    }

    public async IAsyncEnumerable<Event> ReadAsync(Filter? filter = null, View view = View.Records)
    {
        var request = new ListEventsRequest { Filter = filter, View = view, PageSize = Limits.PageEvents };
        do
        {
            var page = await Trail.ListEventsAsync(request, Patiently);
            foreach (var e in page.Events)
            {
                yield return e;
            }

            request.PageToken = page.NextPageToken;
        }
        while (request.PageToken.Length > 0);
    }

    public async Task<List<Event>> EventsAsync(Filter? filter = null, View view = View.Records) => await ReadAsync(filter, view).ToListAsync();

    public Task<List<Event>> GapsAsync() => EventsAsync(new Filter { Actions = { Actions.AuditGap } });

    public async Task<List<Node>> NodesAsync() => [.. (await Trail.ListNodesAsync(new(), Patiently)).Nodes];

    public Task<Result> AuditctlAsync(params string[] arguments) => Child.RunAsync("auditctl", [.. arguments, "--collector", Url]);

    public override void Dispose()
    {
        base.Dispose();
        Channel.Dispose();
        _http.Dispose();
    }

    protected override Func<Task<bool>> Readiness() => async () => await HealthAsync() == HttpStatusCode.OK;
}
