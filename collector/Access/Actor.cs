using Audit.Events;
using Audit.V1;
using Google.Protobuf.WellKnownTypes;
using Grpc.Core;

namespace Audit.Collector.Access;

/// <summary>Who is making a request, as the trail names them.</summary>
/// <param name="Credential">Null with --insecure, and for the collector itself.</param>
/// <param name="Address">Null for the collector itself.</param>
internal sealed record Actor(Credential? Credential, string? Address)
{
    public static Actor Collector { get; } = new(null, null);

    public static Actor Of(HttpContext http) => new(http.Features.Get<Credential>(), http.Connection.RemoteIpAddress?.ToString() ?? "");

    public static Actor Of(ServerCallContext call) => Of(call.GetHttpContext());

    public Caller? Caller => Address is null ? null : new Caller { Type = Credential is null ? "anonymous" : "token", Login = Credential?.Name ?? "", Ip = Address };

    /// <summary>An event for something done to the audit system itself.</summary>
    public Event Did(string action, ObjectRef subject, DateTimeOffset now, params (string Path, string Value)[] values) => new()
    {
        Id = Guid.CreateVersion7(now).ToString(),
        OccurredAt = now.ToStamp(),
        Action = action,
        Outcome = Outcomes.Succeeded,
        Origin = Address is null ? Origins.System : Origins.Operator,
        Caller = Caller,
        Object = subject,
        Server = subject.Type == ObjectTypes.Server ? subject.Id : "",
        Changes =
        {
            values.Where(value => value.Value.Length > 0)
                .Select(value => new Change { Path = value.Path, Kind = ChangeKinds.Added, New = Value.ForString(value.Value) }),
        },
    };
}
