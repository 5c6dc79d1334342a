namespace Audit.Collector.Storage;

/// <summary>An event's id as the store keeps it. The time at its start comes first, so the table of ids is mostly appended to.</summary>
internal static class IdKey
{
    public static byte[] Of(Guid id) => id.ToByteArray(bigEndian: true);

    public static Guid ToId(byte[] key) => new(key, bigEndian: true);
}
