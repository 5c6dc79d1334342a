using Audit.Agent.Logs;
using Audit.Agent.Sources;
using Audit.Agent.States;

namespace Audit.Agent.Operations;

/// <summary>The tracks of all of a node's instances.</summary>
internal sealed class Instances
{
    private readonly Dictionary<string, Track> _tracks;

    // Only these need looking at as time passes.
    private readonly HashSet<Track> _busy;
    private readonly HashSet<string> _changed = [];

    public Instances(IEnumerable<Track> stored)
    {
        _tracks = stored.ToDictionary(track => track.Id);
        _busy = [.. _tracks.Values.Where(IsBusy)];
    }

    public IEnumerable<(string Id, InstanceState State)> Present => _tracks.Values.Where(track => track.State is not null).Select(track => (track.Id, track.State!));

    /// <summary>The earliest time that an event still to be settled can have.</summary>
    public DateTimeOffset? OldestUnsettled => _busy
        .SelectMany(track => (DateTimeOffset?[])[track.Steps.FirstOrDefault()?.At, track.Guest.Burst?.At, track.Clues.Find(clue => Folder.SpeaksForItself(clue, track))?.At])
        .Min();

    public void Observe(Observation observation)
    {
        if (observation is { State: null, Call: null } && !_tracks.ContainsKey(observation.Id))
        {
            return;
        }

        var track = Touch(observation.Id);
        var known = track.Steps.Count;
        Stepper.Observe(track, observation.State, observation.At, created: observation.Created);
        if (observation.Call is not { } call)
        {
            return;
        }

        // The source vouches for all that this observation shows, whichever kinds of step that makes.
        var actions = call.ChangesSettings() && call.Error is null ? track.Steps.Skip(known).Select(step => step.CallAction).Distinct() : [call.Action];
        foreach (var action in actions)
        {
            track.Add(call with { Action = action });
        }
    }

    /// <summary>Compares a full listing with the tracks, and returns how many instances differ.</summary>
    /// <param name="listing">Every instance on the node.</param>
    /// <param name="after">When the node was last observed, or null if never.</param>
    public int Reconcile(Listing listing, DateTimeOffset? after)
    {
        // An instance that could not be read is not gone.
        var gone = listing.IsWhole ? Present.Select(instance => instance.Id).Where(id => !listing.Instances.ContainsKey(id)).ToList() : [];
        return listing.Instances.Keys.Concat(gone).Count(id =>
        {
            var track = Touch(id);
            var known = track.Steps.Count;
            Stepper.Observe(track, listing.Instances.GetValueOrDefault(id), listing.At, track.LastStepAt > after ? track.LastStepAt : after);
            return track.Steps.Count > known;
        });
    }

    /// <summary>Whether any instance is still running from the same boot, which proves that the host has not booted. Null if none was running.</summary>
    public bool? AnySurvives(Listing listing) => Present
        .Where(instance => instance.State.Runtime is { Phase: Phase.Running, BootedAt: not null })
        .Max(instance => (bool?)(listing.Instances.GetValueOrDefault(instance.Id)?.Runtime is { } now && now.Continues(instance.State.Runtime) && now.BootedAt == instance.State.Runtime.BootedAt));

    public void Add(LoggedClue logged, DateTimeOffset now)
    {
        var (name, clue, isReread) = logged;
        if (name is null)
        {
            // An error record that names no instance belongs to its process's call.
            name = _busy.FirstOrDefault(track => track.Clues.Exists(clue.IsRecordOf))?.Id;
        }
        else if (!_tracks.ContainsKey(name) && clue.Kind == ClueKind.GuestWrite)
        {
            var zonename = Property.OfText(name).Json;
            name = Present.FirstOrDefault(instance => instance.State.Properties.Find("zonename")?.Json == zonename).Id ?? name;
        }

        var forgotten = name is null ? null : _tracks.GetValueOrDefault(name)?.ForgottenThrough;
        if (name is not null && !(isReread && clue.At <= forgotten && forgotten < now + Waits.Prompt))
        {
            clue.ReadAt = now;
            Touch(name).Add(clue);
        }
    }

    /// <param name="context">The time, and what can be seen.</param>
    /// <param name="identify">Adds to a call what other logs know of it.</param>
    /// <param name="outbox">Takes the settled events.</param>
    public void Settle(Context context, Action<Clue> identify, Outbox outbox)
    {
        foreach (var track in _busy)
        {
            foreach (var call in track.Clues.Where(clue => clue is { Kind: ClueKind.Call, Use: not ClueUse.Used, Task: null, Origin: null }))
            {
                identify(call);
            }

            if (new Folder(track, context, outbox).Settle())
            {
                _changed.Add(track.Id);
            }

            if (track.State is null && !IsBusy(track))
            {
                _tracks.Remove(track.Id);
            }
        }

        _busy.RemoveWhere(track => !IsBusy(track));
    }

    /// <summary>Ends what was under way when the host went down, and stops the instances that were up.</summary>
    public void StopWithHost(Context context, DateTimeOffset after, DateTimeOffset before, string evidence, Outbox outbox)
    {
        foreach (var id in _tracks.Keys)
        {
            var folder = new Folder(Touch(id), context with { IsFinal = true, Now = before }, outbox);
            folder.Settle();
            folder.StopWithHost(after, before, evidence);
        }
    }

    /// <summary>The tracks that changed since the last call; null for one that is gone.</summary>
    public List<(string Id, Track? Track)> TakeChanged()
    {
        var changed = _changed.Select(id => (id, _tracks.GetValueOrDefault(id))).ToList();
        _changed.Clear();
        return changed;
    }

    private static bool IsBusy(Track track) => track.Steps.Count > 0 || track.Clues.Count > 0 || track.Guest.Burst is not null;

    private Track Touch(string id)
    {
        if (!_tracks.TryGetValue(id, out var track))
        {
            _tracks[id] = track = new Track { Id = id };
        }

        _busy.Add(track);
        _changed.Add(id);
        return track;
    }
}
