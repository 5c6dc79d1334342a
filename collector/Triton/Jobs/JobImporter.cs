using System.Collections.Concurrent;
using System.Text.Json;
using Audit.Collector.Cluster;
using Audit.Collector.Hosting;
using Audit.Collector.Queries;
using Audit.Collector.Retention;
using Audit.Collector.Storage;
using Audit.Events;
using Audit.V1;
using Google.Protobuf;

namespace Audit.Collector.Triton.Jobs;

/// <summary>
/// Keeps every workflow job. History and new jobs are read by separate loops, so that neither waits for
/// the other, and each stores its place in the transaction that stores its jobs.
/// </summary>
internal sealed class JobImporter(CollectorOptions options, IStore store, Trail trail, Tenure tenure, JobLabels labels, Poller poller, TimeProvider time) : IDuty
{
    private const string Following = "workflow jobs";

    private const string History = "workflow job history";
    private const string PlaceKind = "job place";
    private const string OpenKind = "open job";

    private static readonly TimeSpan Interval = TimeSpan.FromMilliseconds(500);

    /// <summary>A job can be committed after later ones. Each poll looks back a little, and now and then much further.</summary>
    private static readonly TimeSpan Overlap = TimeSpan.FromSeconds(10);
    private static readonly TimeSpan WideOverlap = TimeSpan.FromMinutes(10);

    /// <summary>A canceled job's step can run on for this long.</summary>
    private static readonly TimeSpan CancelGrace = TimeSpan.FromMinutes(2);

    /// <summary>Jobs that may still change. WFAPI cannot list by finishing time, so each is asked about until it is over.</summary>
    private readonly ConcurrentDictionary<string, Event> _open = [];
    private long _polls;

    public async Task RunAsync(CancellationToken cancellation)
    {
        if (options.Triton.Wfapi is not { } url)
        {
            return;
        }

        using var wfapi = new TritonApi("WFAPI", url);
        var feed = new JobFeed(wfapi);
        await poller.RunAsync(Following, Interval, () => BeginAsync(feed, cancellation), cancellation);
        _open.Clear();
        foreach (var job in store.ReadDocuments(OpenKind).Select(Event.Parser.ParseFrom))
        {
            _open[job.Job.Id] = job;
        }

        Task[] loops =
        [
            poller.RunAsync(Following, Interval, () => FollowAsync(feed, cancellation), cancellation),
            poller.RunAsync(History, 4 * Interval, () => ImportHistoryAsync(feed, cancellation), cancellation),
        ];
        await loops.FailFastAsync();
    }

    private static Document Save(string key, Place place) => Stores.Json(PlaceKind, key, place);

    private Place? ReadPlace(string key) => store.ReadJson<Place>(PlaceKind, key);

    /// <summary>On the first start, divides time at the newest job: what is older is history. Once it has succeeded it asks for no repeat.</summary>
    private async Task<bool> BeginAsync(JobFeed feed, CancellationToken cancellation)
    {
        if (ReadPlace(Following) is null)
        {
            var (count, newest) = await feed.SurveyAsync(cancellation);
            var divide = Math.Min((newest ?? DateTimeOffset.UnixEpoch).ToUnixTimeMilliseconds(), time.GetUtcNow().ToUnixTimeMilliseconds());
            await tenure.AppendAsync([], [Save(Following, new(divide)), Save(History, new(1, divide, Total: count))], cancellation);
        }

        return false;
    }

    private async Task<bool> ImportHistoryAsync(JobFeed feed, CancellationToken cancellation)
    {
        var place = ReadPlace(History)!;
        if (place.Next > place.End)
        {
            return false;
        }

        await foreach (var (jobs, through) in feed.ReadAsync(place.Next, place.End, cancellation))
        {
            place = place with { Next = through + 1, Done = place.Done + jobs.Count };
            if (jobs.Count > 0 || through == place.End)
            {
                await StoreAsync(jobs.Select(JobReader.Read), Save(History, place), cancellation);
                await poller.ReportAsync(History, through == place.End ? $"all {place.Done} jobs imported" : $"{place.Done} of {place.Total} jobs imported", cancellation);
            }
        }

        return false;
    }

