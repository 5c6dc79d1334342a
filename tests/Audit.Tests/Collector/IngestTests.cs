using Audit.Collector.Storage;
using Audit.Files;
using Audit.Transport;
using Google.Protobuf;
using Grpc.Core;

namespace Audit.Tests.Collector;

public class IngestTests : CollectorTest
{
    [Fact]
    public async Task Batch_SentTwice_IsStoredOnceAndItsCursorOutlastsARestart()
    {
        Event[] events = [Make(), Make(), Make()];
        using (var agent = new ScriptedAgent(Collector.Url))
        {
            Assert.Null((await agent.GreetAsync("spool", Server)).Cursor);
            await agent.DeliverAsync(2, events[..2]);
            Assert.Equal(3, (await agent.DeliverAsync(3, [.. events, events[2]])).Sequence);
        }

        await Collector.StopAsync();
        await Collector.StartAsync();

        using var again = new ScriptedAgent(Collector.Url);
        Assert.Equal(new Cursor { Sequence = 3, Token = 7 }, (await again.GreetAsync("spool", Server)).Cursor);
        Assert.Equal(events.Select((e, i) => (e.Id, i + 1L)), (await Collector.ListAsync(view: View.Records)).Select(e => (e.Id, e.Position)));
    }

    /// <summary>A client may hash the events that it lists.</summary>
    [Fact]
    public async Task Record_AsStored_IsItsEventEncoded()
    {
        await Collector.AppendAsync(Enumerable.Range(0, 200).Select(i => Make(seconds: i, more: e => (e.Operation, e.OccurredAfter, e.Position) = (new string('é', i), i % 2 == 0 ? Noon.ToStamp() : null, 9))));

        Assert.Equal((await Collector.ListAsync(view: View.Records)).Select(e => e.ToByteArray()), Collector.Get<IStore>().ReadRecords(Stores.Positions(0, 200)));
    }

    [Fact]
    public async Task Records_ThatAreRefused_BecomeGapsAndBlockNothing()
    {
        ByteString[] bad =
        [
            ByteString.CopyFrom(0xFF, 0xFF, 0xFF),
            Make(more: e => e.Reason = new string('x', Limits.EventBytes)).ToByteString(),
            Make(more: e => e.Id = "7").ToByteString(),
            Make(more: e => e.Object = null).ToByteString(),
            Make(more: e => e.OccurredAt.Seconds = long.MaxValue).ToByteString(),
            Make(more: e => e.Tags["deep"] = JsonValues.Parse(new string('[', 45) + new string(']', 45))).ToByteString(),
        ];
        using var agent = new ScriptedAgent(Collector.Url);
        await agent.GreetAsync("spool", Server);
        await agent.DeliverAsync(7, [.. bad, Make(Actions.Stop).ToByteString()]);
        await agent.DeliverAsync(7, bad);

        var records = await Collector.ListAsync(view: View.Records);
        Assert.Equal([.. bad.Select(_ => Actions.AuditGap), Actions.Stop], records.Select(e => e.Action));
        Assert.Equal(bad[0], records[0].Refused);
        Assert.Contains("over the limit", records[1].Reason, StringComparison.Ordinal);
    }

    [Fact]
    public async Task Event_FromANewerAgent_KeepsItsUnknownFieldsAndWords()
    {
        byte[] field999 = [0xBA, 0x3E, 3, .. "new"u8];
        using var agent = new ScriptedAgent(Collector.Url);
        await agent.GreetAsync("spool", Server);
        await agent.DeliverAsync(1, [ByteString.CopyFrom([.. Make("teleport", more: e => e.Origin = "robot").ToByteArray(), .. field999])]);

        var stored = Assert.Single(await Collector.ListAsync(new Filter { Actions = { "teleport" }, Origins = { "robot" } }));
        Assert.Equal(field999, stored.ToByteArray()[^field999.Length..]);
        Assert.Contains("teleport", (await Collector.AuditctlAsync("events", "--action", "teleport")).Output, StringComparison.Ordinal);
    }

    [Fact]
    public async Task Stream_ThatBreaksTheRules_IsRefusedWithTheLimit()
    {
        using ScriptedAgent nameless = new(Collector.Url), crowded = new(Collector.Url), huge = new(Collector.Url);
        await crowded.GreetAsync("a", Server);
        await huge.GreetAsync("b", Server);

        Assert.Contains("hello", await RefusalAsync(() => nameless.DeliverAsync(1, Make())), StringComparison.Ordinal);
        Assert.Contains("at most 1000 events", await RefusalAsync(() => crowded.DeliverAsync(1, Enumerable.Repeat(Make(), 1001))), StringComparison.Ordinal);
        await RefusalAsync(() => huge.DeliverAsync(1, [ByteString.CopyFrom(new byte[Limits.MessageBytes])]));
        Assert.Empty(await Collector.ListAsync());

        static async Task<string> RefusalAsync(Func<Task> call) => (await Assert.ThrowsAsync<RpcException>(call)).Status.Detail;
    }

    [Fact]
    public async Task AThousandAgents_ReconnectingAtOnce_EachResumeFromTheirOwnCursor()
    {
        const int Agents = 1000;
        var connected = await ConnectAllAsync(round: 0);
        await Collector.StopAsync();
        Array.ForEach(connected, agent => agent.Dispose());

        var reconnecting = ConnectAllAsync(round: 1);
        await Collector.StartAsync();
        connected = await reconnecting;

        Assert.Equal(Enumerable.Range(1, 2 * Agents).Select(position => (long)position), (await Collector.ListAsync(view: View.Records)).Select(e => e.Position));
        Assert.Equal(Agents, (await Collector.NodesAsync()).Count(node => node.Connected));
        Array.ForEach(connected, agent => agent.Dispose());

        Task<ScriptedAgent[]> ConnectAllAsync(int round) => Task.WhenAll(Enumerable.Range(0, Agents).Select(async number =>
        {
            var (backoff, e) = (new Backoff(TimeSpan.FromSeconds(4), TimeProvider.System), Make());
            for (var tries = 0; ; tries++)
            {
                var agent = new ScriptedAgent(Collector.Url);
                try
                {
                    Assert.InRange((await agent.GreetAsync($"spool{number}", $"server{number}")).Cursor?.Sequence ?? 0, round, round + 1);
                    await agent.DeliverAsync(round + 1, e);
                    return agent;
                }
                catch (RpcException) when (tries < 30)
                {
                    agent.Dispose();
                    await backoff.WaitAsync(CancellationToken.None);
                }
            }
        }));
    }

    [Fact]
    public async Task Store_FromANewerRelease_IsRefused()
    {
        await Collector.StopAsync();
        await Collector.ExecuteAsync(Collector.WantsPostgres ? "INSERT INTO format VALUES (99)" : "PRAGMA user_version = 99");

        Assert.Contains("format version 99", (await Assert.ThrowsAsync<NewerFormatException>(Collector.StartAsync)).Message, StringComparison.Ordinal);
    }
}
