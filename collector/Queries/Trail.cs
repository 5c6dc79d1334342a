using System.Buffers.Binary;
using Audit.Collector.Hosting;
using Audit.Collector.Indexing;
using Audit.Collector.Integrity;
using Audit.Collector.Retention;
using Audit.Collector.States;
using Audit.Collector.Storage;
using Audit.Events;
using Audit.V1;
using Google.Protobuf.Collections;
using Grpc.Core;

namespace Audit.Collector.Queries;

/// <summary>Reads the log. Nothing here holds a lock or a transaction, so a slow reader delays nobody.</summary>
internal sealed class Trail(IStore store, EventIndex index)
{
    private const int DefaultPageSize = 100;
    private const int PageBytes = 2 << 20;
    private const int MostSightings = 100_000;

    /// <summary>On a shared store it includes what other collectors have stored, so that a reader can move between them.</summary>
    public long LastPosition
    {
        get
        {
            if (store.IsShared)
            {
                index.CatchUp();
            }

            return index.Snapshot.LastPosition;
        }
    }

    /// <summary>Changes when the database restarts or fails over.</summary>
    public long Era => index.Snapshot.Era;

    /// <summary>Ends when the next record is stored. Take it before reading.</summary>
    public Task Grown => index.Grown.Next;

    public FilterResolver Resolver => new(
        (type, value, prefix) => store.FindSightings(type, value, prefix, MostSightings),
        term => index.Snapshot.InPositionOrder(Search.AllOf(term)).Any());

    public Event? Find(Guid id) => store.FindPosition(id) is { } position ? store.ReadEvents([position]).SingleOrDefault() : null;

    /// <summary>The trail's row that the record at this position is part of.</summary>
    public Event? RowOf(long position) =>
        new RowJoiner(store, index.Snapshot, new Search([])).RowOf(store.ReadEvents([position]).SingleOrDefault());

    public IEnumerable<Event> OldestFirst(Search search) => Read(index.Snapshot.InPositionOrder(search).Order(), search);

    /// <summary>When the matching records occurred, newest first, from the index alone.</summary>
    public IEnumerable<long> TimesOf(Search search) => index.Snapshot.NewestFirst(search).Select(hit => hit.Time);

    public IEnumerable<Event> NewestFirst(Search search) => Read(index.Snapshot.NewestFirst(search), search);

    public IEnumerable<Event> InPositionOrder(Search search) => Read(index.Snapshot.InPositionOrder(search), search);

    /// <summary>The trail's rows, from after a place in an earlier listing.</summary>
    public IEnumerable<Row> RowsNewestFirst(Search search, Hit? after = null)
    {
        var hits = after is { } last
            ? index.Snapshot.NewestFirst(search with { Until = Math.Min(search.Until, last.Time + 1) }).SkipWhile(hit => hit.CompareTo(last) >= 0)
            : index.Snapshot.NewestFirst(search);
        return new RowJoiner(store, index.Snapshot, search).Join(Read(hits, search), atLatestRecord: false);
    }

    /// <summary>The trail's rows as they were recorded. A row comes again when a later record joins it.</summary>
    public IEnumerable<Row> RowsAsRecorded(Search search) => new RowJoiner(store, index.Snapshot, search).Join(InPositionOrder(search), atLatestRecord: true);

    /// <summary>The last record that is about the instance itself, up to a time in epoch milliseconds.</summary>
    public Event? LastAbout(string instance, long through = long.MaxValue - 1, params IEnumerable<Term> terms)
    {
        var search = Search.AllOf([new(Field.Instance, instance), .. terms]) with { Until = through + 1 };
        return NewestFirst(search).FirstOrDefault(e => e.Object.Type == ObjectTypes.Instance && e.Origin != Origins.Manual)
            ?? (Baselines.Read(store, instance)?.Last is { } pruned && search.Matches(pruned) ? pruned : null);
    }

    /// <summary>Such as "running". Null if no node has reported it, or it was gone by then.</summary>
    public string? StateOf(string instance, long through = long.MaxValue - 1, params IEnumerable<Term> terms) =>
        LastAbout(instance, through, [Term.ChangesState, .. terms])?.Changes.First(change => change.Path == InstanceFields.State).New?.StringValue;

