using System.IO.Hashing;
using System.Runtime.InteropServices;
using System.Text.Json;

namespace Audit.Agent.States;

/// <summary>
/// Remembers what recent members of VM objects were read as. Each event repeats the whole VM, and
/// instances are much alike, so this spares most of the reading, and lets states share their properties.
/// </summary>
internal sealed class MemberCache(Redactor redactor, Func<JsonProperty, KeyValuePair<string, Property>[]> read)
{
    private const int Slots = 3072;

    /// <summary>A member has this many slots to choose from, and takes the one that was used longest ago.</summary>
    private const int Ways = 8;

    /// <summary>In characters. It bounds what the cache can hold.</summary>
    private const int LargestEntry = 1024;

    private readonly (ulong Hash, long UsedAt, Entry? Entry)[] _slots = new (ulong, long, Entry?)[Slots];
    private long _uses;

    /// <summary>Reads the member, unless one with the very same bytes is remembered.</summary>
    public KeyValuePair<string, Property>[] Read(JsonProperty member)
    {
        var name = JsonMarshal.GetRawUtf8PropertyName(member);
        var value = JsonMarshal.GetRawUtf8Value(member.Value);
        var hash = XxHash3.HashToUInt64(value, (long)XxHash3.HashToUInt64(name));
        var slots = _slots.AsSpan((int)(hash % (Slots / Ways)) * Ways, Ways);
        var oldest = 0;
        for (var way = 0; way < Ways; way++)
        {
            if (slots[way].Hash == hash && slots[way].Entry is { } known
                && name.SequenceEqual(known.Bytes.AsSpan(0, known.NameLength)) && known.Bytes.AsSpan(known.NameLength).SequenceEqual(known.IsDigest ? redactor.Digest(value) : value))
            {
                slots[way].UsedAt = ++_uses;
                return known.Properties;
            }

            oldest = slots[way].UsedAt < slots[oldest].UsedAt ? way : oldest;
        }

        var properties = read(member);
        if (name.Length + properties.Sum(property => property.Key.Length + (property.Value.Json ?? property.Value.Digest)!.Length) <= LargestEntry)
        {
            // A secret must not stay in memory, so its digest stands for it.
            var isDigest = value.Length > LargestEntry || Array.Exists(properties, property => property.Value.Digest is not null);
            slots[oldest] = (hash, ++_uses, new([.. name, .. isDigest ? redactor.Digest(value) : value], name.Length, isDigest, properties));
        }

        return properties;
    }

    private sealed record Entry(byte[] Bytes, int NameLength, bool IsDigest, KeyValuePair<string, Property>[] Properties);
}
