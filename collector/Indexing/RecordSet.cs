using System.Collections;
using System.Runtime.InteropServices;

namespace Audit.Collector.Indexing;

/// <summary>Some of one segment's records: first those with any term of a clause, then those that every other clause has too.</summary>
internal sealed class RecordSet
{
    private static readonly BitArray Everything = new(Postings.SegmentSize, true);

    // Records beside the listed ones, whose times are not known. It may be shared, so it is replaced and never changed.
    private BitArray? _bitmap;

    /// <summary>Postings, in any order and perhaps repeated.</summary>
    public List<long> Listed { get; private set; } = [];

    public bool IsEmpty => Listed.Count == 0 && _bitmap?.HasAnySet() != true;

    public static RecordSet All() => new() { _bitmap = Everything };

    public void Add(BitArray bitmap) => _bitmap = _bitmap is null ? bitmap : new BitArray(_bitmap).Or(bitmap);

    /// <summary>Uses up both sets.</summary>
    public RecordSet Intersect(RecordSet other)
    {
        if (other.IsEmpty)
        {
            return other;
        }

        if (_bitmap is null)
        {
            Keep(other.ToBitmap());
        }
        else if (other._bitmap is not null)
        {
            (_bitmap, Listed) = (new BitArray(ToBitmap()).And(other.ToBitmap()), []);
        }
        else
        {
            TakeTimes(other.Listed);
        }

        return this;
    }

    /// <summary>Each record's posting once, in time order.</summary>
    /// <param name="all">Reads the postings of the whole segment. They are needed only if every clause was a common one.</param>
    public List<long> ToPostings(Func<List<long>> all)
    {
        if (_bitmap is not null)
        {
            TakeTimes(all());
        }

        var postings = CollectionsMarshal.AsSpan(Listed);
        for (var i = 1; i < postings.Length; i++)
        {
            if (postings[i - 1] >= postings[i])
            {
                postings.Sort();
                return [.. Listed.Where((posting, index) => index == 0 || posting != Listed[index - 1])];
            }
        }

        return Listed;
    }

    private void Keep(BitArray bitmap) => Listed.RemoveAll(posting => !bitmap[Postings.OffsetOf(posting)]);

    private void TakeTimes(List<long> postings)
    {
        var bitmap = ToBitmap();
        (Listed, _bitmap) = (postings, null);
        Keep(bitmap);
    }

    private BitArray ToBitmap()
    {
        var bitmap = _bitmap is null ? new BitArray(Postings.SegmentSize) : Listed.Count > 0 ? new BitArray(_bitmap) : _bitmap;
        foreach (var posting in Listed)
        {
            bitmap[Postings.OffsetOf(posting)] = true;
        }

        return bitmap;
    }
}
