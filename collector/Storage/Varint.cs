namespace Audit.Collector.Storage;

/// <summary>A number that is not negative, seven bits to a byte, as protobuf writes one.</summary>
internal static class Varint
{
    public const int MostBytes = 9;

    /// <summary>Returns the length.</summary>
    public static int Write(long number, Span<byte> bytes)
    {
        var length = 0;
        for (; number >= 0x80; number >>= 7)
        {
            bytes[length++] = (byte)(number | 0x80);
        }

        bytes[length] = (byte)number;
        return length + 1;
    }
}
