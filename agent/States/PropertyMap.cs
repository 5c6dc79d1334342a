using System.Text.Json;
using System.Text.Json.Serialization;

namespace Audit.Agent.States;

/// <summary>
/// An instance's properties, in groups: one for each member of its VM object. States share the groups that are alike,
/// so a state is small, and two are compared only where they differ. Of two properties with one path, the later counts.
/// </summary>
[JsonConverter(typeof(Converter))]
internal sealed class PropertyMap(params KeyValuePair<string, Property>[][] groups)
{
    public KeyValuePair<string, Property>[][] Groups => groups;

    public Property? Find(string path) => groups.SelectMany(group => group).LastOrDefault(property => property.Key == path) is { Key: not null } found ? found.Value : null;

    public PropertyMap With(string path, Property value) => new(new Dictionary<string, Property>(ToDictionary()) { [path] = value }.ToArray());

    public Dictionary<string, Property> ToDictionary() => NotIn(new());

    /// <summary>The properties of the groups that the other map does not have in the same place.</summary>
    public Dictionary<string, Property> NotIn(PropertyMap other)
    {
        var properties = new Dictionary<string, Property>();
        for (var i = 0; i < groups.Length; i++)
        {
            foreach (var (path, value) in i < other.Groups.Length && groups[i] == other.Groups[i] ? [] : groups[i])
            {
                properties[path] = value;
            }
        }

        return properties;
    }

    /// <summary>Stored as one object, without the groups.</summary>
    internal sealed class Converter : JsonConverter<PropertyMap>
    {
        private static readonly Property.Converter Values = new();

        public override PropertyMap Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
        {
            var properties = new List<KeyValuePair<string, Property>>();
            while (reader.Read() && reader.TokenType == JsonTokenType.PropertyName && reader.GetString() is { } path && reader.Read())
            {
                properties.Add(new(path, Values.Read(ref reader, typeof(Property), options)));
            }

            return new(properties.ToArray());
        }

        public override void Write(Utf8JsonWriter writer, PropertyMap value, JsonSerializerOptions options)
        {
            writer.WriteStartObject();
            foreach (var group in value.Groups)
            {
                foreach (var (path, property) in group)
                {
                    writer.WritePropertyName(path);
                    Values.Write(writer, property, options);
                }
            }

            writer.WriteEndObject();
        }
    }
}
