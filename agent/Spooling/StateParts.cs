using System.Globalization;
using Audit.Files;
using LiteDB;

namespace Audit.Agent.Spooling;

/// <summary>A state is stored in parts, because a LiteDB document has a size limit and an instance's state has none.</summary>
internal static class StateParts
{
    private const int PartBytes = 4 << 20;

    public static string Id(string key, int part, int count) => $"{part}/{count}/{key}";

    public static List<BsonDocument> Split(string key, byte[] value)
    {
        var count = Math.Max(1, (value.Length + PartBytes - 1) / PartBytes);
        return [.. Enumerable.Range(0, count).Select(part => SpoolFormat.Seal(Id(key, part, count), value.AsSpan(part * PartBytes, Math.Min(PartBytes, value.Length - (part * PartBytes)))))];
    }

    /// <summary>The states whose parts are all there, each with its documents.</summary>
    public static IEnumerable<(string Key, byte[] Value, List<BsonDocument> Parts)> Join(IEnumerable<BsonDocument> documents) => documents
        .Where(document => document["_id"].AsString != SpoolFormat.HeaderId)
        .Select(document => (Document: document, Body: SpoolFormat.Open(document, "A state"), Id: document["_id"].AsString.Split('/', 3)))
        .GroupBy(part => (Key: part.Id[2], Count: Number(part.Id[1])), (state, parts) => (state.Key, state.Count, Parts: parts.DistinctBy(part => part.Id[0]).OrderBy(part => Number(part.Id[0])).ToList()))
        .Where(state => state.Parts.Count == state.Count)
        .DistinctBy(state => state.Key)
        .Select(state => (state.Key, Concatenate(state.Parts.Select(part => part.Body)), state.Parts.ConvertAll(part => part.Document)));

    private static byte[] Concatenate(IEnumerable<ReadOnlyMemory<byte>> parts) => parts.Aggregate(Array.Empty<byte>(), (whole, part) => Bytes.Join(whole, part.Span));

    private static int Number(string text) => int.Parse(text, CultureInfo.InvariantCulture);
}
