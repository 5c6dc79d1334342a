using System.IO.Hashing;
using System.Runtime.InteropServices;
using Audit.Collector.Indexing;
using Audit.Collector.Storage;
using Audit.Events;
using Audit.Files;
using Audit.V1;
using Google.Protobuf;
using Google.Protobuf.WellKnownTypes;

namespace Audit.Collector.Ingest;

/// <summary>
/// A record but for its position and the time that it is stored. Callers make drafts on their own threads, so the one
/// writer has little left to do, and what waits for it is two arrays, not the dozens of objects of a decoded event.
/// </summary>
internal sealed class Draft
{
    /// <summary>Unknown to tenants, who choose names and could otherwise make two hashes collide.</summary>
    private static readonly long Seed = Random.Shared.NextInt64();

    private readonly byte[] _fields;
    private readonly int _beforeRecordedAt;
    private readonly IndexEntry _entry;

    public Draft(Event e, string projectTag)
    {
        (e.Position, e.RecordedAt) = (0, null);
        e.Operation = e.Operation.Length > 0 ? e.Operation : e.Id;
        e.Project = e.Tags.TryGetValue(projectTag, out var project) ? project.ToText() : "";
        (Id, _fields, _entry) = (Guid.Parse(e.Id), e.ToByteArray(), IndexEntry.Of(e));

        // Fields are encoded in the order of their numbers, and these four come between the position and recorded_at.
        _beforeRecordedAt = SizeOf(e.Id) + SizeOf(e.Operation) + SizeOf(e.OccurredAt) + SizeOf(e.OccurredAfter);
        SightingHash = Hash(e.Object.Type, Hash(e.Object.Id, Hash(e.Object.Name, Hash(e.Owner, Hash(e.Server, Seed)))));
    }

    public Guid Id { get; }

    public long SightingHash { get; }

    /// <summary>Seldom needed, since most are stored already.</summary>
    public Sighting ReadSighting() => Term.SightingOf(Event.Parser.ParseFrom(_fields));

    /// <summary>The same bytes as encoding the whole event would give.</summary>
    /// <param name="position">Its place in the log.</param>
    /// <param name="recordedAt">An event with only that field, encoded.</param>
    public byte[] ToRecord(long position, byte[] recordedAt)
    {
        Span<byte> place = stackalloc byte[1 + Varint.MostBytes];
        place[0] = (byte)WireFormat.MakeTag(Event.PositionFieldNumber, WireFormat.WireType.Varint);
        return Bytes.Join(place[..(1 + Varint.Write(position, place[1..]))], _fields.AsSpan(0, _beforeRecordedAt), recordedAt, _fields.AsSpan(_beforeRecordedAt));
    }

    public IndexEntry ToEntry(long position, long recordedAt) => _entry with { Hit = _entry.Hit with { Position = position }, RecordedAt = recordedAt };

    private static int SizeOf(string field) => 1 + CodedOutputStream.ComputeStringSize(field);

    private static int SizeOf(Timestamp? field) => field is null ? 0 : 1 + CodedOutputStream.ComputeMessageSize(field);

    private static long Hash(string text, long seed) => (long)XxHash3.HashToUInt64(MemoryMarshal.AsBytes(text.AsSpan()), seed);
}
