using System.Globalization;
using System.Text.Json;
using Audit.Collector.Indexing;
using Audit.Collector.Queries;
using Audit.Collector.Storage;
using Audit.Collector.Tenants.Identity;
using Audit.Events;

namespace Audit.Collector.Tenants.Routes;

/// <summary>As much of ListMachines and GetMachine as a client needs to turn a name or a short id into a uuid.</summary>
internal sealed class MachineRoutes(Trail trail, IStore store, IAccountDirectory accounts, TenantGate gate)
{
    public async Task ListAsync(HttpContext http)
    {
        var request = await gate.AdmitAsync(http);
        var (view, query) = (new TenantTrail(trail, accounts, request), http.Request.Query);
        var (limit, offset, name) = (Number("limit", Limits.PageEvents), Number("offset", 0), query["name"].LastOrDefault());
        if (!request.Grant.MaySeeAny)
        {
            throw CloudApiException.NotAuthorized();
        }

        var machines = await store.FindInstancesOf(request.Account.Uuid)
            .Where(id => trail.LastAbout(id) is { } last && last.Owner == request.Account.Uuid && (name is null || last.Object.Name == name) && !IsDestroyed(id))
            .ToAsyncEnumerable()
            .Where(async (id, _) => await view.MayAsync("listmachines", id, "/machines"))
            .Skip(offset)
            .Take(Math.Min(limit, Limits.PageEvents))
            .ToListAsync(http.RequestAborted);

        // Without these the triton client pages for ever.
        http.Response.Headers["x-query-limit"] = Math.Min(limit, Limits.PageEvents).ToString(CultureInfo.InvariantCulture);
        http.Response.Headers["x-resource-count"] = machines.Count.ToString(CultureInfo.InvariantCulture);
        await CloudApiProtocol.WriteJsonAsync(http, writer =>
        {
            writer.WriteStartArray();
            machines.ForEach(id => Write(writer, id));
            writer.WriteEndArray();
        });

        int Number(string parameter, int fallback) => query[parameter].LastOrDefault() is not { } text ? fallback
            : int.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var number) ? number
            : throw CloudApiException.InvalidArgument($"{parameter} must be a whole number");
    }

    public async Task GetAsync(HttpContext http, string id)
    {
        var view = new TenantTrail(trail, accounts, await gate.AdmitAsync(http));
        http.Response.StatusCode = !await view.OwnsAsync(id) ? throw CloudApiException.NotFound()
            : !await view.MayAsync("getmachine", id, $"/machines/{id}") ? throw CloudApiException.NotAuthorized()
            : IsDestroyed(id) ? StatusCodes.Status410Gone
            : StatusCodes.Status200OK;
        await CloudApiProtocol.WriteJsonAsync(http, writer => Write(writer, id));
    }

    private bool IsDestroyed(string id) => trail.LastAbout(id, terms: [new(Field.Action, Actions.Destroy), new(Field.Outcome, Outcomes.Succeeded)]) is { } end
        && !(trail.LastAbout(id, terms: [Term.ChangesState]) is { } later && later.OccurredAt > end.OccurredAt && trail.StateOf(id) is not null);

    private void Write(Utf8JsonWriter writer, string id)
    {
        writer.WriteStartObject();
        writer.WriteString("id", id);
        writer.WriteString("name", trail.LastAbout(id)?.Object.Name ?? "");
        writer.WriteString("state", IsDestroyed(id) ? "deleted" : trail.StateOf(id) ?? "unknown");
        writer.WriteEndObject();
    }
}
