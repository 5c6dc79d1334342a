using System.Numerics;
using System.Security.Cryptography;
using Audit.Files;

namespace Audit.Integrity;

/// <summary>RFC 6962's Merkle tree. Proofs are made from a function that gives the hash of any whole subtree.</summary>
public static class Merkle
{
    public const int HashBytes = SHA256.HashSizeInBytes;

    /// <summary>The hash of the 2^level leaves that start at leaf <c>index &lt;&lt; level</c>.</summary>
    public delegate byte[] Subtrees(int level, long index);

    public static byte[] Leaf(ReadOnlySpan<byte> record) => Digest([0], record);

    public static byte[] Node(ReadOnlySpan<byte> left, ReadOnlySpan<byte> right) => Digest([1], Bytes.Join(left, right));

    public static byte[] Root(Subtrees subtrees, long size) => size == 0 ? SHA256.HashData([]) : Hash(subtrees, 0, size);

    public static List<byte[]> ProveInclusion(Subtrees subtrees, long index, long size) =>
        [.. Descend(index, size).Select(step => Hash(subtrees, step.Start, step.End)).Reverse()];

    public static List<byte[]> ProveConsistency(Subtrees subtrees, long oldSize, long size)
    {
        var (start, steps) = DescendToPrefix(oldSize, size);
        var path = steps.Select(step => Hash(subtrees, step.Start, step.End)).Reverse();
        return start == 0 ? [.. path] : [Hash(subtrees, start, oldSize), .. path];
    }

    public static bool VerifyInclusion(byte[] leaf, long index, long size, IReadOnlyList<byte[]> proof, ReadOnlySpan<byte> root)
    {
        var steps = index >= 0 && index < size ? Descend(index, size).Reverse().ToList() : null;
        return steps?.Count == proof.Count
            && proof.Append(leaf).All(hash => hash.Length == HashBytes)
            && root.SequenceEqual(steps.Zip(proof).Aggregate(leaf, (hash, step) => step.First.IsLeft ? Node(step.Second, hash) : Node(hash, step.Second)));
    }

    /// <summary>An empty tree proves nothing, and is refused as the older one.</summary>
    public static bool VerifyConsistency(long oldSize, byte[] oldRoot, long size, byte[] root, IReadOnlyList<byte[]> proof)
    {
        if (oldSize <= 0 || oldSize > size)
        {
            return false;
        }

        // The old tree's last whole subtree is in the proof, unless it is the old tree itself.
        var (start, steps) = DescendToPrefix(oldSize, size);
        List<byte[]> hashes = start == 0 ? [oldRoot, .. proof] : [.. proof];
        if (hashes.Count != steps.Count + 1 || proof.Any(hash => hash.Length != HashBytes))
        {
            return false;
        }

        var (old, now) = (hashes[0], hashes[0]);
        foreach (var (step, sibling) in Enumerable.Reverse(steps).Zip(hashes.Skip(1)))
        {
            (old, now) = step.IsLeft ? (Node(sibling, old), Node(sibling, now)) : (old, Node(now, sibling));
        }

        return old.SequenceEqual(oldRoot) && now.SequenceEqual(root);
    }

    private static byte[] Digest(ReadOnlySpan<byte> prefix, ReadOnlySpan<byte> data)
    {
        var hasher = Sha256.OfThisThread;
        hasher.AppendData(prefix);
        hasher.AppendData(data);
        return hasher.GetHashAndReset();
    }

    /// <summary>The largest power of two below a count of two or more.</summary>
    private static long Split(long count) => 1L << BitOperations.Log2((ulong)count - 1);

    private static byte[] Hash(Subtrees subtrees, long start, long end)
    {
        var count = end - start;
        return BitOperations.IsPow2(count)
            ? subtrees(BitOperations.Log2((ulong)count), start / count)
            : Node(Hash(subtrees, start, start + Split(count)), Hash(subtrees, start + Split(count), end));
    }

    /// <summary>The siblings passed on the way from the root down to a leaf.</summary>
    private static IEnumerable<Sibling> Descend(long index, long size)
    {
        for (var (start, end) = (0L, size); end - start > 1;)
        {
            var middle = start + Split(end - start);
            yield return index < middle ? new(middle, end, IsLeft: false) : new(start, middle, IsLeft: true);
            (start, end) = index < middle ? (start, middle) : (middle, end);
        }
    }

    /// <summary>Goes down towards the old tree's last leaf, as far as the first subtree that ends with it.</summary>
    private static (long Start, List<Sibling> Steps) DescendToPrefix(long oldSize, long size)
    {
        var (start, end, steps) = (0L, size, new List<Sibling>());
        foreach (var step in Descend(oldSize - 1, size).TakeWhile(_ => end != oldSize))
        {
            steps.Add(step);
            (start, end) = step.IsLeft ? (step.End, end) : (start, step.Start);
        }

        return (start, steps);
    }

    private readonly record struct Sibling(long Start, long End, bool IsLeft);
}

/// <summary>Computes a root from leaves as they stream by, holding one hash for each level.</summary>
public sealed class RootBuilder
{
    private readonly List<byte[]> _peaks = [];

    public long Size { get; private set; }

    public byte[] Root => Size == 0 ? SHA256.HashData([]) : Enumerable.Reverse(_peaks).Aggregate((right, left) => Merkle.Node(left, right));

    public static byte[] Of(IEnumerable<byte[]> leaves)
    {
        var builder = new RootBuilder();
        foreach (var leaf in leaves)
        {
            builder.Add(leaf);
        }

        return builder.Root;
    }

    public void Add(byte[] leaf)
    {
        for (var size = Size++; size % 2 == 1; size /= 2)
        {
            leaf = Merkle.Node(_peaks[^1], leaf);
            _peaks.RemoveAt(_peaks.Count - 1);
        }

        _peaks.Add(leaf);
    }
}
