namespace Audit.Events;

/// <summary>The limits that agent, collector and clients must agree on. docs/reliability.md lists those that a user can meet.</summary>
public static class Limits
{
    public const int EventBytes = 1 << 20;

    public const int BatchEvents = 1000;

    /// <summary>A batch is closed once it passes this size. It then fits in <see cref="MessageBytes"/>, and its copies are seldom large objects, which only a full collection frees.</summary>
    public const int BatchBytes = 60 << 10;

    public const int BatchesInFlight = 64;

    /// <summary>gRPC's usual default, so that any client can read any answer.</summary>
    public const int MessageBytes = 4 << 20;

    public const int PageEvents = 1000;

    public const int FilterValues = 1000;

    /// <summary>Names, reasons and filter values.</summary>
    public const int TextLength = 1024;

    /// <summary>The id of an object, a server or a spool.</summary>
    public const int IdLength = 255;

    /// <summary>A value that is nested deeper is kept as shortened text.</summary>
    public const int ValueDepth = 16;

    /// <summary>How many of the instances that a firewall rule affects are listed.</summary>
    public const int RuleInstances = 10_000;

    /// <summary>How far a node's clock may be from the collector's before that is a problem.</summary>
    public static readonly TimeSpan ClockSkew = TimeSpan.FromSeconds(30);
}
