using System.Text.Json;
using Audit.Events;

namespace Audit.Collector.Tenants.Identity;

/// <summary>What an authenticated caller may do in one account, decided as CloudAPI decides it.</summary>
internal sealed class Grant
{
    private readonly List<Role> _roles;
    private readonly Func<string, object?> _condition;

    /// <summary>Throws if the caller may do nothing there, whatever the resource.</summary>
    /// <param name="caller">Who signed the request.</param>
    /// <param name="account">The account in the path.</param>
    /// <param name="asRoles">The roles named by as-role. If none, the caller's default ones are active.</param>
    /// <param name="condition">The request's facts, for policies' conditions.</param>
    public Grant(Principal caller, Account account, string[] asRoles, Func<string, object?> condition)
    {
        (Account, _condition) = (account, condition);
        if (caller.IsDisabled || caller.Account.IsDisabled || account.IsDisabled)
        {
            throw CloudApiException.NotAuthorized("The account or user is disabled");
        }

        var groups = caller.Account.Groups;
        var asOperator = asRoles.Contains("_operator") && groups.Contains("role-operators");
        if (asRoles.FirstOrDefault(name => !(name == "_operator" && asOperator) && !caller.Roles.Any(role => role.Name == name)) is not null)
        {
            throw CloudApiException.NotAuthorized("You do not hold a role that as-role names");
        }

        var active = caller.Roles.Where(role => asRoles.Length == 0 ? role.IsDefault : asRoles.Contains(role.Name)).ToList();
        var isOperator = groups.Contains("operators") || asOperator;
        var approved = isOperator || (caller.Account.IsApproved && account.IsApproved);
        _roles = approved ? active.FindAll(role => role.Account == account.Uuid) : [];
        IsTotal = (caller.Subuser is null && (caller.Account.Uuid == account.Uuid || isOperator))
            || (approved && active.Exists(role => role.Name == "administrator" && (role.Account == account.Uuid || (isOperator && role.Account == caller.Account.Uuid))));
        IsStranger = !IsTotal && _roles.Count == 0 && caller.Account.Uuid != account.Uuid;
    }

    public Account Account { get; }

    /// <summary>The caller may see all that the account may.</summary>
    public bool IsTotal { get; }

    /// <summary>The caller has nothing to do with the account.</summary>
    public bool IsStranger { get; }

    public bool MaySeeAny => IsTotal || _roles.Count > 0;

    /// <summary>A role's rules all apply to an instance that is tagged with it. Otherwise only those that name resources do.</summary>
    public bool Allows(string action, string path, InstanceFacts? instance)
    {
        var question = new Question(action, path, name => name.StartsWith("tag_", StringComparison.Ordinal) ? Plain(instance?.Tags.Get(name["tag_".Length..]) ?? default) : _condition(name));
        try
        {
            return IsTotal || _roles.Exists(role => role.Rules.Any(rule => (instance?.RoleTags.Contains(role.Uuid) == true || Policy.NamesResources(rule)) && Policy.Allows(rule, question)));
        }
        catch (FormatException)
        {
            return false;
        }
    }

    private static object? Plain(JsonElement value) => value.ValueKind switch
    {
        JsonValueKind.String => value.GetString(),
        JsonValueKind.Number => value.GetDouble(),
        JsonValueKind.True or JsonValueKind.False => value.GetBoolean(),
        _ => null,
    };
}
