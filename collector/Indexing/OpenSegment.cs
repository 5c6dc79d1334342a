using System.Buffers;
using System.Runtime.InteropServices;
using Audit.Collector.Storage;

namespace Audit.Collector.Indexing;

/// <summary>The index of the newest records, held in memory until there are enough to store as a segment.</summary>
internal sealed class OpenSegment(long number)
{
    private readonly Lock _lock = new();

    // In position order.
    private readonly List<long> _postings = [];

    // Each term's records form a chain, newest first, which spares the garbage collector a list for every term. Link zero ends it.
    private readonly Dictionary<long, (int Record, int Link)> _chains = [];
    private readonly List<(int Record, int Next)> _links = [default];
    private readonly HashSet<long> _rowKeys = [];

    public Segment Bounds { get; private set; } = new(number, long.MaxValue, long.MinValue);

    public void Add(IndexEntry entry)
    {
        var (time, position) = entry.Hit;
        lock (_lock)
        {
            foreach (var term in entry.Terms)
            {
                ref var chain = ref CollectionsMarshal.GetValueRefOrAddDefault(_chains, term, out var known);
                if (!known || chain.Record != _postings.Count)
                {
                    _links.Add((_postings.Count, chain.Link));
                    chain = (_postings.Count, _links.Count - 1);
                }
            }

            if (entry.RowKey is { } key)
            {
                _rowKeys.Add(key);
            }

            _postings.Add(Postings.Pack(time, position));
            if (time < Bounds.Earliest || time > Bounds.Latest)
            {
                Bounds = new(number, Math.Min(Bounds.Earliest, time), Math.Max(Bounds.Latest, time));
            }
        }
    }

    /// <summary>Adds the postings after a position that have the term.</summary>
    public void Read(long term, long after, List<long> postings)
    {
        lock (_lock)
        {
            var start = postings.Count;
            for (var link = _chains.GetValueOrDefault(term).Link; link != 0 && IsAfter(_links[link].Record, after); link = _links[link].Next)
            {
                postings.Add(_postings[_links[link].Record]);
            }

            postings.Reverse(start, postings.Count - start);
        }
    }

    /// <summary>Adds every posting after a position.</summary>
    public void ReadAll(long after, List<long> postings)
    {
        lock (_lock)
        {
            var start = _postings.Count;
            while (start > 0 && IsAfter(start - 1, after))
            {
                start--;
            }

            postings.AddRange(CollectionsMarshal.AsSpan(_postings)[start..]);
        }
    }

    /// <summary>In key order, so that the store only appends.</summary>
    public List<(long Key, byte[] Body)> Encode()
    {
        var (buckets, bucket, postings) = (new List<(long, byte[])>(), new ArrayBufferWriter<byte>(), new List<long>());
        var terms = _chains.Keys.ToArray();
        MemoryMarshal.Cast<long, ulong>(terms.AsSpan()).Sort();
        for (var i = 0; i < terms.Length; i++, postings.Clear())
        {
            Read(terms[i], after: 0, postings);
            Bucket.Write(bucket, terms[i], CollectionsMarshal.AsSpan(postings));
            if (i + 1 == terms.Length || Bucket.Of(terms[i + 1]) != Bucket.Of(terms[i]))
            {
                buckets.Add((Bucket.Key(number, Bucket.Of(terms[i])), bucket.WrittenSpan.ToArray()));
                bucket.ResetWrittenCount();
            }
        }

        var times = new byte[_postings.Count * Varint.MostBytes];
        return [.. buckets, (Bucket.Key(number, Bucket.Times), times[..Postings.Encode(_postings.ToArray(), times)]), (Bucket.Key(number, Bucket.RowKeys), RowKeyFilter.Encode(_rowKeys))];
    }

    private bool IsAfter(int record, long position) => Postings.Unpack(number, _postings[record]).Position > position;
}
