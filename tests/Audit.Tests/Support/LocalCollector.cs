using System.Data.Common;
using Audit.Collector.Hosting;
using Audit.Collector.Ingest;
using Audit.Collector.Storage.Sqlite;
using Audit.Transport;
using Grpc.Net.Client;
using Microsoft.AspNetCore.Builder;
using Microsoft.Data.Sqlite;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;

namespace Audit.Tests.Support;

/// <summary>A collector in this process, on real sockets and a real store, for tests that feed it directly or set its clock.</summary>
internal sealed class LocalCollector : IAsyncDisposable
{
    private readonly Scratch _scratch = new();
    private readonly TimeProvider _time;
    private WebApplication? _app;

    public LocalCollector(TimeProvider? time = null)
    {
        _time = time ?? TimeProvider.System;
        Options = new CollectorOptions(_scratch["collector"], Scratch.FreeAddress(), Scratch.FreeAddress()) { Access = new() { Insecure = true } };
        Channel = CollectorChannel.Open(new Uri(Url));
    }

    public CollectorOptions Options { get; set; }

    public string Url => $"{Scheme}://{Options.Grpc}";

    public string Scheme => Options.Access.Insecure ? "http" : "https";

    /// <summary>Null with --insecure.</summary>
    public Token? Admin => Options.Access.Insecure ? null : Token.Parse(File.ReadAllText(Path.Combine(Options.Data, "admin.token")));

    public AccessService.AccessServiceClient Access => new(Channel);

    public GrpcChannel Channel { get; private set; }

    public TrailService.TrailServiceClient Trail => new(Channel);

    public T Get<T>()
        where T : notnull => _app!.Services.GetRequiredService<T>();

    /// <summary>What names this store on a command line.</summary>
    public string[] StoreFlags => Options.Postgres is { } postgres ? ["--data", Options.Data, "--postgres", postgres.ConnectionString] : ["--data", Options.Data];

    public bool WantsPostgres { get; init; }

    public async Task StartAsync()
    {
        if (WantsPostgres && Options.Postgres is null)
        {
            Options = Options with { Postgres = await SharedPostgres.CreateDatabaseAsync() };
        }

        var app = CollectorHost.Build(Options, _time, services => services.AddLogging(logging => logging.ClearProviders()));
        await app.StartAsync();
        _app = app;
        Channel.Dispose();
        Channel = CollectorChannel.Open(new Uri(Url), Admin?.Authority, Admin?.Secret);
    }

    public async Task StopAsync()
    {
        if (Interlocked.Exchange(ref _app, null) is { } app)
        {
            await app.StopAsync();
            await app.DisposeAsync();
        }
    }

    public Task AppendAsync(params IEnumerable<Event> events) => Get<Appender>().AppendAsync(events, [], CancellationToken.None);

    /// <summary>Follows the page tokens to the end.</summary>
    public async Task<List<Event>> ListAsync(Filter? filter = null, View view = View.Trail, int pageSize = 1000, Func<Task>? betweenPages = null)
    {
        var (events, request) = (new List<Event>(), new ListEventsRequest { Filter = filter, View = view, PageSize = pageSize });
        do
        {
            var page = await Trail.ListEventsAsync(request);
            events.AddRange(page.Events);
            request.PageToken = page.NextPageToken;
            await (betweenPages?.Invoke() ?? Task.CompletedTask);
        }
        while (request.PageToken.Length > 0);

        return events;
    }

    public async Task<List<Node>> NodesAsync() => [.. (await Trail.ListNodesAsync(new())).Nodes];

    public Task<Result> AuditctlAsync(params string[] arguments) => Child.RunAsync("auditctl", [.. arguments, "--collector", Url], new Dictionary<string, string?> { ["AUDITCTL_TOKEN"] = Admin?.Format() });

    public Task<Result> MaintainAsync(params string[] arguments) => Child.RunAsync("audit-collector", [.. arguments, .. StoreFlags]);

    /// <summary>Runs SQL on the database behind the collector's back.</summary>
    public async Task<object?> ExecuteAsync(string sql)
    {
        await using DbConnection connection = Options.Postgres is { } postgres
            ? await PostgresServer.ConnectAsync(postgres.ConnectionString)
            : new SqliteConnection($"Data Source={Path.Combine(Options.Data, SqliteStore.FileName)};Pooling=false");
        await (connection is SqliteConnection ? connection.OpenAsync() : Task.CompletedTask);
        await using var command = connection.CreateCommand();
        command.CommandText = sql;
        return await command.ExecuteScalarAsync();
    }

    public async ValueTask DisposeAsync()
    {
        Channel.Dispose();
        await StopAsync();
        _scratch.Dispose();
    }
}
