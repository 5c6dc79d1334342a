using System.Globalization;
using System.Security.Cryptography;
using System.Text;
using Audit.Events;
using Audit.Files;
using Audit.V1;
using Google.Protobuf;

namespace Audit.Agent.Spooling;

/// <summary>
/// The spool's place on disk: <c>spool/N/</c>, where the highest N counts. A spool is made, compacted or salvaged
/// by writing the next generation in full and renaming it into place, so a crash leaves the old one or the new.
/// </summary>
internal sealed class SpoolDirectory(string dataDirectory)
{
    public const string DataFile = "spool.db";
    public const string LogFile = "spool-log.db";

    private const string DamageNote = "damage.txt";

    private readonly string _generations = Path.Combine(dataDirectory, "spool");
    private readonly string _ballast = Path.Combine(dataDirectory, "ballast");

    /// <summary>Where damaged spools are set aside. The agent never deletes them.</summary>
    public string Damaged { get; } = Path.Combine(dataDirectory, "damaged");

    /// <summary>Null until a spool is made.</summary>
    public string? Current => Generations().LastOrDefault().Path;

    public bool HasDamaged => Directory.Exists(Damaged) && Directory.EnumerateFileSystemEntries(Damaged).Any();

    public long FreeBytes => new DriveInfo(dataDirectory).AvailableFreeSpace;

    public static SpoolHeader NewHeader(string server, DateTimeOffset now) => new(Guid.NewGuid().ToString(), server, now);

    public Spool Open()
    {
        Retire();
        var data = new FileDisk(Path.Combine(Current!, DataFile));
        try
        {
            return Spool.Open(data, new FileDisk(Path.Combine(Current!, LogFile)));
        }
        catch
        {
            data.Dispose();
            throw;
        }
    }

    public void WriteNext(SpoolHeader header, IEnumerable<KeyValuePair<string, byte[]>> states, IEnumerable<StoredBatch> batches) => Writing(() =>
    {
        var draft = Path.Combine(_generations, "draft");
        DurableFiles.CreateDirectory(_generations);
        Remove(draft);
        try
        {
            DurableFiles.CreateDirectory(draft);
            using (var data = new FileDisk(Path.Combine(draft, DataFile)))
            {
                Spool.Create(data, new FileDisk(Path.Combine(draft, LogFile)), header, states, batches);
            }

            DurableFiles.SyncDirectory(draft);
            Directory.Move(draft, Path.Combine(_generations, (Generations().LastOrDefault().Number + 1).ToString(CultureInfo.InvariantCulture)));
            DurableFiles.SyncDirectory(_generations);
        }
        finally
        {
            Remove(draft);
        }
    });

    /// <summary>Moves what is intact to the next generation, with a gap for what is not. Returns what was lost.</summary>
    public string Salvage(ObjectRef server, string cause, DateTimeOffset now)
    {
        var damaged = Current!;
        using var salvage = new Salvage(damaged);
        var (_, from, to) = salvage.LostEvents;
        var report = $"The spool was damaged and set aside. {salvage.Describe()}";
        var gap = Gaps.Create(server, from ?? salvage.LastSpooledAt ?? Directory.GetCreationTimeUtc(damaged), salvage.StatesAreWhole ? to ?? now : now, report, eventsLost: true);

        // The events are numbered afresh, so all are sent again, and the collector keeps those that it lacks.
        var header = salvage.Header is { } old ? new SpoolHeader(old.Id, old.Server, old.CreatedAt) : NewHeader(server.Id, now);
        Writing(() => DurableFiles.Replace(Path.Combine(damaged, DamageNote), Encoding.UTF8.GetBytes($"{Times.Format(now)} {cause}\n{report}\n")));
        WriteNext(header, salvage.States, salvage.Batches.Concat(Spool.ToBatches(salvage.IsWhole ? [] : [gap.ToByteString()], now)));
        return report;
    }

    /// <summary>On a full disk LiteDB cannot even delete. The ballast is the room that draining then needs.</summary>
    public void MakeBallast(int bytes) => Writing(() =>
    {
        if (!File.Exists(_ballast))
        {
            // Random, because ZFS compresses zeros to nothing.
            DurableFiles.Replace(_ballast, RandomNumberGenerator.GetBytes(bytes));
        }
    });

    public void DropBallast()
    {
        File.Delete(_ballast);
        File.Delete(_ballast + ".new");
    }

    private static void Writing(Action write)
    {
        try
        {
            write();
        }
        catch (Exception error) when (error is IOException and not (DiskWriteException or EndOfStreamException) or UnauthorizedAccessException)
        {
            throw new DiskWriteException(error);
        }
    }

    private static void Remove(string directory)
    {
        if (Directory.Exists(directory))
        {
            Directory.Delete(directory, recursive: true);
        }
    }

    private void Retire() => Writing(() =>
    {
        foreach (var (number, path) in Generations().SkipLast(1))
        {
            if (File.Exists(Path.Combine(path, DamageNote)))
            {
                DurableFiles.CreateDirectory(Damaged);
                Directory.Move(path, Path.Combine(Damaged, $"{number}-{Guid.NewGuid().ToString()[..8]}"));
                DurableFiles.SyncDirectory(Damaged);
            }

            Remove(path);
        }
    });

    private List<(long Number, string Path)> Generations() =>
    [
        .. (Directory.Exists(_generations) ? Directory.GetDirectories(_generations) : [])
            .Select(path => (Number: long.TryParse(Path.GetFileName(path), CultureInfo.InvariantCulture, out var number) ? number : 0, path))
            .Where(generation => generation.Number > 0)
            .OrderBy(generation => generation.Number),
    ];
}
