using Audit.V1;

namespace Audit.Events;

public static class Gaps
{
    /// <summary>The event that says a server was not fully observed between two times, and why.</summary>
    public static Event Create(ObjectRef server, DateTimeOffset from, DateTimeOffset to, string reason, bool eventsLost = false) => new()
    {
        Id = EventIds.For(to, server.Id, server.Name, Actions.AuditGap, Times.Format(from), reason),
        Action = Actions.AuditGap,
        Outcome = Outcomes.Unknown,
        Origin = Origins.System,
        Object = server,
        Server = server.Id,
        // A clock that was stepped back can swap the two ends.
        OccurredAfter = (from < to ? from : to).ToStamp(),
        OccurredAt = (from < to ? to : from).ToStamp(),
        Reason = reason,
        EventsLost = eventsLost,
    };
}
