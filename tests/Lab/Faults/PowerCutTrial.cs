using System.Globalization;
using Audit.Agent.Spooling;
using Audit.V1;
using Google.Protobuf;

namespace Audit.Lab.Faults;

/// <summary>Runs the real spool on model disks, and cuts the power at random points, also during recovery.</summary>
internal static class PowerCutTrial
{
    private const int Cuts = 3;

    /// <summary>Returns what went wrong, or null if every commit that returned is whole, and no other is half there.</summary>
    public static string? Run(int seed, bool syncs = true)
    {
        var (random, power) = (new Random(seed), new Power { IgnoresSyncs = !syncs });
        var (data, log, sector) = (new ModelDisk(power), new ModelDisk(power), seed % 2 == 0 ? 512 : 4096);
        Spool.Create(data.Open(), log.Open(), SpoolDirectory.NewHeader("server", DateTimeOffset.UnixEpoch), [], []);
        var (committed, attempted) = (0L, 0L);
        for (var cut = 0; cut <= Cuts; cut++)
        {
            power.OperationsLeft = cut == Cuts ? int.MaxValue : random.Next(random.Next(4) == 0 ? 10 : 1200);
            try
            {
                using var spool = Spool.Open(data.Open(), log.Open());
                if (Check(spool, committed, attempted) is { } fault)
                {
                    return $"seed {seed}, after {cut} cut(s): {fault}";
                }

                for (committed = attempted = spool.Header.Last.Sequence; cut < Cuts; committed = attempted)
                {
                    attempted += random.Next(1, 40);
                    var events = Enumerable.Range((int)committed + 1, (int)(attempted - committed)).Select(number => Numbered(number));
                    spool.Commit(events.Select(e => e.ToByteString()), [new("last", BitConverter.GetBytes(attempted)), new($"other/{random.Next(8)}", random.Next(4) == 0 ? null : new byte[random.Next(9000)])], DateTimeOffset.UnixEpoch);
                    committed = attempted;
                    if (random.Next(5) == 0)
                    {
                        spool.Acknowledge(spool.Header.Last);
                        spool.Trim(batch => batch.End.Sequence < committed - 100);
                    }
                }
            }
            catch (DiskWriteException)
            {
                data.CutPower(random, sector);
                log.CutPower(random, sector);
            }
            catch (Exception error)
            {
                return $"seed {seed}, after {cut} cut(s): {error.Message}";
            }
        }

        return null;
    }

    private static Event Numbered(long number) => new() { Id = number.ToString(CultureInfo.InvariantCulture), Reason = new string((char)('a' + (number % 26)), 400) };

    private static string? Check(Spool spool, long committed, long attempted)
    {
        var (first, last) = (spool.Header.Trimmed.Sequence + 1, spool.Header.Last.Sequence);
        var events = spool.ReadAfter(spool.Header.Trimmed).SelectMany(batch => Batch.Parser.ParseFrom(batch.Events.Span).Events).Select(Event.Parser.ParseFrom);
        return last != committed && last != attempted ? $"it ends at {last}, and {committed} were committed"
            : last > 0 && BitConverter.ToInt64(spool.ReadStates()["last"]) != last ? "its state is from another commit than its events"
            : !events.SequenceEqual(Enumerable.Range((int)first, (int)(last - first + 1)).Select(number => Numbered(number))) ? "its events differ"
            : null;
    }
}
