using System.Buffers;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;
using Audit.Agent.Firewall;
using Audit.Agent.Operations;
using Audit.Agent.Servers;
using Audit.Agent.Sources;
using Audit.Events;

namespace Audit.Agent.Recording;

/// <summary>The cursors, stored in the transaction that holds what was read up to them.</summary>
internal sealed class NodeState
{
    public SourceCursor? Cursor { get; set; }

    /// <summary>The source has reported everything up to this time.</summary>
    public DateTimeOffset? SeenThrough { get; set; }

    public DateTimeOffset? LogsReadThrough { get; set; }

    public DateTimeOffset? RulesReadAt { get; set; }

    public HostTrack Host { get; set; } = new();
}

/// <summary>How states are named and encoded in the spool. These types' members are part of its format.</summary>
[JsonSourceGenerationOptions(DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull, UseStringEnumConverter = true)]
[JsonSerializable(typeof(NodeState))]
[JsonSerializable(typeof(Track))]
[JsonSerializable(typeof(RuleTrack))]
internal sealed partial class StoredStates : JsonSerializerContext
{
    public const string Node = "node";
    public const string Instance = "instance/";
    public const string Rule = "rule/";

    public static IEnumerable<T> Read<T>(Dictionary<string, byte[]> states, string prefix, JsonTypeInfo<T> type) =>
        states.Where(state => state.Key.StartsWith(prefix, StringComparison.Ordinal)).Select(state => JsonSerializer.Deserialize(state.Value, type)!);

    public static KeyValuePair<string, byte[]?> Write<T>(string key, T? state, JsonTypeInfo<T> type, ArrayBufferWriter<byte> scratch)
    {
        if (state is null)
        {
            return new(key, null);
        }

        scratch.ResetWrittenCount();
        using var writer = new Utf8JsonWriter(scratch, JsonValues.WriterOptions);
        JsonSerializer.Serialize(writer, state, type);
        return new(key, scratch.WrittenSpan.ToArray());
    }
}
