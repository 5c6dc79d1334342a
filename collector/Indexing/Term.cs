using System.IO.Hashing;
using System.Runtime.InteropServices;
using Audit.Collector.Storage;
using Audit.Events;
using Audit.V1;

namespace Audit.Collector.Indexing;

/// <summary>What an event can be found by, the most selective first. The numbers are part of the stored format.</summary>
internal enum Field
{
    /// <summary>Shared by records that may be the same row of the trail.</summary>
    Row = 0,
    RequestId = 1,
    Instance = 2,
    Subuser = 3,
    Project = 4,
    Owner = 5,
    Server = 6,
    Tag = 7,
    TagKey = 8,
    Action = 9,

    /// <summary>A kind of record that the collector itself looks for.</summary>
    Kind = 10,
    Origin = 11,
    Outcome = 12,
}

/// <summary>One field with one value. <see cref="Of"/> alone decides what matches an event, in the index and out of it.</summary>
internal readonly record struct Term
{
    private const string JobKind = "job";
    private const string StateKind = "state";

    public Term(Field field, string value) => (Field, Value) = (field, field is Field.Tag or Field.TagKey or Field.Project ? value : Normalize(value));

    public static Term IsJob { get; } = new(Field.Kind, JobKind);

    public static Term ChangesState { get; } = new(Field.Kind, StateKind);

    public Field Field { get; }

    public string Value { get; }

    /// <summary>Hashes can be made to collide, so each row found by one is checked against its terms.</summary>
    public long Hash => (long)XxHash3.HashToUInt64(MemoryMarshal.AsBytes(Value.AsSpan()), (long)Field);

    /// <summary>A UUID is the same in either letter case.</summary>
    public static string Normalize(string value) => value.Length == 36 && value.AsSpan().ContainsAnyInRange('A', 'Z') && Guid.TryParse(value, out _) ? value.ToLowerInvariant() : value;

    /// <summary>
    /// A job and the node's evidence of it share a request id. A canceled job can be recorded again once its last step ends. One version
    /// of a firewall rule reaches FWAPI and many nodes, but what an operator does to a rule on one node is nobody else's row.
    /// </summary>
    public static string? RowKey(Event e) => e switch
    {
        { Object.Type: ObjectTypes.Instance, Origin: Origins.Api, RequestId.Length: > 0 } => $"{Normalize(e.Object.Id)} {Normalize(e.RequestId)}",
        { Job: { } job, Outcome: Outcomes.Canceled } => job.Id,
        { Object.Type: ObjectTypes.FirewallRule, Origin: not Origins.Operator } when e.Changes.FirstOrDefault(change => change.Path == "version") is { } version =>
            $"{e.Object.Id} {(version.New ?? version.Old)?.ToText()} {e.Action == Actions.Discover} {version.New is null}",
        _ => null,
    };

    public static Sighting SightingOf(Event e) => new(e.Object.Type, Normalize(e.Object.Id), e.Object.Name, Normalize(e.Owner), Normalize(e.Server));

    public static List<Term> Of(Event e)
    {
        const int Usual = 16;
        var terms = new List<Term>(Usual) { new(Field.Action, e.Action), new(Field.Origin, e.Origin), new(Field.Outcome, e.Outcome) };
        Add(Field.RequestId, e.RequestId);
        Add(Field.Subuser, e.Caller?.Subuser);
        Add(Field.Subuser, e.Caller?.SubuserId);
        Add(Field.Project, e.Project);
        Add(Field.Owner, e.Owner);
        Add(Field.Server, e.Server);
        Add(Field.Instance, e.Object.Type == ObjectTypes.Instance ? e.Object.Id : null);
        foreach (var instance in e.Instances)
        {
            Add(Field.Instance, instance);
        }

        foreach (var (key, value) in e.Tags)
        {
            Add(Field.TagKey, key);
            Add(Field.Tag, $"{key}={value.ToText()}");
        }

        foreach (var owner in e.OtherOwners)
        {
            Add(Field.Owner, owner);
        }

        Add(Field.Row, RowKey(e));
        Add(Field.Kind, e.Job is null ? null : JobKind);
        Add(Field.Kind, e.Changes.Any(change => change.Path == InstanceFields.State) ? StateKind : null);
        return terms;

        void Add(Field field, string? value)
        {
            if (!string.IsNullOrEmpty(value))
            {
                terms.Add(new(field, value));
            }
        }
    }
}