    public ListEventsResponse List(ListEventsRequest request)
    {
        if (request.PageSize < 0 || request.After < 0 || !Enum.IsDefined(request.View))
        {
            throw new RefusalException("page_size and after must not be negative, and view must be trail or records.");
        }

        // The end is fixed before names are resolved, so that every name in range is known.
        var token = request.PageToken.Length > 0 ? PageToken.Parse(request) : null;
        var (last, from) = (LastPosition, request.View == View.Records ? token?.Last.Position ?? request.After : request.After);
        var through = token?.Through ?? last;
        CheckKept(from);
        var search = Resolver.Resolve(request.Filter ?? new()).Search with { After = request.After, Through = through };
        var rows = request.View == View.Records ? Records(search with { After = from }) : RowsNewestFirst(search, token?.Last);

        var response = new ListEventsResponse { LastPosition = through };
        if (Fill(response.Events, rows, request.PageSize == 0 ? DefaultPageSize : request.PageSize) is { } cut)
        {
            response.NextPageToken = new PageToken(through, cut).Format(request);
        }

        return response;
    }

    /// <summary>Throws if going on from this position would silently skip records.</summary>
    /// <param name="after">A position that a reader was given.</param>
    /// <param name="mark">Its mark at that time, or zero if the reader has none.</param>
    public void CheckResume(long after, ulong mark)
    {
        if (after < 0 || after > LastPosition)
        {
            throw new RefusalException($"Position {after} is outside the log, which ends at {LastPosition}. Was the collector restored from a backup?", StatusCode.OutOfRange);
        }

        CheckKept(after);
        if (mark != 0 && mark != MarkAt(after))
        {
            throw new RefusalException("The log was restored or failed over since that place in it. List by time to catch up.", StatusCode.OutOfRange);
        }
    }

    /// <summary>The start of the record's hash. After a restore, a position alone may name another record.</summary>
    public ulong MarkAt(long position) => position == 0 ? 0 : BinaryPrimitives.ReadUInt64BigEndian(new Tree(store).Subtree(0, position - 1));

    public async Task WatchAsync(WatchEventsRequest request, Func<WatchEventsResponse, Task> send, CancellationToken cancellation)
    {
        var filter = request.Filter ?? new();
        var after = request.HasAfter ? request.After : LastPosition;
        var era = Era;
        CheckResume(after, request.AfterMark);
        Resolver.Resolve(filter);
        var mark = MarkAt(after);
        await send(new WatchEventsResponse { LastPosition = after, LastMark = mark });
        while (true)
        {
            var grown = Grown;
            var through = LastPosition;

            // Within an era, a position keeps its record.
            var current = Era;
            CheckResume(after, current == era ? 0 : mark);
            era = current;

            // Resolved each time, because an instance can take a watched name at any moment.
            var response = new WatchEventsResponse();
            var cut = Fill(response.Events, Records(Resolver.Resolve(filter).Search with { After = after, Through = through }), Limits.PageEvents);
            response.LastPosition = after = cut?.Position ?? through;
            response.LastMark = mark = MarkAt(after);
            if (response.Events.Count > 0)
            {
                await send(response);
            }

            await (cut is null ? grown : Task.CompletedTask).WaitAsync(cancellation);
        }
    }

    /// <summary>If rows are left over, returns the place of the last one taken.</summary>
    private static Hit? Fill(RepeatedField<Event> page, IEnumerable<Row> rows, int size)
    {
        var (bytes, last) = (0, default(Hit));
        foreach (var row in rows)
        {
            if (page.Count == Math.Min(size, Limits.PageEvents) || bytes > PageBytes)
            {
                return last;
            }

            page.Add(row.Event);
            (bytes, last) = (bytes + row.Event.CalculateSize(), row.Place);
        }

        return null;
    }

    /// <summary>Position zero asks for whatever there is.</summary>
    private void CheckKept(long after)
    {
        if (after > 0 && Cut.Read(store).Through is var pruned && after < pruned)
        {
            throw new RefusalException($"The records after position {after}, up to {pruned}, have moved to archives. Read those there, and go on from {pruned}.", StatusCode.OutOfRange);
        }
    }

    private IEnumerable<Row> Records(Search search) => InPositionOrder(search).Select(record => new Row(Hit.Of(record), record));

    private IEnumerable<Event> Read(IEnumerable<Hit> hits, Search search) =>
        store.ReadEvents(hits.Select(hit => hit.Position)).Where(search.Matches);
}
