using System.Text.Json.Nodes;
using Google.Protobuf.WellKnownTypes;

namespace Audit.Tests.Cli;

public sealed class EventsCommandTests : CollectorTest
{
    [Fact]
    public async Task Jsonl_IsTheFixedShape_WithTypesKeptAndAbsentMembersLeftOut()
    {
        var e = Make(Actions.Resize, seconds: 0.01, more: e => e.MergeFrom(new Event
        {
            Operation = "op",
            ElapsedMs = 3200,
            Evidence = { "vmadm log, pid 4410" },
            Tags = { ["project"] = Value.ForString("shop"), ["n"] = Value.ForNumber(1) },
            Caller = new Caller { Type = "unix", Login = "root" },
            Changes =
            {
                new Change { Path = "cpu_shares", Kind = "changed", Old = Value.ForNumber(4), New = Value.ForNumber(8), Internal = true },
                new Change { Path = "customer_metadata.k", Kind = "added", Redacted = true },
            },
        }));
        await Collector.AppendAsync(e);
        var recordedAt = Assert.Single(await Collector.ListAsync()).RecordedAt;

        Assert.Equal(
            $$"""
            {"position":1,"id":"{{e.Id}}","operation":"op","occurred_at":"2026-03-02T12:00:00.010Z","recorded_at":"{{Times.Format(recordedAt)}}",
            "action":"resize","outcome":"succeeded","elapsed_ms":3200,"origin":"operator","inferred":false,"evidence":["vmadm log, pid 4410"],
            "object":{"type":"instance","id":"{{Web}}","name":"web"},"owner":"{{Machine.DefaultOwner}}","project":"shop","tags":{"project":"shop","n":1},
            "server":"{{Server}}","caller":{"type":"unix","login":"root"},
            "changes":[{"path":"cpu_shares","kind":"changed","old":4,"new":8,"internal":true},{"path":"customer_metadata.k","kind":"added","redacted":true}]}
            """.ReplaceLineEndings("") + "\n",
            (await Collector.AuditctlAsync("events", "--output", "jsonl")).Output);
    }

    [Fact]
    public async Task TableAndCsv_WithHostileText_KeepItText()
    {
        await Collector.AppendAsync(
            Make(name: "=1+1\u001b[2J", more: e => e.Changes.Add(Changed("alias", "a,\"b\"", "line\nbreak"))),
            Make(name: "数据库数据库数据库", seconds: 1, more: e => e.Changes.Add(Changed("alias", "web", new string('x', 200)))));

        Assert.Equal(
            [
                "TIME (UTC)          ACTION               WHAT HAPPENED",
                "2026-03-02 12:00:01 rename               an operator renamed web to",
                "                                         " + new string('x', 58) + "…",
                "2026-03-02 12:00:00 rename               an operator renamed a,\"b\" to line\\u000abreak",
            ],
            (await Collector.AuditctlAsync("events")).Lines);

        var row = (await Collector.AuditctlAsync("events", "--output", "csv")).Lines[2];
        Assert.Contains(",'=1+1\\u001b[2J,", row, StringComparison.Ordinal);
        Assert.EndsWith(",\"alias a,\"\"b\"\" → line\\u000abreak\"", row, StringComparison.Ordinal);
    }

    [Theory]
    [InlineData("", 100, 1500)]
    [InlineData("--all", 1500, 1500)]
    [InlineData("--limit 1200 --view records --after 5", 1200, 6)]
    [InlineData("--since 2026-03-02T12:00:10Z --until 2026-03-02T13:00:20+01:00 --action rename,STOP", 10, 20)]
    [InlineData("--since 2h", 0, 0)]
    public async Task Json_WithFlags_HoldsTheRowsAskedFor(string flags, int count, int firstPosition)
    {
        await Collector.AppendAsync(Enumerable.Range(0, 1500).Select(i => Make(seconds: i)));

        var rows = JsonNode.Parse((await Collector.AuditctlAsync(["events", "--output", "json", .. flags.Split(' ', StringSplitOptions.RemoveEmptyEntries)])).EnsureSuccess().Output)!.AsArray();

        Assert.Equal((count, firstPosition), (rows.Count, (int?)rows.FirstOrDefault()?["position"] ?? 0));
    }

    [Theory]
    [InlineData("--action rezise", "resize")]
    [InlineData("--since tuesday", "2026-03-02")]
    [InlineData("--output xml", "jsonl")]
    [InlineData("--view all", "records")]
    [InlineData("--limit 5 --all", "--all")]
    [InlineData("--colour", "--help")]
    public async Task Flag_ThatIsWrong_ExitsTwoAndSaysWhatIsAccepted(string flags, string accepted)
    {
        var result = await Collector.AuditctlAsync(["events", .. flags.Split(' ')]);

        Assert.Equal((2, ""), (result.ExitCode, result.Output));
        Assert.Contains(accepted, result.Error, StringComparison.Ordinal);
    }

    [Fact]
    public async Task Collector_ThatIsDown_ExitsThree()
    {
        await Collector.StopAsync();

        var result = await Collector.AuditctlAsync("nodes");
        Assert.Equal(3, result.ExitCode);
        Assert.Contains(Collector.Url, result.Error, StringComparison.Ordinal);
    }

    [Fact]
    public async Task Follow_IntoAClosedPipe_EndsQuietly()
    {
        await Collector.AppendAsync(Enumerable.Range(0, 5000).Select(_ => Make()));

        var result = await Child.RunAsync("bash", "-o", "pipefail", "-c", "\"$0\" events --follow --all --collector \"$1\" | head -n 1", Child.Locate("auditctl")!, Collector.Url);

        Assert.Equal((0, 1, ""), (result.ExitCode, result.Lines.Length, result.Error));
    }

    [Fact]
    public async Task Follow_AcrossARestartOfTheCollector_PrintsEachRecordOnce()
    {
        await Collector.AppendAsync(Make());
        using var follower = new Child("auditctl", ["events", "--follow", "--after", "0", "--limit", "2", "--output", "json", "--collector", Collector.Url]);
        await Wait.UntilAsync(() => follower.Output.Length > 0);
        await Collector.StopAsync();
        await Collector.StartAsync();
        await Collector.AppendAsync(Make(), Make());

        Assert.Equal([1, 2], JsonNode.Parse((await follower.ExitAsync()).EnsureSuccess().Output)!.AsArray().Select(row => (int)row!["position"]!));
    }
}
