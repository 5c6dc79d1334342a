using Audit.V1;

namespace Audit.Collector.Indexing;

/// <summary>What to look for: an event must have a term of every clause, and lie within the bounds.</summary>
internal sealed record Search(IReadOnlyList<HashSet<Term>> Clauses)
{
    /// <summary>In epoch milliseconds, inclusive.</summary>
    public long Since { get; init; }

    /// <summary>In epoch milliseconds, exclusive.</summary>
    public long Until { get; init; } = long.MaxValue;

    /// <summary>A position, exclusive.</summary>
    public long After { get; init; }

    /// <summary>A position, inclusive.</summary>
    public long Through { get; init; } = long.MaxValue;

    public static Search AllOf(params IEnumerable<Term> terms) => new([.. terms.Select(term => new HashSet<Term> { term })]);

    public Search And(Term term) => this with { Clauses = [.. Clauses, [term]] };

    public bool Covers(Hit hit) => hit.Time >= Since && hit.Time < Until && hit.Position > After && hit.Position <= Through;

    public bool Matches(Event e) => Covers(Hit.Of(e)) && (Clauses.Count == 0 || (Term.Of(e) is var terms && Clauses.All(clause => clause.Overlaps(terms))));
}