    private async Task<bool> FollowAsync(JobFeed feed, CancellationToken cancellation)
    {
        // The place follows the jobs' own times, so WFAPI's clock need not agree with ours.
        var (place, now, listed) = (ReadPlace(Following)!, time.GetUtcNow(), new HashSet<string>());
        var isWide = _polls++ % 20 == 1;

        // Looking back must not bring in again what has been pruned.
        var since = Math.Max(place.Next - (long)(isWide ? WideOverlap : Overlap).TotalMilliseconds, Math.Min(place.Next, Cut.Read(store).RecordedAt.ToUnixTimeMilliseconds()) + 1);
        await foreach (var (page, _) in feed.ReadAsync(since, now.AddDays(1).ToUnixTimeMilliseconds(), cancellation))
        {
            var jobs = page.Select(JobReader.Read).OfType<Event>().ToList();
            var next = jobs.Select(job => job.OccurredAt.ToMilliseconds()).Where(created => created <= now.ToUnixTimeMilliseconds()).Append(place.Next).Max();
            listed.UnionWith(jobs.Select(job => job.Job.Id));
            await StoreAsync(jobs, next == place.Next ? null : Save(Following, place = new(next)), cancellation);
        }

        var (reread, purged) = (new ConcurrentBag<Event?>(), new ConcurrentBag<Event>());
        var due = _open.Values.Where(job => !listed.Contains(job.Job.Id) && (job.Outcome == Outcomes.Unknown || isWide));
        await Parallel.ForEachAsync(due, new ParallelOptions { MaxDegreeOfParallelism = 8, CancellationToken = cancellation }, async (job, token) =>
        {
            if (await feed.GetAsync(job.Job.Id, token) is { ValueKind: not JsonValueKind.Undefined } current)
            {
                reread.Add(JobReader.Read(current));
            }
            else
            {
                purged.Add(job);
            }
        });
        await StoreAsync(reread, null, cancellation);
        await StorePurgedAsync([.. purged], cancellation);
        return true;
    }

    private async Task StoreAsync(IEnumerable<Event?> read, Document? place, CancellationToken cancellation)
    {
        var (jobs, now) = (read.OfType<Event>().OrderBy(job => job.OccurredAt).ToList(), time.GetUtcNow());
        var finished = jobs.FindAll(job => job.Outcome != Outcomes.Unknown && trail.Find(Guid.Parse(job.Id)) is null);
        var watched = jobs.ToLookup(job => job.Outcome == Outcomes.Unknown || (job.Outcome == Outcomes.Canceled && now - SeenCanceledAt(job, now) < CancelGrace));
        var opened = watched[true].Where(job => _open.GetValueOrDefault(job.Job.Id)?.Outcome != job.Outcome).ToList();
        var closed = watched[false].Select(job => job.Job.Id).Where(_open.ContainsKey).ToList();
        List<Document> documents =
        [
            .. opened.Select(job => new Document(OpenKind, job.Job.Id, job.ToByteArray())),
            .. closed.Select(id => new Document(OpenKind, id, null)),
            .. place is null ? [] : (Document[])[place],
        ];
        if (finished.Count + documents.Count > 0)
        {
            await labels.AddAsync(finished, cancellation);
            await tenure.AppendAsync(finished, documents, cancellation);
            opened.ForEach(job => _open[job.Job.Id] = job);
            closed.ForEach(id => _open.TryRemove(id, out _));
        }
    }

    private DateTimeOffset SeenCanceledAt(Event job, DateTimeOffset now) => trail.Find(Guid.Parse(job.Id))?.RecordedAt.ToDateTimeOffset() ?? now;

    /// <summary>A job that was purged before it ended is still an attempt, with an outcome that nobody knows.</summary>
    private async Task StorePurgedAsync(List<Event> purged, CancellationToken cancellation)
    {
        if (purged.Count > 0)
        {
            var unfinished = purged.FindAll(job => job.Outcome == Outcomes.Unknown);
            unfinished.ForEach(job => job.Evidence.Add("the job was purged before it was seen to end"));
            await labels.AddAsync(unfinished, cancellation);
            await tenure.AppendAsync(unfinished, purged.ConvertAll(job => new Document(OpenKind, job.Job.Id, null)), cancellation);
            purged.ForEach(job => _open.TryRemove(job.Job.Id, out _));
        }
    }
}

/// <summary>How far a loop has read, in epoch milliseconds; and for history, where it ends and how many jobs there are.</summary>
internal sealed record Place(long Next, long End = 0, int Done = 0, int Total = 0);
