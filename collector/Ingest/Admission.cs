using System.Security.Cryptography;
using Audit.Events;
using Audit.V1;
using Google.Protobuf;
using Google.Protobuf.WellKnownTypes;

namespace Audit.Collector.Ingest;

/// <summary>Checks each record that an agent sends. One that is refused becomes a gap, so it neither blocks the rest nor vanishes.</summary>
internal static class Admission
{
    private const int KeptBytes = 64 << 10;

    /// <summary>Far above what agents send, and low enough that a record nested in an answer can still be decoded.</summary>
    private const int MostNesting = 80;

    /// <param name="record">As it was sent.</param>
    /// <param name="sender">The agent.</param>
    /// <param name="now">The time.</param>
    /// <param name="isProven">The agent has proven which server it is, and is held to speaking for that one.</param>
    public static Event Admit(ByteString record, Hello sender, DateTimeOffset now, bool isProven)
    {
        var (e, fault) = Decode(record);
        if (fault is null && isProven && (e!.Server != sender.Server || (e.Object.Type == ObjectTypes.Server && e.Object.Id != sender.Server)))
        {
            fault = "it is about another server";
        }

        if (fault is null)
        {
            return e!;
        }

        var server = new ObjectRef { Type = ObjectTypes.Server, Id = sender.Server, Name = sender.Hostname };
        var at = e?.OccurredAt is { } claimed && claimed.IsValid() ? claimed.ToDateTimeOffset() : now;
        var gap = Gaps.Create(server, at, at, $"The collector refused a record of {record.Length} bytes: {fault}.", eventsLost: true);

        // Sent again, it must get the same id whatever the time is then.
        gap.Id = EventIds.For(DateTimeOffset.UnixEpoch, sender.Server, Convert.ToHexString(SHA256.HashData(record.Span)));
        gap.Refused = ByteString.CopyFrom(record.Span[..Math.Min(record.Length, KeptBytes)]);
        return gap;
    }

    private static (Event? Event, string? Fault) Decode(ByteString record)
    {
        if (record.Length > Limits.EventBytes)
        {
            return (null, $"it is over the limit of {Limits.EventBytes} bytes");
        }

        Event e;
        try
        {
            e = Event.Parser.ParseFrom(record);
        }
        catch (InvalidProtocolBufferException)
        {
            return (null, "it is not an encoded event");
        }

        return (e, e switch
        {
            _ when !Guid.TryParseExact(e.Id, "D", out _) => "its id is not a UUID",
            { Job: not null } or { Origin: Origins.Manual } or { Records.Count: > 0 } or { Caller.Type: "token" } or { Object.Type: ObjectTypes.Token or ObjectTypes.Log }
                or { Action: Actions.EnrolNode or Actions.RevokeNode or Actions.RetireNode } =>
                "an agent cannot speak for a job or an operator",
            { Action: "" } => "it has no action",
            { Object: null or { Id: "" } or { Type: "" } } => "it has no object",
            _ when e.OccurredAt?.IsValid() != true || e.OccurredAfter?.IsValid() == false => "its time is missing, or not between 1970 and 9999",
            { Object: { Id.Length: > Limits.IdLength } or { Type.Length: > Limits.IdLength } } => $"its object's id is longer than {Limits.IdLength} characters",
            _ when Array.Exists([e.Action, e.Object.Name, e.Owner, e.Server], text => text.Length > Limits.TextLength) =>
                $"a name or id in it is longer than {Limits.TextLength} characters",
            _ when e.Tags.Any(tag => Nesting(tag.Value) > MostNesting) || e.Changes.Any(change => Math.Max(Nesting(change.Old), Nesting(change.New)) > MostNesting) =>
                "a value in it is nested too deeply",
            _ => null,
        });
    }

    /// <summary>In protobuf messages: three for each JSON object, two for each array.</summary>
    private static int Nesting(Value? value) => value switch
    {
        { StructValue: { } members } => 3 + members.Fields.Values.Select(Nesting).DefaultIfEmpty().Max(),
        { ListValue: { } items } => 2 + items.Values.Select(Nesting).DefaultIfEmpty().Max(),
        _ => 0,
    };
}
