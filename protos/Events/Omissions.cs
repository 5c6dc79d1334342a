using Audit.V1;
using Google.Protobuf.WellKnownTypes;

namespace Audit.Events;

/// <summary>The last change of an event that had too many to list.</summary>
public static class Omissions
{
    public const string Path = "…";

    public static Change Of(int count) => new() { Path = Path, Kind = ChangeKinds.Changed, New = Value.ForString($"{count} more changes"), Shortened = true };
}
