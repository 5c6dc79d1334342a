using Audit.Collector.Storage;
using Audit.Events;
using Audit.V1;

namespace Audit.Collector.Indexing;

/// <summary>Where one event is, and when it occurred in epoch milliseconds. Ordered by time, then position.</summary>
internal readonly record struct Hit(long Time, long Position) : IComparable<Hit>
{
    public static Hit Of(Event record) => new(record.OccurredAt.ToMilliseconds(), record.Position);

    public int CompareTo(Hit other) => (Time, Position).CompareTo((other.Time, other.Position));
}

/// <summary>
/// A posting packs an event's time and its offset in its segment into one number. A sorted
/// list of them is thus in time order, without the records being read.
/// </summary>
internal static class Postings
{
    public const int SegmentSize = 1 << OffsetBits;

    private const int OffsetBits = 14;

    public static long SegmentOf(long position) => (position - 1) >> OffsetBits;

    public static int OffsetOf(long posting) => (int)(posting & (SegmentSize - 1));

    public static long Pack(long time, long position) => (time << OffsetBits) + OffsetOf(position - 1);

    public static Hit Unpack(long segment, long posting) => new(posting >> OffsetBits, (segment << OffsetBits) + OffsetOf(posting) + 1);

    /// <summary>Sorts them, and writes each as its distance from the one before. Returns the length.</summary>
    public static int Encode(Span<long> postings, Span<byte> bytes)
    {
        postings.Sort();
        var (previous, length) = (0L, 0);
        foreach (var posting in postings)
        {
            length += Varint.Write(posting - previous, bytes[length..]);
            previous = posting;
        }

        return length;
    }

    /// <summary>Stops at the first whose time is not before <paramref name="until"/>.</summary>
    public static void Decode(ReadOnlySpan<byte> bytes, List<long> postings, long until = long.MaxValue)
    {
        var (posting, shift) = (0L, 0);
        foreach (var part in bytes)
        {
            posting += (long)(part & 0x7F) << shift;
            shift += 7;
            if (part >= 0x80)
            {
                continue;
            }

            if (posting >> OffsetBits >= until)
            {
                return;
            }

            postings.Add(posting);
            shift = 0;
        }
    }
}
