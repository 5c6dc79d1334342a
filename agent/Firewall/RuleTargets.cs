using System.Text.RegularExpressions;
using Audit.Agent.States;
using Audit.Events;

namespace Audit.Agent.Firewall;

/// <summary>The instances that a rule selects, on either side. Addresses, subnets and "any" select none.</summary>
internal sealed partial record RuleTargets(bool AllVms, HashSet<string> Vms, List<(string Key, string? Value)> Tags)
{
    /// <summary>Never fails: whatever is not understood selects nothing.</summary>
    public static RuleTargets Parse(string rule)
    {
        var tokens = Token().Matches(rule).Select(match => match.Value).ToList();
        var (all, vms, tags) = (false, new HashSet<string>(StringComparer.OrdinalIgnoreCase), new List<(string, string?)>());
        for (var i = 0; i + 1 < tokens.Count; i++)
        {
            switch (tokens[i].ToUpperInvariant())
            {
                case "ALL" when tokens[i + 1].Equals("vms", StringComparison.OrdinalIgnoreCase):
                    all = true;
                    break;
                case "VM":
                    vms.Add(Unquote(tokens[++i]));
                    break;
                case "TAG":
                    var key = Unquote(tokens[++i]);
                    tags.Add((key, i + 2 < tokens.Count && tokens[i + 1] == "=" ? Unquote(tokens[i += 2]) : null));
                    break;
            }
        }

        return new RuleTargets(all, vms, tags);
    }

    public bool Selects(string id, InstanceState instance) => AllVms || Vms.Contains(id) || Tags.Exists(tag =>
        instance.Properties.Find(Paths.Member(InstanceFields.Tags, StateReader.Key(tag.Key))) is { } value && (tag.Value is null || value.ToText() == tag.Value));

    private static string Unquote(string token) => token is not ['"', .., '"'] ? token : Escape().Replace(token[1..^1], escape => escape.Value[1] switch
    {
        'u' when escape.Length == 6 => ((char)Convert.ToUInt16(escape.Value[2..], 16)).ToString(),
        't' => "\t",
        'n' => "\n",
        'r' => "\r",
        'b' => "\b",
        'f' => "\f",
        var itself => itself.ToString(),
    });

    // An unclosed quote takes the rest of the rule, which keeps the scan linear.
    [GeneratedRegex(@"""(?>[^""\\]|\\.)*""?|[()=]|[^\s()=""]+", RegexOptions.Singleline)]
    private static partial Regex Token();

    [GeneratedRegex(@"\\(u[0-9a-fA-F]{4}|.)")]
    private static partial Regex Escape();
}
