using Audit.Agent.Files;
using Audit.Agent.Hosting;
using Audit.Agent.Logs;

namespace Audit.Tests.Agent;

/// <summary>While the source is behind, the logs are far ahead of it, and must not all be taken into memory.</summary>
public sealed class ReadAheadTests : BenchTest
{
    private const int Calls = 2 * ClueQueue.Enough;

    [Fact]
    public async Task LiveLog_FarAheadOfTheSource_IsLeftUntilItIsNeeded()
    {
        var (start, logs, clues) = (Node.Now, new NodeLogs(new LocalFiles(Node.Root), AgentOptions.DefaultPraudit), new ClueQueue());
        Bench.Kill();
        WriteInTheGuest();

        await logs.PollAsync(start, neededThrough: start, thorough: true, clues);
        var first = Take(clues);
        await logs.PollAsync(start, neededThrough: null, thorough: false, clues);

        Assert.Equal((ClueQueue.Enough, Calls), (first, first + Take(clues)));
    }

    [Fact]
    public async Task Lines_FromBeforeTheClockWasSteppedBack_HoldBackNothing()
    {
        var (start, logs, clues) = (Node.Now, new NodeLogs(new LocalFiles(Node.Root), AgentOptions.DefaultPraudit), new ClueQueue());
        Bench.Kill();
        WriteInTheGuest();
        Node.ClockError = start - Node.Now;
        Web.EndMdata("PUT", "now");

        await logs.PollAsync(start, neededThrough: start, thorough: true, clues);

        Assert.Equal("now", Assert.Single(clues.TakeThrough(start)).Clue.Key);
    }

    [Fact]
    public async Task MergedLog_WhichIsNotInTimeOrder_IsReadWhole()
    {
        var (start, logs, clues) = (Node.Now, new NodeLogs(new LocalFiles(Node.Root), AgentOptions.DefaultPraudit), new ClueQueue());
        Bench.Kill();
        for (var call = 0; call < Calls; call++)
        {
            Web.Vmadm("update", pid: 1);
        }

        Node.RotateLogs();
        await logs.PollAsync(start, neededThrough: start, thorough: true, clues);

        Assert.Equal(Calls, Take(clues));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Replay_InManyRounds_FindsEveryCause(bool rotatedMeanwhile)
    {
        Bench.Kill();
        Web.Pace = TimeSpan.FromMilliseconds(100);
        for (var call = 0; call < Calls; call++)
        {
            Node.Append("var/log/vm/logs/1-000001-vmadm.log", Node.Record("vmadm", call + 1, "update", new() { ["req_id"] = $"r{call}", ["action"] = "update", ["vm"] = Web.Uuid }));
            Web.Wait(0.01);
            Web.Set(("alias", $"name{call}"));
        }

        var round = 0;
        Bench.Start(roundReports: 100, afterRound: () =>
        {
            if (rotatedMeanwhile && ++round == 3)
            {
                Node.RotateLogs();
            }
        });

        Assert.Equal(Enumerable.Range(1, Calls).Select(pid => $"vmadm log, pid {pid}"), Settle().Select(e => string.Join(", ", e.Evidence)));
    }

    private static int Take(ClueQueue clues) => clues.TakeThrough(DateTimeOffset.MaxValue).Count();

    private void WriteInTheGuest()
    {
        for (var write = 0; write < Calls; write++)
        {
            Web.Wait(0.1);
            Web.EndMdata("PUT", "status");
        }
    }
}
