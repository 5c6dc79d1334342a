using System.Buffers;
using System.Text;
using System.Text.Encodings.Web;
using System.Text.Json;
using Google.Protobuf.WellKnownTypes;

namespace Audit.Events;

/// <summary>Converts between JSON and the protobuf values that keep its types.</summary>
public static class JsonValues
{
    /// <summary>Leaves letters of all scripts readable. Control characters are still escaped.</summary>
    public static JsonWriterOptions WriterOptions { get; } = new() { Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping, MaxDepth = JsonReading.MaxDepth };

    public static Value Parse(string json)
    {
        // Most are plain strings.
        if (json is ['"', .., '"'] && !json.Contains('\\'))
        {
            return Value.ForString(json[1..^1]);
        }

        using var document = JsonDocument.Parse(json);
        return From(document.RootElement);
    }

    public static Value From(JsonElement json) => json.ValueKind switch
    {
        JsonValueKind.String => Value.ForString(json.GetString()),
        JsonValueKind.Number => json.TryGetDouble(out var number) && double.IsFinite(number) ? Value.ForNumber(number) : Value.ForString(json.GetRawText()),
        JsonValueKind.True or JsonValueKind.False => Value.ForBool(json.GetBoolean()),
        JsonValueKind.Array => Value.ForList([.. json.EnumerateArray().Select(From)]),
        JsonValueKind.Object => Value.ForStruct(StructFrom(json)),
        _ => Value.ForNull(),
    };

    /// <summary>A string as it is, anything else as JSON: how a tag's value is typed in a filter or a rule.</summary>
    public static string ToText(this Value value) => value.HasStringValue ? value.StringValue : Format(writer => writer.WriteValue(value));

    public static string Format(Action<Utf8JsonWriter> write, bool indented = false)
    {
        var buffer = new ArrayBufferWriter<byte>();
        using (var writer = new Utf8JsonWriter(buffer, WriterOptions with { Indented = indented }))
        {
            write(writer);
        }

        return Encoding.UTF8.GetString(buffer.WrittenSpan);
    }

    public static void WriteValue(this Utf8JsonWriter writer, Value value)
    {
        switch (value.KindCase)
        {
            case Value.KindOneofCase.StringValue:
                writer.WriteStringValue(value.StringValue);
                break;
            case Value.KindOneofCase.NumberValue when double.IsFinite(value.NumberValue):
                writer.WriteNumberValue(value.NumberValue);
                break;
            case Value.KindOneofCase.BoolValue:
                writer.WriteBooleanValue(value.BoolValue);
                break;
            case Value.KindOneofCase.ListValue:
                writer.WriteStartArray();
                foreach (var item in value.ListValue.Values)
                {
                    writer.WriteValue(item);
                }

                writer.WriteEndArray();
                break;
            case Value.KindOneofCase.StructValue:
                writer.WriteMembers(value.StructValue.Fields);
                break;
            default:
                writer.WriteNullValue();
                break;
        }
    }

    public static void WriteMembers(this Utf8JsonWriter writer, IEnumerable<KeyValuePair<string, Value>> members)
    {
        writer.WriteStartObject();
        foreach (var (name, value) in members)
        {
            writer.WritePropertyName(name);
            writer.WriteValue(value);
        }

        writer.WriteEndObject();
    }

    private static Struct StructFrom(JsonElement json)
    {
        var result = new Struct();
        foreach (var member in json.EnumerateObject())
        {
            result.Fields[member.Name] = From(member.Value);
        }

        return result;
    }
}
