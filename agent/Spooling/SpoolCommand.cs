using System.CommandLine;
using Audit.Agent.Hosting;
using Audit.Agent.Recording;
using Audit.Commands;
using Audit.Events;
using Audit.Files;
using Audit.V1;

namespace Audit.Agent.Spooling;

/// <summary>Looks into a spool without the database engine, so it works on a damaged one too.</summary>
internal sealed class SpoolCommand : Command
{
    private readonly Option<string> _from = new("--from") { HelpName = "DIR", Description = "A spool that was set aside, instead of the current one" };

    public SpoolCommand()
        : base("spool", "Inspect or salvage the spool, while the agent is stopped.")
    {
        var inspect = new Command("inspect", "Check every document, and say what the spool holds. Exits 1 if something is lost.") { _from };
        var export = new Command("export", "Print every intact event as JSON Lines.") { _from };
        var salvage = new Command("salvage", "Set the spool aside, and start a new one from what is intact in it.");
        SetAction(flags => Read(flags, Inspect));
        inspect.SetAction(flags => Read(flags, Inspect));
        export.SetAction(flags => Read(flags, Export));
        salvage.SetAction(SalvageCurrent);
        foreach (var command in (Command[])[inspect, export, salvage])
        {
            Subcommands.Add(command);
        }
    }

    private static void Inspect(Salvage spool)
    {
        if (spool.Header is { } header)
        {
            Console.WriteLine($"spool         {header.Id} (format {header.Format})");
            Console.WriteLine($"server        {Texts.Printable(header.Server)}");
            Console.WriteLine($"created       {Times.Format(header.CreatedAt)}");
            Console.WriteLine($"unsent        {header.Last.Sequence - header.Acknowledged.Sequence} events, {header.Last.Offset - header.Acknowledged.Offset} bytes");
            Console.WriteLine($"acknowledged  {header.Acknowledged.Sequence - header.Trimmed.Sequence} events still kept");
        }

        Console.WriteLine($"intact        {spool.IntactEvents} events, {spool.States.Count} states");
        Console.WriteLine(spool.Describe());
    }

    private static void Export(Salvage spool)
    {
        foreach (var record in spool.Batches.SelectMany(batch => Batch.Parser.ParseFrom(batch.Events.Span).Events))
        {
            Console.WriteLine(EventJson.Format(Event.Parser.ParseFrom(record)));
        }
    }

    private static int SalvageCurrent(ParseResult flags)
    {
        var options = AgentSettings.Read(flags);
        var directory = new SpoolDirectory(options.Data);
        using var claim = Claim(options, directory);
        using var node = NodeParts.Open(options, TimeProvider.System);
        Console.WriteLine(directory.Salvage(node.Server, "Salvaged on request.", DateTimeOffset.UtcNow));
        directory.Open().Dispose();
        return ExitCodes.Success;
    }

    private static IDisposable Claim(AgentOptions options, SpoolDirectory directory) =>
        directory.Current is null ? throw new UsageException($"There is no spool in {options.Data}.") : DurableFiles.Lock(options.Data);

    private int Read(ParseResult flags, Action<Salvage> show)
    {
        var (options, from) = (AgentSettings.Read(flags), flags.GetValue(_from));
        if (from is not null && !File.Exists(Path.Combine(from, SpoolDirectory.DataFile)))
        {
            throw new UsageException($"--from: there is no {SpoolDirectory.DataFile} in {from}.");
        }

        var directory = new SpoolDirectory(options.Data);
        using var claim = from is null ? Claim(options, directory) : null;
        using var spool = new Salvage(from ?? directory.Current!);
        show(spool);
        return spool.IsWhole ? ExitCodes.Success : ExitCodes.Failure;
    }
}
