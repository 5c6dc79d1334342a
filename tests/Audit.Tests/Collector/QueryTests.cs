using System.Text.Json.Nodes;
using Audit.Collector.Indexing;
using Audit.Transport;
using Google.Protobuf.WellKnownTypes;
using Grpc.Core;

namespace Audit.Tests.Collector;

public class QueryTests : CollectorTest
{
    /// <summary>Spans stored segments and the open one, with late events, many equal times, and values both rare enough to be listed and common enough for a bitmap.</summary>
    [Fact]
    public async Task List_WithAnyCombinationOfFilters_AgreesWithAPlainScan()
    {
        var random = new Random(1);
        var instances = Enumerable.Range(0, 40).Select(_ => Guid.NewGuid().ToString()).ToArray();
        var events = Enumerable.Range(0, (2 * Postings.SegmentSize) + 500).Select(i => Make(Pick(Actions.All), Pick(instances), "", random.Next(20) == 0 ? random.Next(400) : i / 100, e =>
        {
            (e.Origin, e.Outcome, e.Owner, e.Server, e.RequestId) = (Pick(Origins.All), Pick(Outcomes.All), random.Next(10) == 0 ? Word("rare", 8) : Word("o", 4), Word("s", 3), Word("r", 300));
            (e.Tags["project"], e.Tags[Word("k", 2)], e.Caller) = (Value.ForString(Word("p", 5)), Value.ForNumber(random.Next(3)), new() { Subuser = Word("u", 6), SubuserId = Word("id", 6) });
        })).ToList();
        await Collector.AppendAsync(events);
        await Collector.StopAsync();
        await Collector.StartAsync();

        (Action<Filter, Event> Ask, Func<Filter, Event, bool> Holds)[] fields =
        [
            ((f, e) => f.Instances.AddRange([e.Object.Id, Pick(instances)]), (f, e) => f.Instances.Contains(e.Object.Id)),
            ((f, e) => f.Actions.AddRange([e.Action, Pick(Actions.All)]), (f, e) => f.Actions.Contains(e.Action)),
            ((f, e) => f.Subusers.Add(Pick([e.Caller.Subuser, e.Caller.SubuserId])), (f, e) => f.Subusers[0] == e.Caller.Subuser || f.Subusers[0] == e.Caller.SubuserId),
            ((f, e) => f.Projects.Add(e.Tags["project"].StringValue), (f, e) => f.Projects[0] == e.Tags["project"].StringValue),
            ((f, _) => f.Tags.AddRange(["k0=1", "project"]), (_, e) => e.Tags.GetValueOrDefault("k0")?.NumberValue == 1),
            ((f, e) => f.Owners.AddRange([e.Owner, Word("rare", 8)]), (f, e) => f.Owners.Contains(e.Owner)),
            ((f, e) => f.Servers.Add(e.Server), (f, e) => f.Servers[0] == e.Server),
            ((f, e) => f.Origins.Add(e.Origin), (f, e) => f.Origins[0] == e.Origin),
            ((f, e) => f.Outcomes.Add(e.Outcome), (f, e) => f.Outcomes[0] == e.Outcome),
            ((f, e) => f.RequestIds.Add(e.RequestId), (f, e) => f.RequestIds[0] == e.RequestId),
            ((f, e) => (f.Since, f.Until) = (e.OccurredAt, e.OccurredAt + Duration.FromTimeSpan(TimeSpan.FromSeconds(30))), (f, e) => e.OccurredAt >= f.Since && e.OccurredAt < f.Until),
        ];
        foreach (var (first, second) in fields.SelectMany((first, i) => fields.Skip(i + 1).Select(second => (first, second))))
        {
            var (filter, example) = (new Filter(), Pick(events));
            var chosen = new[] { first, second, Pick(fields) }.Distinct().ToList();
            chosen.ForEach(field => field.Ask(filter, example));
            var expected = events.FindAll(e => chosen.TrueForAll(field => field.Holds(filter, e)));

            Assert.Equal(expected.Select(e => e.Id), (await Collector.ListAsync(filter, View.Records, pageSize: 97)).Select(e => e.Id));
            Assert.Equal(expected.OrderBy(e => e.OccurredAt).Reverse().Select(e => e.Id), (await Collector.ListAsync(filter, pageSize: 97)).Select(e => e.Id));
        }

        T Pick<T>(IReadOnlyList<T> values) => values[random.Next(values.Count)];
        string Word(string prefix, int count) => prefix + random.Next(count);
    }

    [Theory]
    [InlineData(View.Trail)]
    [InlineData(View.Records)]
    public async Task Pages_WithEqualTimesWhileEventsArrive_NeitherSkipNorRepeat(View view)
    {
        var events = Enumerable.Range(0, 50).Select(_ => Make()).ToList();
        await Collector.AppendAsync(events);

        var listed = await Collector.ListAsync(view: view, pageSize: 7, betweenPages: () => Collector.AppendAsync(Make(seconds: -1), Make(), Make(seconds: 1)));

        Assert.Equal(view == View.Trail ? events.Select(e => e.Id).Reverse() : events.Select(e => e.Id), listed.Select(e => e.Id));
    }

