namespace Audit.Agent.Logs;

/// <summary>
/// Holds back the clues that were read ahead of the source, as during a replay. In a track they would be
/// stored again with every commit. They need no storing here: the logs' cursor has not passed them.
/// </summary>
internal sealed class ClueQueue
{
    /// <summary>More than a node has ahead of its source, except in a long replay or a flood.</summary>
    public const int Enough = 1024;

    private readonly PriorityQueue<LoggedClue, (DateTimeOffset At, long Order)> _waiting = new();
    private long _added;

    public bool IsFull => _waiting.Count >= Enough;

    public void Add(LoggedClue? logged)
    {
        if (logged is not null)
        {
            _waiting.Enqueue(logged, (logged.Clue.At, _added++));
        }
    }

    public IEnumerable<LoggedClue> TakeThrough(DateTimeOffset time)
    {
        while (_waiting.TryPeek(out _, out var place) && place.At <= time)
        {
            yield return _waiting.Dequeue();
        }
    }

    /// <summary>For when the present is known: whatever lies far beyond it is from before the clock was stepped back.</summary>
    public void DropAfter(DateTimeOffset time)
    {
        var kept = TakeThrough(time).ToList();
        _waiting.Clear();
        _waiting.TrimExcess();
        kept.ForEach(Add);
    }
}
