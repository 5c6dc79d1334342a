using System.Buffers;
using System.Buffers.Text;
using System.Text;

namespace Audit.Collector.Storage;

/// <summary>
/// Makes a record about a third smaller on disk, and gives back the same bytes. A record is too short for a general
/// compressor, and blocks of them would not form where events come one at a time. Most of it is UUIDs as text, and known words.
/// <para>
/// A packed record starts with zero, which no protobuf message does. Then each code is followed by its data:
/// 1 to 127 by that many bytes, 128 by a UUID's 16 bytes, and 129 and up, which stand for words, by nothing.
/// </para>
/// </summary>
internal static class Packing
{
    private const byte Packed = 0;
    private const byte LongestLiteral = 127;
    private const byte Uuid = 128;
    private const byte FirstWord = 129;
    private const int UuidText = 36;
    private const int UuidBytes = 16;

    private static readonly SearchValues<byte> UuidCharacters = SearchValues.Create("0123456789abcdef-"u8);

    /// <summary>Part of the stored format: their order never changes, and adding one makes a new format.</summary>
    private static readonly byte[][] Words = Array.ConvertAll(
        [
            "succeeded", "failed", "canceled", "unknown", "operator", "guest", "system", "instance", "firewall", "server", "changed", "added", "removed",
            "provision", "start", "stop", "reboot", "destroy", "resize", "rename", "update", "create", "delete", "remove", "replace", "discover", "snapshot", "set_",
            "vmadm log, pid ", "cn-agent task machine_", "metadata log, pid ", "no log explains it", "no vmadm call explains it", "found by comparing states", "signature", "/keys/", "/users/",
            "customer_metadata", "internal_metadata", "metadata", "state", "running", "stopped", "autoboot", "alias", "tags", "project", "user-script", "root_authorized_keys",
            "max_physical_memory", "max_locked_memory", "max_swap", "max_lwps", "max_shm_memory", "cpu_cap", "cpu_shares", "quota", "tmpfs", "billing_id", "package_",
            "owner_uuid", "image_uuid", "network_uuid", "create_timestamp", "zfs_filesystem", "zfs_io_priority", "zfs_", "zonename", "zonepath", "zones", "brand", "joyent",
            "interface", "netmask", "gateway", "primary", "nic_tag", "vlan_id", "resolvers", "dns_domain", "hostname", "nics[", "disks[", "_enabled",
        ],
        Encoding.ASCII.GetBytes);

    /// <summary>By their first two bytes, which saves looking at most of them. Longest first.</summary>
    private static readonly byte[][] WordsByStart = [.. Enumerable.Range(0, 1024).Select(start =>
        Words.Index().Where(word => StartOf(word.Item) == start).OrderByDescending(word => word.Item.Length).Select(word => (byte)word.Index).ToArray())];

    public static byte[] Pack(ReadOnlySpan<byte> record)
    {
        var buffer = ArrayPool<byte>.Shared.Rent(2 + record.Length + (record.Length / LongestLiteral));
        var (length, literalAt) = (1, 0);
        buffer[0] = Packed;
        while (!record.IsEmpty)
        {
            if (TryReadUuid(record, out var uuid))
            {
                buffer[length] = Uuid;
                uuid.TryWriteBytes(buffer.AsSpan(length + 1));
                (length, literalAt) = (length + 1 + UuidBytes, 0);
                record = record[UuidText..];
            }
            else if (WordAt(record) is >= 0 and var word)
            {
                (buffer[length++], literalAt) = ((byte)(FirstWord + word), 0);
                record = record[Words[word].Length..];
            }
            else
            {
                if (literalAt == 0 || buffer[literalAt] == LongestLiteral)
                {
                    buffer[literalAt = length++] = 0;
                }

                buffer[literalAt]++;
                buffer[length++] = record[0];
                record = record[1..];
            }
        }

        var packed = buffer[..length];
        ArrayPool<byte>.Shared.Return(buffer);
        return packed;
    }

    /// <summary>What is not a packed record comes back as it is: one of format 1, or a damaged one, which then fails its hash.</summary>
    public static byte[] Unpack(byte[] stored)
    {
        if (stored is not [Packed, ..])
        {
            return stored;
        }

        var record = new ArrayBufferWriter<byte>(2 * stored.Length);
        for (var rest = stored.AsSpan(1); rest is [var code, .. var data];)
        {
            var taken = code <= LongestLiteral ? code : code == Uuid ? UuidBytes : 0;
            if (taken > data.Length || code - FirstWord >= Words.Length)
            {
                return stored;
            }

            if (code == Uuid)
            {
                new Guid(data[..taken]).TryFormat(record.GetSpan(UuidText), out var written);
                record.Advance(written);
            }
            else
            {
                record.Write(code < Uuid ? data[..taken] : Words[code - FirstWord]);
            }

            rest = data[taken..];
        }

        return record.WrittenSpan.ToArray();
    }

    private static int StartOf(ReadOnlySpan<byte> text) => ((text[0] << 5) ^ text[1]) & 1023;

    private static int WordAt(ReadOnlySpan<byte> text)
    {
        foreach (var word in text.Length < 2 ? [] : WordsByStart[StartOf(text)])
        {
            if (text.StartsWith(Words[word]))
            {
                return word;
            }
        }

        return -1;
    }

    /// <summary>Only in lower case, as it will be written back.</summary>
    private static bool TryReadUuid(ReadOnlySpan<byte> text, out Guid uuid)
    {
        uuid = default;
        return text.Length >= UuidText && text[8] == '-' && !text[..UuidText].ContainsAnyExcept(UuidCharacters) && text[..UuidText].Count((byte)'-') == 4 && Utf8Parser.TryParse(text[..UuidText], out uuid, out _);
    }
}
