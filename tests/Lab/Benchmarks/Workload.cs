using Audit.Events;
using Audit.V1;
using Google.Protobuf.WellKnownTypes;

namespace Audit.Lab.Benchmarks;

/// <summary>
/// A year of a cloud's events. Instances, owners and actions are skewed, so a few tenants are huge and most are small.
/// A third come through the API, with a caller and a request id, and one in a thousand arrives up to a week late.
/// </summary>
internal sealed class Workload(IReadOnlyList<string> servers, long total)
{
    private const int InstancesPerServer = 5000;
    private const int Owners = 5000;

    private static readonly DateTimeOffset Start = new(2025, 1, 1, 0, 0, 0, TimeSpan.Zero);
    private static readonly string[] Mix = ["set_metadata", Actions.Start, Actions.Stop, Actions.Reboot, "set_tags", Actions.CreateSnapshot, Actions.Update, Actions.Provision, Actions.Destroy, Actions.Resize, Actions.Rename, Actions.Kill, Actions.Crash];
    private static readonly string[] Roles = ["www", "db", "cache", "worker", "lb", "ci", "mail", "dns"];

    private long _made;

    public long Made => _made;

    /// <summary>From zero up to the count, each with a chance of about 1/n.</summary>
    public static int Skewed(Random random, int count) => (int)Math.Pow(count + 1, random.NextDouble()) - 1;

    public static string Uuid(int kind, long number) => new Guid((int)(number * 2654435761), (short)kind, (short)(number >> 16), BitConverter.GetBytes(number * 0x1E3779B97F4A7C15)).ToString();

    public DateTimeOffset TimeOf(long number) => Start + TimeSpan.FromDays(365.0 * number / total);

    public Event Next(int server, Random random) => Make(Interlocked.Increment(ref _made), server, Skewed(random, InstancesPerServer), random);

    /// <summary>An event whose labels are as common as the events', or else as rare as any.</summary>
    public Event Sample(Random random, bool rare) =>
        Make(random.NextInt64(total), random.Next(servers.Count), rare ? random.Next(InstancesPerServer) : Skewed(random, InstancesPerServer), random);

    private static Change Changed(string path, Value? old, Value? now) => new() { Path = path, Kind = ChangeKinds.Of(old is not null, now is not null), Old = old, New = now };

    private static IEnumerable<Change> ChangesOf(string action, long number) => action switch
    {
        "set_metadata" => [new Change { Path = "customer_metadata.status", Kind = ChangeKinds.Changed, Redacted = true }],
        Actions.Provision => Enumerable.Range(0, 24).Select(field => Changed($"property_{field}", null, field % 4 == 0 ? Value.ForString(Uuid(field, number)) : Value.ForNumber(field * 128))),
        Actions.Resize => ((string[])["quota", "max_physical_memory", "max_swap", "cpu_cap"]).Select(path => Changed(path, Value.ForNumber(256), Value.ForNumber(512))),
        Actions.Start or Actions.Stop or Actions.Destroy or Actions.Crash => [Changed("state", Value.ForString("running"), Value.ForString("stopped"))],
        Actions.Reboot or Actions.Kill => [],
        _ => [Changed("tags.release", Value.ForString($"v{number % 97}"), Value.ForString($"v{number % 89}"))],
    };

    private Event Make(long number, int server, int slot, Random random)
    {
        var instance = (server * InstancesPerServer) + slot;
        var owner = (int)Math.Pow(Owners + 1, instance * 0.6180339887 % 1) - 1;
        var (action, isApi) = (Mix[Skewed(random, Mix.Length)], number % 3 == 0);
        var at = TimeOf(number) - (random.Next(1000) == 0 ? TimeSpan.FromDays(7) * random.NextDouble() : TimeSpan.Zero);
        return new Event
        {
            Id = EventIds.For(at, $"{number}"),
            Operation = Uuid(5, number),
            OccurredAt = at.ToStamp(),
            Action = action,
            Outcome = random.Next(50) == 0 ? Outcomes.Failed : Outcomes.Succeeded,
            Origin = isApi ? Origins.Api : action is "set_metadata" or Actions.Reboot ? Origins.Guest : Origins.Operator,
            Evidence = { (string[])[.. isApi ? (string[])["cn-agent task machine_update"] : [], $"vmadm log, pid {number % 30000}"] },
            Object = new ObjectRef { Type = ObjectTypes.Instance, Id = Uuid(1, instance), Name = $"{Roles[slot % Roles.Length]}{instance}" },
            Owner = Uuid(2, owner),
            Server = servers[server],
            Tags = { ["role"] = Value.ForString(Roles[slot % Roles.Length]), ["project"] = Value.ForString($"project{owner}-{slot % 3}") },
            RequestId = isApi ? Uuid(3, number) : "",
            Caller = isApi ? new Caller { Type = "signature", Login = $"account{owner}", Subuser = $"user{owner}-{number % 4}", KeyId = $"/account{owner}/keys/laptop", Ip = $"192.0.2.{owner % 250}" } : null,
            Changes = { ChangesOf(action, number) },
        };
    }
}
