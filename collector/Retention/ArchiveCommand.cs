using System.CommandLine;
using Audit.Collector.Hosting;
using Audit.Collector.Indexing;
using Audit.Collector.Queries;
using Audit.Collector.Storage;
using Audit.Commands;
using Audit.Events;
using Audit.Integrity;

namespace Audit.Collector.Retention;

/// <summary>Reads archives with no store and no collector.</summary>
internal sealed class ArchiveCommand : Command
{
    private readonly Argument<string[]> _paths = new("path") { Description = "Archive files, or directories of them", Arity = ArgumentArity.OneOrMore };
    private readonly Option<string> _key = new("--key") { Required = true, Description = "The log's verifier key, from 'auditctl checkpoint --print-key'" };
    private readonly FilterFlags _filter = new();

    public ArchiveCommand()
        : base("archive", "Verify or search archives, offline.")
    {
        Command verify = new("verify", "Check that each archive holds the log's own records.") { _paths, _key }, search = new("search", "Print the matching records as JSON Lines.") { _paths };
        _filter.Options.ToList().ForEach(search.Options.Add);
        verify.SetAction(Verify);
        search.SetAction(Search);
        Array.ForEach([verify, search], Subcommands.Add);
    }

    private List<string> Files(ParseResult flags) =>
        flags.GetRequiredValue(_paths).SelectMany(path => Directory.Exists(path) ? Directory.GetFiles(path, Archive.Pattern) : [path]).Order(StringComparer.Ordinal).ToList() is [_, ..] files
            ? files
            : throw new UsageException("There is no archive there.");

    private int Verify(ParseResult flags)
    {
        var (key, sound, next) = (flags.Parse(_key, VerifierKey.Parse)!, true, (long?)null);
        foreach (var (path, archive) in Files(flags).Select(path => (path, Archive.Read(path))))
        {
            var (holds, first) = (archive.Holds(key), archive.Header.FirstPosition);
            Console.Write(next < first ? $"FAIL  no archive holds positions {next} to {first - 1}\n" : "");
            Console.WriteLine(holds ? $"ok    {path}: positions {first} to {first + archive.Records.Count - 1}" : $"FAIL  {path} does not match the signed log");
            (sound, next) = (sound && holds && !(next < first), first + Postings.SegmentSize);
        }

        return sound ? ExitCodes.Success : ExitCodes.Failure;
    }

    private int Search(ParseResult flags)
    {
        var events = Files(flags).SelectMany(path => Archive.Read(path).Events);
        var sightings = new Lazy<List<Sighting>>(() => [.. events.Select(Term.SightingOf).Distinct()]);
        var resolver = new FilterResolver(
            (type, value, prefix) => sightings.Value.FindAll(seen => seen.Type == type && (seen.Id == value || seen.Name == value || (prefix is not null && seen.Id.StartsWith(prefix, StringComparison.Ordinal)))),
            term => events.Any(e => Term.Of(e).Contains(term)));
        try
        {
            foreach (var e in events.Where(resolver.Resolve(_filter.Read(flags)).Search.Matches))
            {
                Console.WriteLine(EventJson.Format(e));
            }

            return ExitCodes.Success;
        }
        catch (RefusalException refusal)
        {
            throw new UsageException(refusal.Message);
        }
    }
}
