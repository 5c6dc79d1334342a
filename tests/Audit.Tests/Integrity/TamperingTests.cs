using Audit.Collector.Indexing;
using Google.Protobuf;
using Grpc.Core;

namespace Audit.Tests.Integrity;

/// <summary>Each test edits the database behind the collector's back.</summary>
public class TamperingTests : CollectorTest
{
    private string Saved => Path.Combine(Collector.Options.Data, "saved.checkpoint");

    [Theory]
    [InlineData("UPDATE records SET body = {0} WHERE position = 7", "position 7 was changed")]
    [InlineData("DELETE FROM records WHERE position = 7", "position 7 was removed")]
    [InlineData("UPDATE records SET body = (SELECT other.body FROM records other WHERE other.position = 8) WHERE position = 7", "position 7 belongs at position 8")]
    public async Task Record_Edited_IsNamedByVerifyAndByCheck(string sql, string fault)
    {
        await FillAsync(20);

        await Collector.ExecuteAsync(sql.Replace("{0}", await ForgeAsync(7), StringComparison.Ordinal));

        AssertFails(await Collector.AuditctlAsync("verify"), fault);
        AssertFails(await Collector.MaintainAsync("check"), "position 7");
    }

    [Fact]
    public async Task Record_ChangedWithItsHashes_StopsTheSigner()
    {
        await FillAsync(20);

        await RewriteAsync($"UPDATE records SET body = {await ForgeAsync(7)} WHERE position = 7");
        await Collector.AppendAsync(Make());

        AssertFails(await Collector.AuditctlAsync("verify"), "do not match the signed checkpoint");
        Assert.Equal(File.ReadAllText(Saved), (await Collector.AuditctlAsync("checkpoint")).Output);
        Assert.Contains("no longer extends", Assert.Single((await Collector.Trail.ListNodesAsync(new())).Problems).Reason, StringComparison.Ordinal);
    }

    [Fact]
    public async Task Record_ChangedAndSignedAgainWithTheRealKey_FailsTheSavedCheckpoint()
    {
        await FillAsync(20);

        await RewriteAsync($"UPDATE records SET body = {await ForgeAsync(7)} WHERE position = 7; DELETE FROM documents WHERE kind = 'checkpoint'");

        (await Collector.AuditctlAsync("verify")).EnsureSuccess();
        AssertFails(await Collector.AuditctlAsync("verify", "--checkpoint", Saved), "History was rewritten");
    }

    [Theory]
    [InlineData("", "20 records were signed, and it ends at 15")]
    [InlineData("DELETE FROM documents WHERE kind = 'checkpoint'", "the saved checkpoint has 20 records, and it ends at 15")]
    public async Task Log_CutShort_IsNamed(string alsoSql, string fault)
    {
        await FillAsync(20);

        await RewriteAsync($"DELETE FROM records WHERE position > 15; {(Collector.Options.Postgres is null ? "" : "UPDATE head SET last_position = 15;")} {alsoSql}");

        AssertFails(await Collector.AuditctlAsync("verify", "--checkpoint", Saved), fault);
    }

    [Fact]
    public async Task DerivedTables_Edited_AreEachNamedByCheck_AndRepaired()
    {
        await FillAsync(Postings.SegmentSize + 10);
        Collector.Get<EventIndex>().StoreFullSegments();
        await Collector.StopAsync();

        await Collector.ExecuteAsync($"DELETE FROM buckets WHERE key = {Bucket.Of(new Term(Field.Instance, Db).Hash)}; DELETE FROM ids WHERE position = 3; DELETE FROM sightings WHERE name = 'db'");

        AssertFails(await Collector.MaintainAsync("check"), "The index of positions 1 to 16384", "to position 3", "as 'db'");
        (await Collector.MaintainAsync("check", "--repair")).EnsureSuccess();
        await Collector.StartAsync();
        Assert.Equal(7, Assert.Single(await Collector.ListAsync(new() { Instances = { "db" } })).Position);
    }

    [Fact]
    public async Task Segment_AddedBeyondTheLog_HidesNothing_AndIsNamedByCheck()
    {
        await FillAsync(20);
        await Collector.StopAsync();

        await Collector.ExecuteAsync("INSERT INTO segments VALUES (5, 0, 0)");
        await Collector.StartAsync();

        Assert.Equal(20, (await Collector.ListAsync()).Count);
        AssertFails(await Collector.MaintainAsync("check"), "beyond the end of the log");
    }

    [Fact]
    public async Task Watch_ResumedWhereAnotherRecordNowIs_IsRefused()
    {
        await FillAsync(20);
        var place = await WatchAsync(new());
        Assert.Equal(place, await WatchAsync(new() { After = place.LastPosition, AfterMark = place.LastMark }));

        await RewriteAsync($"UPDATE records SET body = {await ForgeAsync(20)} WHERE position = 20");

        Assert.Equal(StatusCode.OutOfRange, (await Assert.ThrowsAsync<RpcException>(() => WatchAsync(new() { After = place.LastPosition, AfterMark = place.LastMark }))).StatusCode);

        async Task<WatchEventsResponse> WatchAsync(WatchEventsRequest request)
        {
            using var call = Collector.Trail.WatchEvents(request);
            return await call.ResponseStream.ReadAllAsync().FirstAsync();
        }
    }

    private static void AssertFails(Result result, params string[] faults)
    {
        Assert.All(faults, fault => Assert.Contains(fault, result.Output, StringComparison.Ordinal));
        Assert.Equal(1, result.ExitCode);
    }

    private async Task FillAsync(int records)
    {
        await Collector.AppendAsync(Enumerable.Range(1, records).Select(i => i == 7 ? Make(Actions.Destroy, Db, "db", i) : Make(seconds: i)));
        File.WriteAllText(Saved, (await Collector.AuditctlAsync("checkpoint")).Output);
        (await Collector.AuditctlAsync("verify", "--checkpoint", Saved)).EnsureSuccess();
    }

    /// <summary>The record with the blame moved to the guest, as an SQL literal.</summary>
    private async Task<string> ForgeAsync(int position)
    {
        var forged = new Event((await Collector.ListAsync(view: View.Records))[position - 1]) { Origin = Origins.Guest };
        return $"{(Collector.Options.Postgres is null ? "X'" : "'\\x")}{Convert.ToHexString(forged.ToByteArray())}'";
    }

    /// <summary>A thorough forger rebuilds the tree and the indexes too.</summary>
    private async Task RewriteAsync(string sql)
    {
        await Collector.StopAsync();
        await Collector.ExecuteAsync(sql);
        await Collector.MaintainAsync("check", "--repair");
        await Collector.StartAsync();
    }
}
