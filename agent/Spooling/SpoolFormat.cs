using System.Buffers.Binary;
using System.IO.Hashing;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.Json;
using System.Text.Json.Serialization;
using Audit.Files;
using LiteDB;
using JsonSerializer = System.Text.Json.JsonSerializer;

namespace Audit.Agent.Spooling;

/// <summary>The end of a batch: its last event's number, its random token, and the bytes spooled up to there.</summary>
internal readonly record struct Mark(long Sequence, ulong Token, long Offset);

/// <summary>The spool holds the batches after <see cref="Trimmed"/>, through <see cref="Last"/>.</summary>
internal sealed record SpoolHeader(string Id, string Server, DateTimeOffset CreatedAt)
{
    public const int CurrentFormat = 1;

    public int Format { get; set; } = CurrentFormat;

    public Mark Trimmed { get; set; }

    /// <summary>When the last batch that was trimmed had been spooled.</summary>
    public DateTimeOffset TrimmedThrough { get; set; }

    public Mark Acknowledged { get; set; }

    public Mark Last { get; set; }

    /// <summary>The states' checksums, combined. It shows a state that is missing or out of date.</summary>
    public ulong StatesChecksum { get; set; }
}

/// <summary>The events of one commit, encoded as an audit.v1.Batch without its cursor.</summary>
internal sealed record StoredBatch(Mark Previous, Mark End, DateTimeOffset SpooledAt, ReadOnlyMemory<byte> Events)
{
    public int Count => (int)(End.Sequence - Previous.Sequence);
}

/// <summary>What is in the spool cannot be right.</summary>
internal sealed class SpoolDamagedException(string message) : Exception(message);

/// <summary>Every document is an id and one checksummed value, since LiteDB's pages have no checksums.</summary>
internal static partial class SpoolFormat
{
    public const string HeaderId = "header";

    private const string ValueField = "v";
    private const int BatchPrefix = 7 * sizeof(long);

    public static BsonDocument Seal(BsonValue id, ReadOnlySpan<byte> body)
    {
        var value = new byte[sizeof(ulong) + body.Length];
        BinaryPrimitives.WriteUInt64LittleEndian(value, Checksum(id, body));
        body.CopyTo(value.AsSpan(sizeof(ulong)));
        return new BsonDocument { ["_id"] = id, [ValueField] = value };
    }

    public static ulong ChecksumOf(BsonDocument document) => BinaryPrimitives.ReadUInt64LittleEndian(document[ValueField].AsBinary);

    public static bool IsIntact(BsonDocument? document) =>
        document?[ValueField] is { IsBinary: true, AsBinary: { Length: >= sizeof(ulong) } value } && ChecksumOf(document) == Checksum(document["_id"], value.AsSpan(sizeof(ulong)));

    public static ReadOnlyMemory<byte> Open(BsonDocument? document, string what) =>
        IsIntact(document) ? document![ValueField].AsBinary.AsMemory(sizeof(ulong)) : throw new SpoolDamagedException($"{what} is missing or fails its checksum.");

    public static BsonDocument Seal(SpoolHeader header) => Seal(HeaderId, JsonSerializer.SerializeToUtf8Bytes(header, Json.Default.SpoolHeader));

    public static SpoolHeader OpenHeader(BsonDocument? document)
    {
        using var json = JsonDocument.Parse(Open(document, "The header"));
        var format = json.RootElement.GetProperty(nameof(SpoolHeader.Format)).GetInt64();
        return format > SpoolHeader.CurrentFormat
            ? throw new NewerFormatException("The spool", format, SpoolHeader.CurrentFormat)
            : json.Deserialize(Json.Default.SpoolHeader)!;
    }

    /// <summary>A batch's id is its first event's number, so that each batch leads to the next.</summary>
    public static BsonDocument Seal(StoredBatch batch)
    {
        var (previous, end) = (batch.Previous, batch.End);
        ReadOnlySpan<long> prefix = [previous.Sequence, (long)previous.Token, previous.Offset, end.Sequence, (long)end.Token, end.Offset, batch.SpooledAt.ToUnixTimeMilliseconds()];
        return Seal(previous.Sequence + 1, Bytes.Join(MemoryMarshal.AsBytes(prefix), batch.Events.Span));
    }

    public static StoredBatch OpenBatch(BsonDocument? document, long first)
    {
        var body = Open(document, $"The batch at {first}");
        var prefix = MemoryMarshal.Cast<byte, long>(body.Span[..BatchPrefix]);
        return new(new(prefix[0], (ulong)prefix[1], prefix[2]), new(prefix[3], (ulong)prefix[4], prefix[5]), DateTimeOffset.FromUnixTimeMilliseconds(prefix[6]), body[BatchPrefix..]);
    }

    private static ulong Checksum(BsonValue id, ReadOnlySpan<byte> body) =>
        XxHash3.HashToUInt64(body, id.IsString ? (long)XxHash3.HashToUInt64(Encoding.UTF8.GetBytes(id.AsString)) : id.IsInt64 ? id.AsInt64 : -1);

    [JsonSerializable(typeof(SpoolHeader))]
    private sealed partial class Json : JsonSerializerContext;
}