    [Theory]
    [InlineData(Web, 3)]
    [InlineData("3F2A9C10-5B7E-4C1D-9A44-0D6E8B1C2F37", 3)]
    [InlineData("3f2a9c10", 3)]
    [InlineData("web", 3)]
    [InlineData("www", 3)]
    [InlineData("db", 1)]
    [InlineData("nobody", 0)]
    [InlineData("' OR 1=1 --", 0)]
    public async Task Instance_ByIdShortIdOrAnyName_FindsItsWholeHistory(string instance, int count)
    {
        await Collector.AppendAsync(
            Make(name: "web"),
            Make(name: "www"),
            Make(instance: Db, name: "db"),
            Make("create_firewall_rule", "rule", "", more: e => e.MergeFrom(new Event { Object = new() { Type = ObjectTypes.FirewallRule }, Instances = { Web } })));

        Assert.Equal(count, (await Collector.ListAsync(new Filter { Instances = { instance } })).Count);
    }

    [Fact]
    public async Task Watch_FromAPosition_SendsWhatMatchesThenFollows_WhileAnotherWatcherIsStuck()
    {
        await Collector.AppendAsync(Make(), Make(), Make(instance: Db, name: "db"));
        using var slowChannel = CollectorChannel.Open(new Uri(Collector.Url));
        using var stuck = new TrailService.TrailServiceClient(slowChannel).WatchEvents(new() { After = 0 });
        using var watch = Collector.Trail.WatchEvents(new() { After = 1, Filter = new Filter { Instances = { "web", "later" } } }, deadline: DateTime.UtcNow + Wait.Deadline);

        // Far more than the stuck watcher's buffers hold.
        await Collector.AppendAsync(Enumerable.Range(0, 300).Select(_ => Make(instance: Db, name: "db", more: e => e.Reason = new string('x', 100_000))));
        await Collector.AppendAsync(Make(instance: "new", name: "later"), Make(name: "renamed"));

        Assert.Equal([2, 304, 305], await watch.ResponseStream.ReadAllAsync().SelectMany(response => response.Events).Select(e => e.Position).Take(3).ToListAsync());
        Assert.Equal(305, await stuck.ResponseStream.ReadAllAsync().SelectMany(response => response.Events).TakeWhile(e => e.Position < 305).CountAsync() + 1);
    }

    [Fact]
    public async Task Watch_FromBeyondTheLog_IsRefused()
    {
        using var watch = Collector.Trail.WatchEvents(new() { After = 5 });

        Assert.Equal(StatusCode.OutOfRange, (await Assert.ThrowsAsync<RpcException>(() => watch.ResponseStream.MoveNext())).StatusCode);
    }

    [Theory]
    [InlineData("""{"filter":{"actions":["rezise"]}}""", "resize")]
    [InlineData("""{"filter":{"origins":["human"]}}""", "operator")]
    [InlineData("""{"filter":{"instances":[""]}}""", "1 to 1024 characters")]
    [InlineData("""{"filter":{"since":"2026-03-02T00:00:00Z","until":"2026-03-01T00:00:00Z"}}""", "backwards")]
    [InlineData("""{"pageToken":"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"}""", "page token")]
    [InlineData("""{"pageSize":-1}""", "negative")]
    public async Task List_WithABadRequest_SaysWhatIsAccepted(string request, string message) =>
        Assert.Contains(message, await RefusalAsync(ListEventsRequest.Parser.ParseJson(request)), StringComparison.Ordinal);

    [Fact]
    public async Task List_WithTooManyValuesOrAnotherQuerysToken_IsRefused()
    {
        await Collector.AppendAsync(Make(), Make());
        var token = (await Collector.Trail.ListEventsAsync(new() { PageSize = 1 })).NextPageToken;

        Assert.Contains("another filter", await RefusalAsync(new() { PageToken = token, Filter = new() { Owners = { "bob" } } }), StringComparison.Ordinal);
        Assert.Contains("at most 1000", await RefusalAsync(new() { Filter = new() { Owners = { Enumerable.Repeat("bob", 1001) } } }), StringComparison.Ordinal);
    }

    [Fact]
    public async Task Buf_KnowingNothingOfOurProtos_QueriesThroughReflection()
    {
        var buf = Needs.NodeTool("buf");
        await Collector.AppendAsync(Make(), Make(Actions.Stop));

        Assert.Equal("stop", (string?)(await CallAsync("audit.v1.TrailService/ListEvents", """{"filter":{"actions":["stop"]}}"""))["events"]!.AsArray().Single()!["action"]);
        Assert.Equal("SERVING", (string?)(await CallAsync("grpc.health.v1.Health/Check", "{}"))["status"]);

        async Task<JsonNode> CallAsync(string method, string request) =>
            JsonNode.Parse((await Child.RunAsync(buf, "curl", "--protocol", "grpc", "--http2-prior-knowledge", "--data", request, $"{Collector.Url}/{method}")).EnsureSuccess().Output)!;
    }

    private async Task<string> RefusalAsync(ListEventsRequest request)
    {
        var refusal = await Assert.ThrowsAsync<RpcException>(async () => await Collector.Trail.ListEventsAsync(request));
        Assert.Equal(StatusCode.InvalidArgument, refusal.StatusCode);
        return refusal.Status.Detail;
    }
}
