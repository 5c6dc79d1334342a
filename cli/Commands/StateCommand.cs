using System.CommandLine;
using System.Text.Json;
using Audit.Cli.Output;
using Audit.Commands;
using Audit.Events;
using Audit.V1;
using Google.Protobuf.WellKnownTypes;

namespace Audit.Cli.Commands;

internal sealed class StateCommand : Command
{
    private readonly Argument<string> _instance = new("instance") { Description = "Its uuid, short id or name" };
    private readonly Option<string> _at = new("--at") { HelpName = "TIME", Description = "The moment, inclusive [default: now]" };
    private readonly Option<string> _compare = new("--compare") { HelpName = "TIME", Description = "Show only what differs from this other moment" };

    public StateCommand()
        : base("state", "Show an instance's configuration as it was, and the event behind each value.")
    {
        Arguments.Add(_instance);
        Array.ForEach([_at, _compare], Options.Add);
        SetAction(Session.Run(RunAsync));
    }

    private static void WriteJson(Utf8JsonWriter writer, GetStateResponse state)
    {
        writer.WriteStartObject();
        EventJson.WriteObject(writer, state.Instance);
        writer.Member("at", state.At);
        writer.WriteBoolean("exists", state.Properties.Count > 0);
        writer.Member("uncertainties", state.Uncertainties);
        writer.WritePropertyName("state");
        writer.WriteMembers(state.Properties.Where(property => property.Value is not null).Select(property => KeyValuePair.Create(property.Path, property.Value)));
        writer.WritePropertyName("set_by");
        writer.WriteMembers(state.Properties.Select(property => KeyValuePair.Create(property.Path, Value.ForString(property.Cause.Id))));
        writer.Member("redacted", [.. state.Properties.Where(property => property.Redacted).Select(property => property.Path)]);
        writer.Member("differences", state.Differences, static (writer, difference) =>
        {
            writer.WriteStartObject();
            writer.WritePropertyName("change");
            EventJson.WriteChange(writer, difference.Change);
            writer.WritePropertyName("event");
            EventJson.Write(writer, difference.Cause);
            writer.WriteEndObject();
        });
        writer.WriteEndObject();
    }

    private async Task RunAsync(Session session)
    {
        var request = new GetStateRequest
        {
            Instance = session.Flags.GetRequiredValue(_instance),
            At = session.Flags.Parse(_at, text => Parsers.Time(text, DateTimeOffset.UtcNow).ToStamp()),
            CompareTo = session.Flags.Parse(_compare, text => Parsers.Time(text, DateTimeOffset.UtcNow).ToStamp()),
        };
        var state = await session.Trail.GetStateAsync(request, session.Call);
        if (session.Format is OutputFormat.Json or OutputFormat.Jsonl)
        {
            await session.Output.WriteLineAsync(JsonValues.Format(writer => WriteJson(writer, state)));
        }
        else
        {
            Column<(string Path, string Value, Event Cause)>[] columns =
            [
                new("PROPERTY", row => row.Path, 32),
                new("VALUE", row => row.Value, 27),
                new("SINCE", row => Times.Clock(row.Cause.OccurredAt), 19),
                new("EVENT", row => $"{row.Cause.Position} {row.Cause.Action}"),
            ];
            session.Rows(new RowLayout<(string, string, Event)>((_, _) => { }, columns)).WriteAll(request.CompareTo is null
                ? state.Properties.Select(property => (property.Path, property.Value?.ToText() ?? "(redacted)", property.Cause))
                : state.Differences.Select(difference => (difference.Change.Path, Sentences.Of(difference.Change)[(difference.Change.Path.Length + 1)..], difference.Cause)));
        }

        if (request.CompareTo is null ? state.Properties.Count == 0 : state.Differences.Count == 0)
        {
            CommandRunner.Warn(request.CompareTo is null ? $"The trail shows no such instance at {Times.Format(state.At)}." : "Nothing differs.");
        }

        state.Uncertainties.ToList().ForEach(uncertainty => CommandRunner.Warn($"uncertain: {uncertainty}"));
    }
}
