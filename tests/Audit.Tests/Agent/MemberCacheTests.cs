using System.Text.Json;
using System.Text.Json.Nodes;
using Audit.Agent.States;

namespace Audit.Tests.Agent;

public sealed class MemberCacheTests
{
    /// <summary>Members come, go, move and take earlier values again, and there are more values than the cache holds.</summary>
    [Fact]
    public void States_ReadFromWhatIsRemembered_DifferAsStatesReadAfreshDo()
    {
        var (random, reader) = (new Random(1), Fresh());
        var (vm, before, beforeAfresh) = (new JsonObject(), InstanceState.Absent, InstanceState.Absent);
        string[] names = ["alias", "aliasa", "quota", "vnc_password", "customer_metadata", "tags", "pid"];
        for (var step = 0; step < 3000; step++)
        {
            var name = names[random.Next(names.Length)];
            var text = new string('a', random.Next(4) == 0 ? 2000 : random.Next(2)) + random.Next(random.Next(2) == 0 ? 3 : 10_000);
            vm.Remove(random.Next(5) == 0 ? names[random.Next(names.Length)] : "");
            (vm[name], vm["n"], vm["m"]) = (name is "tags" or "customer_metadata" ? new JsonObject { [$"k{random.Next(2)}"] = text } : text, step, -step);
            var json = JsonSerializer.SerializeToElement(vm);

            var (now, afresh) = (reader.Read(json), Fresh().Read(json));

            Assert.Equal(Delta.Between(beforeAfresh.Properties.ToDictionary(), afresh.Properties.ToDictionary()), Delta.Between(before.Properties, now.Properties));
            (before, beforeAfresh) = (now, afresh);
        }
    }

    private static StateReader Fresh() => new(new Redactor(new byte[32]), []);
}
