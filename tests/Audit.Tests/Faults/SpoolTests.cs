using Audit.Agent.Spooling;
using Audit.Lab.Faults;
using Google.Protobuf;

namespace Audit.Tests.Faults;

/// <summary>The spool by itself, on model disks and real ones.</summary>
public sealed class SpoolTests : IDisposable
{
    private static readonly DateTimeOffset Now = DateTimeOffset.UnixEpoch;

    private readonly Scratch _scratch = new();
    private readonly SpoolDirectory _directory;

    public SpoolTests()
    {
        _directory = new SpoolDirectory(_scratch.Root);
        _directory.WriteNext(SpoolDirectory.NewHeader("server", Now), [], []);
    }

    [Fact]
    public void PowerCuts_InTwoHundredTrials_LoseNoCommit() => Assert.Empty(Enumerable.Range(1, 200).Select(seed => PowerCutTrial.Run(seed)).OfType<string>());

    [Fact]
    public void PowerCuts_WithTheSyncsRemoved_AreCaughtByTheSameTrials() =>
        Assert.InRange(Enumerable.Range(1, 20).Count(seed => PowerCutTrial.Run(seed, syncs: false) is not null), 15, 20);

    [Fact]
    public void Crash_AtEachStepOfATrim_LeavesASpoolThatDrains()
    {
        for (var (operations, finished) = (0, false); !finished; operations++)
        {
            var power = new Power();
            ModelDisk data = new(power), log = new(power);
            Spool.Create(data.Open(), log.Open(), SpoolDirectory.NewHeader("server", Now), [], []);
            using (var spool = Spool.Open(data.Open(), log.Open()))
            {
                Commit(spool, 1, 2, 3);
                spool.Acknowledge(spool.ReadAfter(default).ElementAt(1).End);
                power.OperationsLeft = operations;
                finished = Record.Exception(() => spool.Trim(_ => true)) is null;
            }

            Array.ForEach([data, log], disk => disk.CutPower(new Random(operations), 512));
            power.OperationsLeft = int.MaxValue;
            using var reopened = Spool.Open(data.Open(), log.Open());
            Assert.Contains(Ids(reopened, reopened.Resume(null)), (string[])["3", "1 2 3"]);
        }
    }

    /// <summary>LiteDB reads whole pages, so the ends of each page and a stride through it stand for every byte.</summary>
    [Fact]
    public void Log_CutAnywhere_OpensToAWholeEarlierCommit()
    {
        using (var spool = _directory.Open())
        {
            Commit(spool, 1, 2, 3);
        }

        var (data, log) = (File.ReadAllBytes(DataPath), File.ReadAllBytes(LogPath));
        var seen = new HashSet<string>();
        foreach (var length in Enumerable.Range(0, log.Length + 1).Where(length => (length + 1) % PageLayout.Size < 34 || length % 997 == 0))
        {
            var power = new Power();
            IDisk dataDisk = new ModelDisk(power).Open(), logDisk = new ModelDisk(power).Open();
            dataDisk.Write(data, 0);
            logDisk.Write(log.AsSpan(0, length), 0);
            using var spool = Spool.Open(dataDisk, logDisk);
            seen.Add(Ids(spool, default));
        }

        Assert.Equal(["", "1", "1 2", "1 2 3"], seen);
    }

    [Fact]
    public void Bits_FlippedAtRandom_AreHarmlessOrNoticed_AndSalvageInventsNothing()
    {
        _directory.WriteNext(
            SpoolDirectory.NewHeader("server", Now),
            [new("state", new byte[500])],
            Enumerable.Range(1, 30).SelectMany(id => Spool.ToBatches([new Event { Id = $"{id}", Reason = new string('x', 300 * id) }.ToByteString()], Now)));
        var (pristine, random, noticed) = (File.ReadAllBytes(DataPath), new Random(15), 0);
        for (var trial = 0; trial < 400; trial++)
        {
            // Half of the flips aim at the start of a page, where LiteDB keeps its structure.
            var bytes = pristine.ToArray();
            bytes[trial % 2 == 0 ? random.Next(bytes.Length) : (random.Next(bytes.Length / PageLayout.Size) * PageLayout.Size) + random.Next(200)] ^= (byte)(1 << random.Next(8));
            File.WriteAllBytes(DataPath, bytes);
            File.WriteAllBytes(LogPath, []);
            string? read = null;
            if (Record.Exception(() =>
            {
                using var spool = _directory.Open();
                read = Ids(spool, default);
            }) is null)
            {
                Assert.Equal(string.Join(' ', Enumerable.Range(1, 30)), read);
                continue;
            }

            noticed++;
            using var salvage = new Salvage(_directory.Current!);
            Assert.InRange(salvage.IntactEvents, 20, 30);
            Assert.True(salvage.Header is null || salvage.IntactEvents + salvage.LostEvents.Count == 30, "The loss was miscounted.");
            Assert.All(salvage.Batches, batch => Assert.Equal($"{batch.End.Sequence}", Event.Parser.ParseFrom(Batch.Parser.ParseFrom(batch.Events.Span).Events[0]).Id));
        }

        Assert.InRange(noticed, 100, 400);

        // A finalizer that throws would end the run here.
        GC.Collect();
        GC.WaitForPendingFinalizers();
    }

    [Theory]
    [InlineData(2, true, "3")]
    [InlineData(3, true, "")]
    [InlineData(2, false, "1 2 3")]
    [InlineData(9, false, "1 2 3")]
    public void Cursor_IsBelievedOnlyIfItIsFromThisSpoolsHistory(long sequence, bool ownToken, string resent)
    {
        using var spool = _directory.Open();
        Commit(spool, 1, 2, 3);
        var token = ownToken ? spool.ReadAfter(default).ElementAt((int)sequence - 1).End.Token : 7;

        Assert.Equal(resent, Ids(spool, spool.Resume(new Cursor { Sequence = sequence, Token = token })));
    }

    [Fact]
    public void State_LargerThanADocument_IsKeptAndCanShrinkAgain()
    {
        var large = new byte[20 << 20];
        new Random(1).NextBytes(large);
        foreach (var value in (byte[][])[large, [1]])
        {
            using (var spool = _directory.Open())
            {
                spool.Commit([], [new("a/b", value)], Now);
            }

            using var reopened = _directory.Open();
            Assert.True(value.AsSpan().SequenceEqual(Assert.Single(reopened.ReadStates()).Value));
        }
    }

    [Fact]
    public void Spool_ThatIsOpen_CannotBeOpenedAgain()
    {
        using var spool = _directory.Open();

        Assert.Throws<DiskWriteException>(_directory.Open);
    }

    public void Dispose() => _scratch.Dispose();

    private string DataPath => Path.Combine(_directory.Current!, SpoolDirectory.DataFile);

    private string LogPath => Path.Combine(_directory.Current!, SpoolDirectory.LogFile);

    private static void Commit(Spool spool, params int[] ids) => Array.ForEach(ids, id => spool.Commit([new Event { Id = $"{id}" }.ToByteString()], [], Now));

    private static string Ids(Spool spool, Mark after) =>
        string.Join(' ', spool.ReadAfter(after).SelectMany(batch => Batch.Parser.ParseFrom(batch.Events.Span).Events).Select(record => Event.Parser.ParseFrom(record).Id));
}
