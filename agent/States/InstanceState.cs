using Audit.Events;

namespace Audit.Agent.States;

/// <summary>One instance at one moment, without its secrets: the same shape from every source.</summary>
internal sealed record InstanceState(Runtime Runtime, PropertyMap Properties)
{
    public static InstanceState Absent { get; } = new(new Runtime(), new PropertyMap());

    /// <summary>The same instance with its zone down.</summary>
    public InstanceState Halted()
    {
        // An operation that overrides the state, such as provisioning, outlasts the zone's halt.
        var state = Runtime.State == Runtime.Provisioning ? Runtime.State : "stopped";
        return new(Runtime with { Phase = Phase.Stopped, State = state }, Properties.With(InstanceFields.State, Property.OfText(state)));
    }
}

internal enum Phase
{
    Unknown,

    /// <summary>The zone is configured but has no disk: before it is installed, or while it is deleted.</summary>
    Bare,
    Stopped,
    Starting,
    Running,
    Stopping,
}

/// <summary>The fields that are no changes themselves, but tell what is happening.</summary>
internal sealed record Runtime
{
    public const string Provisioning = "provisioning";

    public Phase Phase { get; init; }

    public string? State { get; init; }

    public string? Brand { get; init; }

    public bool Autoboot { get; init; }

    public string? TransitionTo { get; init; }

    public DateTimeOffset? Deadline { get; init; }

    public DateTimeOffset? CreatedAt { get; init; }

    public DateTimeOffset? BootedAt { get; init; }

    public long? ZoneId { get; init; }

    public long InitRestarts { get; init; }

    public long? ExitStatus { get; init; }

    public DateTimeOffset? ExitedAt { get; init; }

    /// <summary>Whether both are running, from the same boot.</summary>
    public bool Continues(Runtime before) =>
        Phase == Phase.Running && before.Phase == Phase.Running && !(BootedAt > before.BootedAt) && (ZoneId ?? before.ZoneId) == (before.ZoneId ?? ZoneId);
}
