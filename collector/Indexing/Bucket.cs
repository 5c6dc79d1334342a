using System.Buffers;
using System.Buffers.Binary;
using System.Collections;
using System.Runtime.InteropServices;
using Audit.Collector.Storage;

namespace Audit.Collector.Indexing;

/// <summary>
/// One row of a stored segment: the terms whose hashes start alike, since a row for each term would cost more than the terms.
/// Each has the end of its hash and a length, and then its postings. A common term has length zero and a bitmap instead.
/// </summary>
internal static class Bucket
{
    public const int Count = 1 << NumberBits;

    /// <summary>After the terms' buckets: every record's posting, which has the times that bitmaps lack.</summary>
    public const int Times = Count;

    /// <summary>After that: the segment's <see cref="RowKeyFilter"/>.</summary>
    public const int RowKeys = Count + 1;

    /// <summary>More postings than this take over half the room of a bitmap, which is quicker to use.</summary>
    private const int MostListed = 256;
    private const int BitmapBytes = Postings.SegmentSize / 8;
    private const int NumberBits = 10;
    private const int LengthBits = 16;

    public static int Of(long term) => (int)(term >>> (64 - NumberBits));

    /// <summary>Keys rise with segments, so the store only appends.</summary>
    public static long Key(long segment, int bucket) => (segment * 2 * Count) + bucket;

    public static long SegmentOf(long key) => key / (2 * Count);

    /// <summary>It reorders the postings.</summary>
    public static void Write(ArrayBufferWriter<byte> bucket, long term, Span<long> postings)
    {
        var entry = bucket.GetSpan(sizeof(long) + Math.Max(BitmapBytes, MostListed * Varint.MostBytes));
        var body = entry[sizeof(long)..];
        var length = postings.Length <= MostListed ? Postings.Encode(postings, body) : 0;
        if (length == 0)
        {
            body[..BitmapBytes].Clear();
            foreach (var posting in postings)
            {
                body[Postings.OffsetOf(posting) / 8] |= (byte)(1 << (Postings.OffsetOf(posting) % 8));
            }
        }

        BinaryPrimitives.WriteInt64LittleEndian(entry, HeadOf(term, length));
        bucket.Advance(sizeof(long) + (length == 0 ? BitmapBytes : length));
    }

    /// <summary>Returns the term's bitmap, or else adds its postings. A bucket that was cut short gives what is left of it.</summary>
    public static BitArray? Read(ReadOnlySpan<byte> bucket, long term, List<long> postings)
    {
        while (BinaryPrimitives.TryReadInt64LittleEndian(bucket, out var head))
        {
            var length = (ushort)head;
            var body = bucket[sizeof(long)..Math.Min(bucket.Length, sizeof(long) + (length == 0 ? BitmapBytes : length))];
            bucket = bucket[(sizeof(long) + body.Length)..];
            if (head != HeadOf(term, length))
            {
                continue;
            }

            if (length == 0)
            {
                var bitmap = new BitArray(Postings.SegmentSize);
                body.CopyTo(CollectionsMarshal.AsBytes(bitmap));
                return bitmap;
            }

            Postings.Decode(body, postings);
        }

        return null;
    }

    private static long HeadOf(long term, int length) => (term << LengthBits) + length;
}
