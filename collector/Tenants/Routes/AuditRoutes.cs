using System.Text;
using System.Text.Json;
using Audit.Collector.Indexing;
using Audit.Collector.Queries;
using Audit.Collector.Tenants.Identity;
using Audit.Events;
using Audit.V1;

namespace Audit.Collector.Tenants.Routes;

/// <summary>MachineAudit, the account-wide audit, and its live stream.</summary>
internal sealed class AuditRoutes(Trail trail, IAccountDirectory accounts, TenantGate gate, TenantCursors cursors, TimeProvider time, IHostApplicationLifetime lifetime)
{
    private const int DefaultLimit = 100;

    /// <summary>A caller who may see little must not make one request read an account's whole history.</summary>
    private const int MostHiddenRows = 20_000;

    private static readonly TimeSpan Renewal = TimeSpan.FromSeconds(10);

    /// <summary>Clients poll this to learn that their own request has finished. So unless asked, it lists finished jobs only, and all of them.</summary>
    public async Task MachineAuditAsync(HttpContext http, string id)
    {
        var request = await gate.AdmitAsync(http, allowUnsignedTarget: true);
        var view = new TenantTrail(trail, accounts, request);
        if (!await view.OwnsAsync(id))
        {
            throw CloudApiException.NotFound();
        }

        var query = await view.MayAuditAsync(id) ? AuditQuery.Parse(http.Request.Query, time.GetUtcNow()) : throw CloudApiException.NotAuthorized();
        var search = (await view.ResolveAsync(query.Filter, query.JobsOnly ?? true)).And(new Term(Field.Instance, id));
        await ListAsync(request, view, search, query.Cursor, query.Limit);
    }

    public async Task AccountAuditAsync(HttpContext http)
    {
        if (http.Request.Headers.Accept == "text/event-stream" && HttpMethods.IsGet(http.Request.Method))
        {
            await StreamAsync(http);
            return;
        }

        var (request, view, query) = await AdmitAsync(http);
        await ListAsync(request, view, await view.ResolveAsync(query.Filter, query.JobsOnly ?? false), query.Cursor, query.Limit ?? DefaultLimit);
    }

    public async Task StreamAsync(HttpContext http)
    {
        var (request, view, query) = await AdmitAsync(http);
        using var slot = gate.OpenStream(request);
        using var ended = CancellationTokenSource.CreateLinkedTokenSource(http.RequestAborted, lifetime.ApplicationStopping);
        var after = (http.Request.Headers["Last-Event-ID"].FirstOrDefault() ?? query.Cursor) is { Length: > 0 } resume ? Open(resume, request).Position : trail.LastPosition;
        var era = trail.Era;
        await view.ResolveAsync(query.Filter, jobsOnly: false);
        (http.Response.ContentType, http.Response.Headers.CacheControl) = ("text/event-stream", "no-store");
        try
        {
            while (true)
            {
                // Sent by the clock, never for another tenant's event. It keeps proxies awake, and moves a resume forward.
                await http.Response.WriteAsync($"id: {Seal(new(after), request)}\n\n", ended.Token);
                var renewal = Task.Delay(Renewal, time, ended.Token);
                while (!renewal.IsCompleted)
                {
                    var (grown, through) = (trail.Grown, trail.LastPosition);
                    if (trail.Era != era)
                    {
                        // The database has failed over. The client resumes, and its last id is checked.
                        return;
                    }

                    await SendAsync(request, view, await view.ResolveAsync(query.Filter, query.JobsOnly ?? false) with { After = after, Through = through }, ended.Token);
                    after = through;
                    await Task.WhenAny(grown, renewal);
                }

                await renewal;
                view = new TenantTrail(trail, accounts, request = await gate.RenewAsync(request));
            }
        }
        catch (OperationCanceledException)
        {
            // The client has gone, or the collector is stopping.
        }
    }

    private async Task<(TenantRequest Request, TenantTrail View, AuditQuery Query)> AdmitAsync(HttpContext http)
    {
        var request = await gate.AdmitAsync(http);
        var (view, query) = (new TenantTrail(trail, accounts, request), AuditQuery.Parse(http.Request.Query, time.GetUtcNow()));
        return !request.Grant.MaySeeAny ? throw CloudApiException.NotAuthorized()
            : query.Filter.Instances.Take(Limits.FilterValues).Any(instance => !view.Knows(instance)) ? throw CloudApiException.NotFound()
            : (request, view, query);
    }

    private async Task ListAsync(TenantRequest request, TenantTrail view, Search search, string? sealedCursor, int? limit)
    {
        var cursor = sealedCursor is null ? null : Open(sealedCursor, request);
        var isPoll = cursor is { Place: null };
        var through = cursor?.Place is null ? trail.LastPosition : cursor.Position;
        var rows = isPoll ? trail.RowsAsRecorded(search with { After = cursor!.Position, Through = through }) : trail.RowsNewestFirst(search with { Through = through }, cursor?.Place);

        var (entries, hidden, last, cut) = (new List<Event>(), 0, default(Hit), false);
        foreach (var row in rows)
        {
            var shown = await view.ShowAsync(row.Event);
            if (cut = shown is null ? limit is not null && ++hidden > MostHiddenRows : entries.Count == limit)
            {
                break;
            }

            entries.AddRange(shown is null ? [] : [shown]);
            last = row.Place;
        }

        var newer = new TenantCursor(isPoll && cut ? last.Position : through);
        string[] next = cut ? [Link(request, isPoll ? newer : new(through, last), "next")] : [];
        request.Http.Response.Headers.Link = string.Join(", ", [.. next, Link(request, newer, "poll")]);
        await CloudApiProtocol.WriteJsonAsync(request.Http, writer =>
        {
            writer.WriteStartArray();
            entries.ForEach(entry => AuditEntry.Write(writer, entry));
            writer.WriteEndArray();
        });
    }

    private async Task SendAsync(TenantRequest request, TenantTrail view, Search search, CancellationToken cancellation)
    {
        foreach (var row in trail.RowsAsRecorded(search))
        {
            if (await view.ShowAsync(row.Event) is { } shown)
            {
                using var json = new MemoryStream();
                using (var writer = new Utf8JsonWriter(json))
                {
                    AuditEntry.Write(writer, shown);
                }

                await request.Http.Response.WriteAsync($"id: {Seal(new(row.Place.Position), request)}\ndata: {Encoding.ASCII.GetString(json.ToArray())}\n\n", cancellation);
            }
        }
    }

    private string Seal(TenantCursor cursor, TenantRequest request) => cursors.Seal(cursor, request.Account.Uuid);

    private TenantCursor Open(string text, TenantRequest request) => cursors.Open(text, request.Account.Uuid);

    /// <summary>Relative, so that it holds behind any proxy.</summary>
    private string Link(TenantRequest request, TenantCursor cursor, string relation)
    {
        var http = request.Http.Request;
        return $"<{http.Path}{QueryString.Create(http.Query.Where(pair => pair.Key != "cursor")).Add("cursor", Seal(cursor, request))}>; rel=\"{relation}\"";
    }
}
