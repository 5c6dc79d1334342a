using System.Text;
using Audit.Collector.Queries;
using Audit.Events;
using Audit.V1;

namespace Audit.Collector.Dashboard;

/// <summary>Every row that a filter matches, newest first, streamed as it is read.</summary>
internal static class Downloads
{
    public static IResult Csv(HttpContext http, Trail trail, TimeProvider time) => Stream(http, "text/csv; charset=utf-8", "events.csv", Rows(http, trail, time)
        .Select(e => Events.Csv.Line(EventCsv.Columns.Select(column => column.Value(e))))
        .Prepend(Events.Csv.Line(EventCsv.Columns.Select(column => column.Heading))));

    public static IResult JsonLines(HttpContext http, Trail trail, TimeProvider time) =>
        Stream(http, "application/x-ndjson", "events.jsonl", Rows(http, trail, time).Select(e => EventJson.Format(e) + "\n"));

    private static IEnumerable<Event> Rows(HttpContext http, Trail trail, TimeProvider time)
    {
        var through = trail.LastPosition;
        return trail.RowsNewestFirst(trail.Resolver.Resolve(Address.Of(http.Request).ToFilter(time.GetUtcNow())).Search with { Through = through }).Select(row => row.Event);
    }

    private static IResult Stream(HttpContext http, string type, string name, IEnumerable<string> lines) => Results.Stream(
        async body =>
        {
            foreach (var chunk in lines.Chunk(100))
            {
                await body.WriteAsync(Encoding.UTF8.GetBytes(string.Concat(chunk)), http.RequestAborted);
            }
        },
        type,
        name);
}
