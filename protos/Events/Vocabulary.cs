using System.Collections.Immutable;

namespace Audit.Events;

public static class Outcomes
{
    public const string Succeeded = "succeeded";
    public const string Failed = "failed";
    public const string Canceled = "canceled";
    public const string Unknown = "unknown";

    public static ImmutableArray<string> All { get; } = [Succeeded, Failed, Canceled, Unknown];
}

public static class Origins
{
    public const string Api = "api";
    public const string Operator = "operator";
    public const string Guest = "guest";
    public const string System = "system";
    public const string Manual = "manual";
    public const string Unknown = "unknown";

    public static ImmutableArray<string> All { get; } = [Api, Operator, Guest, System, Manual, Unknown];
}

public static class ObjectTypes
{
    public const string Instance = "instance";
    public const string Server = "server";
    public const string FirewallRule = "firewall_rule";
    public const string Network = "network";
    public const string Image = "image";
    public const string Volume = "volume";
    public const string Token = "token";
    public const string Log = "log";
}

public static class ChangeKinds
{
    public const string Added = "added";
    public const string Removed = "removed";
    public const string Changed = "changed";

    public static string Of(bool existed, bool exists) => existed == exists ? Changed : exists ? Added : Removed;
}

public static class Healths
{
    public const string Healthy = "healthy";
    public const string Degraded = "degraded";
    public const string Silent = "silent";

    /// <summary>Worst first.</summary>
    public static ImmutableArray<string> All { get; } = [Silent, Degraded, Healthy];
}
