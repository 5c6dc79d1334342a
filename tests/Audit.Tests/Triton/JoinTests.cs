using Audit.Collector.Indexing;

namespace Audit.Tests.Triton;

public class JoinTests : TritonTest
{
    private const string Rename = """{"x-request-id":"r","subtask":"rename","payload":{"alias":"db"}}""";

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task JobAndEvidence_WhicheverArrivesFirst_AreOneRow(bool jobFirst)
    {
        await Collector.StartAsync();
        await (jobFirst ? Task.CompletedTask : Collector.AppendAsync(Seen()));
        AddJob("update", 0, Rename, keyId: "/alice/users/bob/keys/k");
        await RecordsAsync(jobFirst ? 1 : 2);
        await (jobFirst ? Collector.AppendAsync(Seen()) : Task.CompletedTask);

        foreach (var filter in (Filter[])[new(), new() { Subusers = { "bob" } }, new() { Servers = { Server } }, new() { RequestIds = { "r" } }])
        {
            var row = Assert.Single(await Collector.ListAsync(filter, pageSize: 1));
            Assert.Equal(("bob", Noon, 3200, 2, 2), (row.Caller.Subuser, row.OccurredAt.ToDateTimeOffset(), row.ElapsedMs, row.Position, row.Records.Count));
            Assert.Equal(["alias: web > db"], row.Described());
        }
    }

    [Fact]
    public async Task JobAndEvidence_SegmentsApart_AreOneRow_AlsoAfterARestart()
    {
        AddJob("update", 0, Rename);
        await Collector.StartAsync();
        await RecordsAsync(1);
        await Collector.AppendAsync(Enumerable.Range(0, Postings.SegmentSize).Select(i => Make(instance: Db, seconds: -1, more: e => (e.Origin, e.RequestId) = (Origins.Api, $"r{i}"))).Append(Seen()));
        await Wait.UntilAsync(() => Collector.Get<EventIndex>().Snapshot.Stored.Length == 1);
        var row = Assert.Single(await Collector.ListAsync(new() { Instances = { Web } }));

        await Collector.StopAsync();
        await Collector.StartAsync();

        Assert.Equal(2, row.Records.Count);
        Assert.Equal([row], await Collector.ListAsync(new() { Instances = { Web } }));
    }

    [Theory]
    [InlineData("an operator's call")]
    [InlineData("another instance")]
    [InlineData("another action")]
    [InlineData("another value")]
    [InlineData("after the job")]
    [InlineData("a second call")]
    public async Task Evidence_ThatOnlySharesTheRequestId_KeepsItsOwnRow(string difference)
    {
        AddJob("update", 0, Rename);
        await Collector.StartAsync();
        await RecordsAsync(1);
        var forged = difference switch
        {
            "an operator's call" => Seen(e => e.Origin = Origins.Operator),
            "another instance" => Seen(e => e.Object.Id = Db),
            "another action" => Seen(e => e.Action = Actions.Stop),
            "another value" => Seen(e => e.Changes[0] = Changed("alias", "web", "evil")),
            "after the job" => Seen(e => e.OccurredAt = Noon.AddSeconds(60).ToStamp()),
            _ => Seen(e => e.OccurredAt = Noon.AddSeconds(3).ToStamp()),
        };
        await Collector.AppendAsync(difference == "a second call" ? [Seen(), forged] : [forged]);

        var rows = await Collector.ListAsync();
        Assert.Equal(2, rows.Count);
        Assert.Null(Assert.Single(rows, row => row.Id == forged.Id).Job);
    }

    [Fact]
    public async Task Jobs_ThatReuseARequestId_EachGetTheirOwnEvidence_AndTheJobsOutcomeDecides()
    {
        AddJob("reboot", 0, """{"x-request-id":"r"}""");
        var failed = AddJob("reboot", 5, """{"x-request-id":"r"}""");
        failed["execution"] = "failed";
        Head.Put("jobs", failed);
        await Collector.StartAsync();
        await RecordsAsync(2);
        await Collector.AppendAsync(((int[])[6, 1]).Select(seconds => Make(Actions.Reboot, seconds: seconds, more: e => e.MergeFrom(new Event { Origin = Origins.Api, RequestId = "r", Evidence = { $"at {seconds}" } }))));

        Assert.Equal(["at 6", "at 1"], (await Collector.ListAsync()).Select(row => row.Evidence[^1]));
        Assert.Equal("reboot/api", (await Collector.ListAsync(new Filter { Outcomes = { Outcomes.Succeeded } })).Summary());
    }

    [Fact]
    public async Task RuleChange_SeenByFwapiAndFiftyNodes_IsOneRow_ButAnOperatorsIsItsOwn()
    {
        await Collector.StartAsync();
        await Collector.AppendAsync([Rule("", Origins.Api), .. Enumerable.Range(0, 50).Select(i => Rule($"cn{i}", Origins.Api)), Rule("cn0", Origins.Operator)]);

        var rows = await Collector.ListAsync(pageSize: 1);
        Assert.Equal("update_firewall_rule/operator, update_firewall_rule/api", rows.Summary());
        Assert.Equal((51, 51, "seen on 50 server(s)"), (rows[1].Records.Count, rows[1].Instances.Count, rows[1].Evidence[^1]));
        Assert.Equal(rows[1], Assert.Single(await Collector.ListAsync(new Filter { Instances = { "on-cn7" } })));

        static Event Rule(string server, string origin) => Make("update_firewall_rule", "rule", more: e =>
        {
            (e.Object.Type, e.Server, e.Origin) = (ObjectTypes.FirewallRule, server, origin);
            e.MergeFrom(new Event { Instances = { $"on-{server}" }, Changes = { Changed("version", "1", "2") } });
        });
    }

    private static Event Seen(Action<Event>? more = null) => Make(seconds: 1, name: "db", more: e =>
    {
        e.MergeFrom(new Event { Origin = Origins.Api, RequestId = "r", Changes = { Changed("alias", "web", "db") } });
        more?.Invoke(e);
    });
}
