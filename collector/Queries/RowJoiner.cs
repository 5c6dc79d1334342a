using Audit.Collector.Indexing;
using Audit.Collector.Storage;
using Audit.Collector.Triton.Jobs;
using Audit.Events;
using Audit.V1;

namespace Audit.Collector.Queries;

/// <summary>A row of the trail, and the place in the listing of the record that it was found by.</summary>
internal readonly record struct Row(Hit Place, Event Event);

/// <summary>
/// Shows the records of one operation as one row. Records never change, so the join is made on reading,
/// and it does not matter which of them arrived first.
/// </summary>
internal sealed class RowJoiner(IStore store, IndexSnapshot index, Search search)
{
    /// <summary>Clients choose request ids. Past this many records under one, none is joined.</summary>
    private const int MostRelated = 5000;
    private const int MostRemembered = 256;

    private readonly Dictionary<Term, List<List<Event>>> _groups = [];

    /// <summary>Each row comes once, at the first of its records that the search finds, or at the latest.</summary>
    public IEnumerable<Row> Join(IEnumerable<Event> records, bool atLatestRecord)
    {
        foreach (var (record, group) in records.InRuns(Runs.Records).SelectMany(WithGroups))
        {
            if (group is not { Count: > 1 })
            {
                yield return new(Hit.Of(record), record);
                continue;
            }

            var finder = (atLatestRecord ? group.OrderByDescending(member => member.Position) : group.AsEnumerable()).First(search.Matches);
            if (finder.Position == record.Position && Merge(group) is var row && Agrees(row))
            {
                yield return new(Hit.Of(record), row);
            }
        }
    }

    public Event? RowOf(Event? record) => record is not null && WithGroups([record])[0].Group is { Count: > 1 } group ? Merge(group) : record;

    /// <summary>The first record leads: it gives the row its id, time, caller and outcome.</summary>
    private static Event Merge(List<Event> group)
    {
        var row = group[0].Job is null ? MergeRule(group) : JobJoin.Merge(group);
        row.Position = group.Max(member => member.Position);
        row.Records.AddRange(group.Select(member => member.Id));
        return row;
    }

    private static Event MergeRule(List<Event> group)
    {
        var row = group[0].Clone();
        var instances = group.SelectMany(member => member.Instances).Distinct().Take(Limits.RuleInstances).ToList();
        row.Instances.Clear();
        row.Instances.AddRange(instances);
        row.Evidence.Add($"seen on {group.Select(member => member.Server).Where(server => server.Length > 0).Distinct().Count()} server(s)");

        // FWAPI is polled, so a node can know the time better.
        if (group.Where(member => member.OccurredAfter is null).MinBy(member => member.OccurredAt) is { } exact && exact.OccurredAt < row.OccurredAt && !(exact.OccurredAt < row.OccurredAfter))
        {
            (row.OccurredAt, row.OccurredAfter) = (exact.OccurredAt, null);
        }

        return row;
    }

    /// <summary>Any of its records can answer for a row's action or server, but only the row for its time, outcome and origin.</summary>
    private bool Agrees(Event row) => (search with
    {
        Clauses = [.. search.Clauses.Where(clause => clause.First().Field is Field.Outcome or Field.Origin)],
        Since = row.Job is null ? 0 : search.Since,
    }).Matches(row);

    private static Term? KeyOf(Event record) => Term.RowKey(record) is { } key ? new(Field.Row, key) : null;

    /// <summary>Looks up what is related to a run of records all at once, which saves round trips.</summary>
    private List<(Event Record, List<Event>? Group)> WithGroups(List<Event> run)
    {
        if (_groups.Count > MostRemembered)
        {
            _groups.Clear();
        }

        ReadGroups([.. run.Select(KeyOf).OfType<Term>().Distinct().Where(key => !_groups.ContainsKey(key))]);
        return run.ConvertAll(record => (record, KeyOf(record) is { } key ? _groups[key].Find(group => group.Exists(member => member.Position == record.Position)) : null));
    }

    private void ReadGroups(List<Term> keys)
    {
        keys.ForEach(key => _groups[key] = []);
        var positions = index.FindRows(keys, search.Through).Where(related => related.Count is > 1 and <= MostRelated).SelectMany(related => related);
        foreach (var related in store.ReadEvents(positions.Distinct().Order()).GroupBy(KeyOf).Where(related => related.Key is { } key && keys.Contains(key)))
        {
            _groups[related.Key!.Value] = related.First().Object.Type == ObjectTypes.FirewallRule
                ? [[.. related.OrderBy(member => member.Server.Length > 0).ThenBy(Hit.Of)]]
                : [.. JobJoin.Pair([.. related])];
        }
    }
}
