using System.IO.Hashing;
using System.Runtime.InteropServices;
using System.Text.Json;

namespace Audit.Agent.States;

/// <summary>
/// Remembers what recent members of VM objects were read as. Each event repeats the whole VM, and
/// instances are much alike, so this spares most of the reading, and lets their states share strings.
/// </summary>
internal sealed class MemberCache
{
    private const int Slots = 4096;
    private const int LongestMember = 512;

    private readonly Entry?[] _entries = new Entry[Slots];

    /// <summary>Null unless a member with the very same bytes is remembered.</summary>
    public KeyValuePair<string, Property>[]? Find(JsonProperty member) =>
        BytesOf(member) <= LongestMember && _entries[SlotOf(member)] is { } entry && NameOf(member).SequenceEqual(entry.Name) && ValueOf(member).SequenceEqual(entry.Value) ? entry.Properties : null;

    /// <summary>A member with a digest is not remembered: its bytes are a secret.</summary>
    public void Remember(JsonProperty member, KeyValuePair<string, Property>[] properties)
    {
        if (BytesOf(member) <= LongestMember && Array.TrueForAll(properties, property => property.Value.Digest is null))
        {
            _entries[SlotOf(member)] = new(NameOf(member).ToArray(), ValueOf(member).ToArray(), properties);
        }
    }

    private static ReadOnlySpan<byte> NameOf(JsonProperty member) => JsonMarshal.GetRawUtf8PropertyName(member);

    private static ReadOnlySpan<byte> ValueOf(JsonProperty member) => JsonMarshal.GetRawUtf8Value(member.Value);

    private static int BytesOf(JsonProperty member) => NameOf(member).Length + ValueOf(member).Length;

    private static int SlotOf(JsonProperty member) => (int)(XxHash3.HashToUInt64(ValueOf(member), (long)XxHash3.HashToUInt64(NameOf(member))) % Slots);

    private sealed record Entry(byte[] Name, byte[] Value, KeyValuePair<string, Property>[] Properties);
}
