using System.Runtime.InteropServices;

namespace Audit.Collector.Indexing;

/// <summary>
/// A Bloom filter of a segment's row keys, held in memory. Each row of a page looks for its related records, and without
/// this would ask every segment. A key's bits all lie in one word, so a test reads memory once. About one in 700 passes wrongly.
/// </summary>
internal readonly struct RowKeyFilter(byte[] bits)
{
    private const int BitsPerKey = 24;
    private const int BitsSet = 6;

    public static byte[] Encode(IReadOnlyCollection<long> keys)
    {
        var bits = new byte[sizeof(ulong) * (1 + (keys.Count * BitsPerKey / 64))];
        var words = MemoryMarshal.Cast<byte, ulong>(bits.AsSpan());
        foreach (var key in keys)
        {
            words[WordOf(key, words.Length)] |= MaskOf(key);
        }

        return bits;
    }

    /// <summary>It is the same in every segment.</summary>
    public static ulong MaskOf(long key)
    {
        var mask = 0UL;
        for (var i = 0; i < BitsSet; i++)
        {
            mask |= 1UL << (int)((key >> (6 * i)) & 63);
        }

        return mask;
    }

    /// <summary>A filter that someone has removed hides nothing.</summary>
    public bool MayHold(long key, ulong mask) => MemoryMarshal.Cast<byte, ulong>(bits) is var words && (words.IsEmpty || (words[WordOf(key, words.Length)] & mask) == mask);

    private static int WordOf(long key, int words) => (int)(((key >>> 40) * words) >> 24);
}
