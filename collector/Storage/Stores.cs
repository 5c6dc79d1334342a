using System.Text.Json;
using Audit.Collector.Hosting;
using Audit.Collector.Storage.Postgres;
using Audit.Collector.Storage.Sqlite;
using Audit.Events;
using Audit.Files;
using Audit.V1;
using Google.Protobuf;

namespace Audit.Collector.Storage;

internal static class Stores
{
    /// <summary>The store that the options name.</summary>
    public static IStore Open(CollectorOptions options, bool readOnly = false)
    {
        if (options.Postgres is null)
        {
            return SqliteStore.Open(options.Data, readOnly);
        }

        DurableFiles.CreateDirectory(options.Data);
        return PostgresStore.Open(options.Postgres, readOnly);
    }

    public static IEnumerable<long> Positions(long after, long through)
    {
        for (var position = after + 1; position <= through; position++)
        {
            yield return position;
        }
    }

    /// <summary>Null if it is missing, or is not the record that belongs there. Readers pass over those; 'auditctl verify' names them.</summary>
    public static Event? Decode(byte[]? body, long position)
    {
        try
        {
            return body is not null && Event.Parser.ParseFrom(body) is { Object: not null } e && e.Position == position && e.OccurredAt?.IsValid() == true && Guid.TryParse(e.Id, out _) ? e : null;
        }
        catch (InvalidProtocolBufferException)
        {
            return null;
        }
    }

    public static IEnumerable<Event> ReadEvents(this IStore store, IEnumerable<long> positions)
    {
        var asked = new Queue<long>();
        return store.ReadRecords(positions.Select(position =>
        {
            asked.Enqueue(position);
            return position;
        })).Select(body => Decode(body, asked.Dequeue())).OfType<Event>();
    }

    public static T? ReadJson<T>(this IStore store, string kind, string key = "") => store.ReadDocument(kind, key) is { } body ? JsonSerializer.Deserialize<T>(body) : default;

    public static Document Json<T>(string kind, string key, T value) => new(kind, key, JsonSerializer.SerializeToUtf8Bytes(value));

    public static void Write(this IStore store, Action<IStoreTransaction> write)
    {
        using var transaction = store.Begin();
        write(transaction);
        transaction.Commit();
    }
}
