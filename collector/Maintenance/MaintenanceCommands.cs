using System.CommandLine;
using System.Data.Common;
using Audit.Collector.Hosting;
using Audit.Collector.Retention;
using Audit.Collector.Storage;
using Audit.Collector.Storage.Sqlite;
using Audit.Commands;
using Audit.Events;
using Audit.Files;

namespace Audit.Collector.Maintenance;

/// <summary>The commands that work on the store itself.</summary>
internal static class MaintenanceCommands
{
    private const int MostFaults = 50;

    public static IEnumerable<Command> All()
    {
        var repair = new Option<bool>("--repair") { Description = "First rebuild the derived tables from the records; stop the collector for this" };
        var directory = new Argument<string>("directory") { Description = "The backup" };
        return
        [
            Create("check", "Check the records against the checkpoint, and the derived tables against the records.", [repair], (options, flags, progress) => Check(options, flags.GetValue(repair), progress)),
            Create("backup", "Copy the store, its keys and its archives into an empty directory, while the collector runs.", [directory], (options, flags, progress) => Backup(options, flags.GetRequiredValue(directory), progress)),
            Create("restore", "Check a backup, and copy it into an empty store.", [directory], (options, flags, progress) => Restore(options, flags.GetRequiredValue(directory), progress)),
            Create("migrate", "Copy the SQLite store in --data to --postgres, while the collector is stopped. It can be resumed.", [], (options, _, progress) => Migrate(options, progress)),
        ];
    }

    private static Command Create(string name, string description, Symbol[] symbols, Func<CollectorOptions, ParseResult, Action<string>, string> run)
    {
        var command = new Command(name, description);
        symbols.OfType<Option>().ToList().ForEach(command.Options.Add);
        symbols.OfType<Argument>().ToList().ForEach(command.Arguments.Add);
        command.SetAction(flags =>
        {
            using var progress = new ProgressLine(evenToAFile: true);
            try
            {
                var result = run(CollectorSettings.Read(flags), flags, progress.Show);
                progress.Dispose();
                Console.WriteLine(result);
            }
            catch (DbException error)
            {
                throw new IOException($"The store failed: {error.Message}", error);
            }
        });
        return command;
    }

    private static string Check(CollectorOptions options, bool repair, Action<string> progress)
    {
        using var store = Stores.Open(options, readOnly: !repair).EnsureWhole();
        if (repair)
        {
            using var lead = store.TryLead() ?? throw new IOException("A collector is running on this store. Stop them all first.");
            StoreCheck.Rebuild(store, progress);
        }

        Ensure(store, "The store", progress);
        return $"The store is sound: {store.ReadHead().Position} records.";
    }

    private static string Backup(CollectorOptions options, string directory, Action<string> progress)
    {
        if (new FileInfo(Path.Combine(directory, SqliteStore.FileName)) is { Exists: true, Length: > 0 })
        {
            // Opening an earlier backup for writing would upgrade it.
            using var earlier = SqliteStore.Open(directory, readOnly: true);
            StoreCopy.EnsureOpenForCopy(earlier);
        }

        using IStore store = Stores.Open(options, readOnly: true).EnsureWhole(), backup = SqliteStore.Open(Path.GetFullPath(directory));
        var records = StoreCopy.Copy(store, backup, progress);
        CopyArchives(options.Archive, Path.Combine(directory, "archive"), Cut.Read(backup));
        return $"Backed up {records} records to {directory}. It holds the collector's keys, so keep it as safe as the collector.";
    }

    private static string Restore(CollectorOptions options, string directory, Action<string> progress)
    {
        using var backup = SqliteStore.Open(directory, readOnly: true).EnsureWhole();
        Ensure(backup, "The backup", progress);
        using var store = Stores.Open(options);
        var records = StoreCopy.Copy(backup, store, progress, isNewHistory: true);
        CopyArchives(Path.Combine(directory, "archive"), options.Archive, Cut.Read(backup));
        return $"Restored {records} records. Start the collector: agents refill the rest, and dispute the log until 'auditctl acknowledge'.";
    }

    private static string Migrate(CollectorOptions options, Action<string> progress)
    {
        if (options.Postgres is null || !File.Exists(Path.Combine(options.Data, SqliteStore.FileName)))
        {
            throw new UsageException($"Give the database with --postgres, and with --data the directory that holds {SqliteStore.FileName}.");
        }

        // Opened for writing, which keeps a collector from adding what the copy would miss.
        using IStore from = SqliteStore.Open(options.Data).EnsureWhole(), to = Stores.Open(options);
        var records = StoreCopy.Copy(from, to, progress);
        Ensure(to, "The copy", progress);
        return $"Migrated {records} records. Start the collector with --postgres.";
    }

    private static void Ensure(IStore store, string what, Action<string> progress)
    {
        var faults = StoreCheck.Faults(store, progress).Take(MostFaults).ToList();
        faults.ForEach(fault => Console.WriteLine(Texts.Printable(fault)));
        if (faults.Count > 0)
        {
            throw new IOException($"{what} is not sound. 'check --repair' rebuilds indexes and tiles; records can only come from a backup.");
        }
    }

    private static void CopyArchives(string from, string to, Cut cut)
    {
        var files = Directory.Exists(from) ? Directory.GetFiles(from, Archive.Pattern) : [];
        if (files.Length < cut.Segments)
        {
            CommandRunner.Warn($"warning: {cut.Segments - files.Length} of the {cut.Segments} archives are not in {from}, so their records are not in this copy.");
        }

        foreach (var file in files)
        {
            DurableFiles.CreateDirectory(to);
            DurableFiles.Replace(Path.GetFullPath(Path.Combine(to, Path.GetFileName(file))), File.ReadAllBytes(file));
        }
    }
}
