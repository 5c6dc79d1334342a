using System.Text.Json;
using Audit.Agent.Files;
using Audit.Agent.States;
using Audit.Events;

namespace Audit.Agent.Firewall;

/// <param name="Rule">The rule's uuid.</param>
/// <param name="Properties">Null if the file is gone.</param>
/// <param name="WrittenAt">When the file was written.</param>
internal sealed record RuleFile(string Rule, Dictionary<string, Property>? Properties, DateTimeOffset? WrittenAt);

/// <summary>Polls fwadm's rule files. vminfod does not see rules.</summary>
internal sealed class RuleFiles(NodeFiles node, StateReader reader)
{
    private const string Directory = "/var/fw/rules";
    private const string Extension = ".json";

    private readonly Dictionary<string, NodeFile?> _read = [];

    public string? Problem { get; private set; }

    /// <summary>The files that changed since the last poll, or null if the directory cannot be read: that is never a deletion.</summary>
    public List<RuleFile>? Poll(IReadOnlyCollection<string> known)
    {
        Dictionary<string, NodeFile?> files;
        try
        {
            // A draft is "<uuid>.json.<version>" until it is renamed.
            files = node.List(Directory).Where(name => name.EndsWith(Extension, StringComparison.Ordinal)).ToDictionary(name => name[..^Extension.Length], name => node.Stat($"{Directory}/{name}"));
        }
        catch (Exception error) when (NodeFiles.IsUnreadable(error))
        {
            // fwadm makes the directory with its first rule.
            var neverMade = error is DirectoryNotFoundException && known.Count == 0;
            Problem = neverMade ? null : $"Cannot read {node.Describe(Directory)}: {error.Message}";
            return neverMade ? [] : null;
        }

        Problem = null;
        var changed = known.Where(rule => !files.ContainsKey(rule)).Select(rule => new RuleFile(rule, null, null)).ToList();
        changed.ForEach(gone => _read.Remove(gone.Rule));
        foreach (var (rule, file) in files.Where(pair => pair.Key.Length > 0 && pair.Value is not null && _read.GetValueOrDefault(pair.Key) != pair.Value))
        {
            var path = $"{Directory}/{rule}{Extension}";
            using var json = node.TryRead(path) is { } bytes ? JsonReading.TryParse(bytes) : null;
            if (json?.RootElement.ValueKind != JsonValueKind.Object)
            {
                Problem = $"{node.Describe(path)} cannot be read as a rule.";
                continue;
            }

            _read[rule] = file;
            changed.Add(new RuleFile(rule, Read(json.RootElement), DateTimeOffset.FromUnixTimeMilliseconds(Math.Max(0, file!.Value.WrittenAt.ToUnixTimeMilliseconds()))));
        }

        return changed;
    }

    private Dictionary<string, Property> Read(JsonElement rule)
    {
        var properties = new Dictionary<string, Property>();
        foreach (var member in rule.Members().Where(member => member.Name != "uuid" && !member.Value.IsAbsent()))
        {
            var isPublic = InstanceFields.PublicInRules.Contains(member.Name);

            // The rule's text is kept whole, because what it selects must be worked out again when it is deleted.
            properties[StateReader.Key(member.Name)] = member.Name == "rule" && member.Value.AsText() is { } text
                ? Property.OfText(text)
                : reader.ReadValue(member.Value, isPublic ? Marks.None : Marks.Internal, InstanceFields.IsSecret(member.Name));
        }

        return properties;
    }
}
