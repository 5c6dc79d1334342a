namespace Audit.Files;

public static class Bytes
{
    /// <summary>A collection expression would copy them byte by byte.</summary>
    public static byte[] Join(ReadOnlySpan<byte> first, ReadOnlySpan<byte> second, ReadOnlySpan<byte> third = default, ReadOnlySpan<byte> fourth = default)
    {
        var all = new byte[first.Length + second.Length + third.Length + fourth.Length];
        first.CopyTo(all);
        second.CopyTo(all.AsSpan(first.Length));
        third.CopyTo(all.AsSpan(first.Length + second.Length));
        fourth.CopyTo(all.AsSpan(all.Length - fourth.Length));
        return all;
    }
}
