using Audit.Events;
using Audit.V1;

namespace Audit.Collector.Indexing;

/// <summary>What the index takes from a record, so that the decoded event need not be kept.</summary>
/// <param name="Hit">Its time and position.</param>
/// <param name="Terms">Their hashes.</param>
/// <param name="RowKey">The hash of the one that is its row key, if any.</param>
/// <param name="RecordedAt">In epoch milliseconds.</param>
/// <param name="IsPrompt">It was sent as it happened. Imported jobs and manual entries are old by nature.</param>
internal readonly record struct IndexEntry(Hit Hit, long[] Terms, long? RowKey, long RecordedAt, bool IsPrompt)
{
    public static IndexEntry Of(Event e)
    {
        var terms = Term.Of(e);
        var (hashes, rowKey) = (new long[terms.Count], default(long?));
        for (var i = 0; i < hashes.Length; i++)
        {
            hashes[i] = terms[i].Hash;
            rowKey = terms[i].Field == Field.Row ? hashes[i] : rowKey;
        }

        return new(Hit.Of(e), hashes, rowKey, e.RecordedAt?.ToMilliseconds() ?? 0, e is { Job: null, OccurredAfter: null, Origin: not Origins.Manual, Action: not Actions.Discover });
    }
}
