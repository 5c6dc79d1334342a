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
        Words.Index().Where(word => StartOf(word.Item[0], word.Item[1]) == start).OrderByDescending(word => word.Item.Length).Select(word => (byte)word.Index).ToArray())];

    public static byte[] Pack(ReadOnlySpan<byte> record)
    {
        var packed = new ArrayBufferWriter<byte>(2 + record.Length + (record.Length / LongestLiteral));
        packed.Write([Packed]);
        var (literal, at) = (0, 0);
        while (at + 1 < record.Length)
        {
            if (at + UuidText <= record.Length && record[at + 8] == '-' && TryReadUuid(record.Slice(at, UuidText), out var uuid))
            {
                WriteLiteral(packed, record[literal..at]);
                packed.Write([Uuid]);
                uuid.TryWriteBytes(packed.GetSpan(UuidBytes));
                packed.Advance(UuidBytes);
                literal = at += UuidText;
            }
            else if (WordsByStart[StartOf(record[at], record[at + 1])] is [_, ..] words && WordAt(record[at..], words) is { } word)
            {
                WriteLiteral(packed, record[literal..at]);
                packed.Write([(byte)(FirstWord + word)]);
                literal = at += Words[word].Length;
            }
            else
            {
                at++;
            }
        }

        WriteLiteral(packed, record[literal..]);
        return packed.WrittenSpan.ToArray();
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

    private static int StartOf(byte first, byte second) => ((first << 5) ^ second) & 1023;

    private static void WriteLiteral(ArrayBufferWriter<byte> packed, ReadOnlySpan<byte> bytes)
    {
        for (int length; (length = Math.Min(bytes.Length, LongestLiteral)) > 0; bytes = bytes[length..])
        {
            var room = packed.GetSpan(1 + length);
            room[0] = (byte)length;
            bytes[..length].CopyTo(room[1..]);
            packed.Advance(1 + length);
        }
    }

    private static int? WordAt(ReadOnlySpan<byte> text, byte[] words)
    {
        foreach (var word in words)
        {
            if (text.StartsWith(Words[word]))
            {
                return word;
            }
        }

        return null;
    }

    /// <summary>Only in lower case, as it will be written back.</summary>
    private static bool TryReadUuid(ReadOnlySpan<byte> text, out Guid uuid)
    {
        uuid = default;
        return !text.ContainsAnyExcept(UuidCharacters) && text.Count((byte)'-') == 4 && Utf8Parser.TryParse(text, out uuid, out _);
    }
}
