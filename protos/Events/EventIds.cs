using System.Buffers.Binary;
using System.Globalization;
using System.Security.Cryptography;
using System.Text;
using Audit.Integrity;

namespace Audit.Events;

/// <summary>
/// Event ids are derived from what happened, not drawn at random. An agent that reads the same change
/// twice, as after its spool is restored, gives it the same id, and the collector stores it once.
/// </summary>
public static class EventIds
{
    /// <summary>A version 7 UUID: the time comes first, so the collector's index of ids is mostly appended to.</summary>
    public static string For(DateTimeOffset time, params ReadOnlySpan<string?> identity)
    {
        Span<byte> bytes = stackalloc byte[SHA256.HashSizeInBytes];
        var hasher = Sha256.OfThisThread;
        hasher.AppendData(Encoding.UTF8.GetBytes(string.Join('\0', [time.ToUnixTimeMilliseconds().ToString(CultureInfo.InvariantCulture), .. identity])));
        hasher.GetHashAndReset(bytes);

        var random = BinaryPrimitives.ReadUInt16BigEndian(bytes[6..]) & 0x0FFFL;
        BinaryPrimitives.WriteInt64BigEndian(bytes, (time.ToUnixTimeMilliseconds() << 16) | 0x7000 | random);
        bytes[8] = (byte)((bytes[8] & 0x3F) | 0x80);
        return new Guid(bytes[..16], bigEndian: true).ToString();
    }
}
