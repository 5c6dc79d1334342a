using System.Text.Json;
using Audit.V1;

namespace Audit.Events;

/// <summary>The event's JSON form, which outside programs rely on: members may be added, never changed.</summary>
public static class EventJson
{
    public static string Format(Event e, bool indented = false) => JsonValues.Format(writer => Write(writer, e), indented);

    public static void Write(Utf8JsonWriter writer, Event e)
    {
        writer.WriteStartObject();
        writer.Member("position", e.Position > 0 ? e.Position : null);
        writer.Member("id", e.Id);
        writer.Member("operation", e.Operation);
        writer.Member("occurred_after", e.OccurredAfter);
        writer.Member("occurred_at", e.OccurredAt);
        writer.Member("recorded_at", e.RecordedAt);
        writer.Member("action", e.Action);
        writer.Member("outcome", e.Outcome);
        WriteError(writer, e.Error);
        writer.Member("elapsed_ms", e.HasElapsedMs ? e.ElapsedMs : null);
        writer.Member("origin", e.Origin);
        writer.WriteBoolean("inferred", e.Inferred);
        writer.Member("evidence", e.Evidence);
        WriteObject(writer, e.Object);
        writer.Member("instances", e.Instances);
        writer.Member("owner", e.Owner);
        writer.Member("other_owners", e.OtherOwners);
        writer.Member("project", e.Project);
        WriteTags(writer, e);
        writer.Member("server", e.Server);
        writer.Member("request_id", e.RequestId);
        WriteCaller(writer, e.Caller);
        WriteJob(writer, e.Job);
        writer.Member("records", e.Records);
        writer.Member("reason", e.Reason);
        writer.Member("events_lost", e.EventsLost);
        writer.Member("count", e.Count > 0 ? e.Count : null);
        writer.Member("previous_shutdown", e.PreviousShutdown);
        writer.Member("refused", e.Refused.ToBase64());
        writer.Member("changes", e.Changes, WriteChange);
        writer.WriteEndObject();
    }

    public static void WriteObject(Utf8JsonWriter writer, ObjectRef subject)
    {
        writer.WriteStartObject("object");
        writer.Member("type", subject.Type);
        writer.Member("id", subject.Id);
        writer.Member("name", subject.Name);
        writer.WriteEndObject();
    }

    public static void WriteTags(Utf8JsonWriter writer, Event e)
    {
        if (e.Tags.Count > 0)
        {
            writer.WritePropertyName("tags");
            writer.WriteMembers(e.Tags);
        }
    }

    public static void WriteChange(Utf8JsonWriter writer, Change change)
    {
        writer.WriteStartObject();
        writer.WriteString("path", change.Path);
        writer.Member("kind", change.Kind);
        writer.Member("old", change.Old);
        writer.Member("new", change.New);
        writer.Member("internal", change.Internal);
        writer.Member("redacted", change.Redacted);
        writer.Member("shortened", change.Shortened);
        writer.WriteEndObject();
    }

    public static void WriteError(Utf8JsonWriter writer, Failure? error)
    {
        if (error is null)
        {
            return;
        }

        writer.WriteStartObject("error");
        writer.Member("code", error.Code);
        writer.Member("message", error.Message);
        writer.WriteEndObject();
    }

    private static void WriteJob(Utf8JsonWriter writer, Job? job)
    {
        if (job is null)
        {
            return;
        }

        writer.WriteStartObject("job");
        writer.Member("id", job.Id);
        writer.Member("finished_at", job.FinishedAt);
        writer.Member("failed_step", job.FailedStep);
        writer.WriteEndObject();
    }

    private static void WriteCaller(Utf8JsonWriter writer, Caller? caller)
    {
        if (caller is null)
        {
            return;
        }

        writer.WriteStartObject("caller");
        writer.Member("type", caller.Type);
        writer.Member("login", caller.Login);
        writer.Member("subuser", caller.Subuser);
        writer.Member("subuser_id", caller.SubuserId);
        writer.Member("key_id", caller.KeyId);
        writer.Member("ip", caller.Ip);
        writer.WriteEndObject();
    }
}
