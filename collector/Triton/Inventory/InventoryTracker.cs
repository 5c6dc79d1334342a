using System.Text;
using System.Text.Json;
using Audit.Collector.Cluster;
using Audit.Collector.Hosting;
using Audit.Collector.Storage;
using Audit.Events;
using Audit.V1;

namespace Audit.Collector.Triton.Inventory;

/// <summary>Tracks rules, networks, images and volumes by listing and comparing. Their services say neither who made a change nor when.</summary>
internal sealed class InventoryTracker(CollectorOptions options, IStore store, Tenure tenure, Poller poller, TimeProvider time) : IDuty
{
    private const string PassKind = "inventory pass";

    public Task RunAsync(CancellationToken cancellation)
    {
        var triton = options.Triton;
        (ObjectKind Kind, Uri? Url)[] services = [(ObjectKind.FirewallRule, triton.Fwapi), (ObjectKind.Network, triton.Napi), (ObjectKind.Image, triton.Imgapi), (ObjectKind.Volume, triton.Volapi)];
        return services.Where(service => service.Url is not null).Select(service => TrackAsync(service.Kind, service.Url!, cancellation)).FailFastAsync();
    }

    /// <summary>Only the named fields, so that nothing else is stored, even to compare with.</summary>
    private static string Listed(ObjectKind kind, JsonElement item) => JsonValues.Format(writer =>
    {
        writer.WriteStartObject();
        foreach (var field in kind.PublicFields.Concat(kind.InternalFields).Prepend("uuid").Where(field => !item.Get(field).IsAbsent()))
        {
            writer.WritePropertyName(field);
            item.Get(field).WriteTo(writer);
        }

        writer.WriteEndObject();
    });

    private static Event? Compare(ObjectKind kind, string id, JsonElement before, JsonElement now, Pass? last, DateTimeOffset at)
    {
        var changes = kind.PublicFields.Concat(kind.InternalFields)
            .Select(field => (Field: field, Old: before.Get(field), New: now.Get(field)))
            .Where(pair => pair.Old.IsAbsent() || pair.New.IsAbsent() ? pair.Old.IsAbsent() != pair.New.IsAbsent() : !JsonElement.DeepEquals(pair.Old, pair.New))
            .Select(pair => ForeignValues.ToChange(pair.Field, pair.Old, pair.New, ChangeKinds.Of(!pair.Old.IsAbsent(), !pair.New.IsAbsent()), kind.InternalFields.Contains(pair.Field)))
            .ToList();

        // What is new since a list that was cut may have been there all along.
        var action = now.IsAbsent() ? $"delete_{kind.Type}" : !before.IsAbsent() ? $"update_{kind.Type}" : last is { WasWhole: true } ? $"create_{kind.Type}" : Actions.Discover;
        var owners = ((JsonElement[])[now.Get(kind.OwnerField), before.Get(kind.OwnerField)]).SelectMany(owner => owner.Items().DefaultIfEmpty(owner)).Select(owner => owner.AsName()).OfType<string>().Distinct().ToList();
        return changes.Count == 0 && action.StartsWith("update", StringComparison.Ordinal) ? null : new Event
        {
            Id = EventIds.For(at, kind.Type, id, action),
            OccurredAt = at.ToStamp(),
            OccurredAfter = action == Actions.Discover ? null : last?.At.ToStamp(),
            Action = action,
            Outcome = Outcomes.Succeeded,
            Origin = action == Actions.Discover ? Origins.System : Origins.Api,
            Inferred = action != Actions.Discover,
            Evidence = { $"{kind.Service}'s list" },
            Object = new ObjectRef { Type = kind.Type, Id = id, Name = (now.IsAbsent() ? before : now).Get("name").AsName() ?? "" },
            Owner = owners.FirstOrDefault() ?? "",
            OtherOwners = { owners.Skip(1).Take(10_000) },
            Changes = { changes },
        };
    }

    private async Task TrackAsync(ObjectKind kind, Uri url, CancellationToken stopping)
    {
        using var service = new TritonApi(kind.Service, url);
        await poller.RunAsync(kind.Service, options.Triton.InventoryInterval, () => PassAsync(kind, new ObjectLister(kind, service), stopping), stopping);
    }

    private async Task<bool> PassAsync(ObjectKind kind, ObjectLister lister, CancellationToken cancellation)
    {
        var began = time.GetUtcNow();
        var last = store.ReadJson<Pass>(PassKind, kind.Type);
        var known = store.ReadDocuments(kind.Type).Select(bytes => JsonElement.Parse(bytes, new() { MaxDepth = JsonReading.MaxDepth })).ToDictionary(item => item.Get("uuid").AsName()!);
        var (objects, isWhole) = await lister.ListAsync(known.Keys, store.FindOwners, cancellation);

        var at = time.GetUtcNow();
        var events = objects.Keys.Union(known.Keys).Select(id => Compare(kind, id, known.GetValueOrDefault(id), objects.GetValueOrDefault(id), last, at)).OfType<Event>().ToList();
        var listed = events.Select(e => new Document(kind.Type, e.Object.Id, objects.TryGetValue(e.Object.Id, out var item) ? Encoding.UTF8.GetBytes(Listed(kind, item)) : null));
        await tenure.AppendAsync(events, [.. listed, Stores.Json(PassKind, kind.Type, new Pass(began, isWhole))], cancellation);
        return true;
    }

    private sealed record Pass(DateTimeOffset At, bool WasWhole);
}
