using System.Text;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using Audit.Agent.Files;
using Audit.Agent.Firewall;
using Audit.Agent.Operations;
using Audit.Agent.Sources.Vminfod;
using Audit.Agent.States;
using Audit.Collector.Hosting;
using Audit.Collector.Indexing;
using Audit.Collector.Ingest;
using Audit.Collector.Queries;
using Google.Protobuf;

namespace Audit.Tests.Faults;

/// <summary>Seeded mutations of sound input. No parser may throw, and what gets through must still be sound.</summary>
public sealed class FuzzTests
{
    private static readonly string[] Oddities =
    [
        "null", "true", "-1", "1e999", "99999999999999999999", "\"\"", "\"\\ud800\"", "\"9999-12-31T23:59:59.999Z\"", "\"0001-01-01T00:00:00Z\"", "[]", "{}", "[null]",
        "[[{\"a\":{}}]]", "{\"\":1,\"a]\":2,\"[\":3}", "\"running\"", "\"provisioning\"", $"\"{new string('é', 5000)}\"",
    ];

    private readonly Random _random = new(4);

    [Fact]
    public void StreamLines_Mutated_GiveOnlyEventsThatTheCollectorAdmits()
    {
        var lines = RecordLines(out var ready);
        var (reader, outbox) = (new VminfodEvents(new StateReader(new Redactor(new byte[32]), [])), new Outbox());
        var context = new Context(new ObjectRef { Id = "server" }, DateTimeOffset.UtcNow) { IsFinal = true };
        for (var round = 0; round < 150; round++)
        {
            var instances = new Instances([]);
            foreach (var line in lines.Prepend(ready))
            {
                using var json = JsonReading.TryParse(Mutate(line));
                if (json?.RootElement.Get("type").AsText() == "ready")
                {
                    instances.Reconcile(reader.ReadListing(json.RootElement, context.Now), null);
                }
                else if (json is not null && reader.ReadChange(json.RootElement, context.Now) is { } observation)
                {
                    instances.Observe(observation);
                }
            }

            instances.Settle(context, _ => { }, outbox);
            Assert.Null(instances.OldestUnsettled);
        }

        Assert.True(outbox.Events.Count > 1000);
        Assert.All(outbox.Events, e => Assert.Equal(Event.Parser.ParseFrom(e), Admission.Admit(e, new Hello(), context.Now, isProven: false)));
    }

    [Fact]
    public void LogsAndRules_Mutated_LeaveTheAgentWorking()
    {
        using var bench = new Bench();
        var web = new Machine(bench.Node) { Pace = TimeSpan.Zero };
        bench.Start();
        Directory.CreateDirectory(bench.Node["var/log/audit-agent"]);
        (string File, string Line)[] seeds =
        [
            ("var/log/vm/logs/1-000001-vmadm.log", bench.Node.Record("vmadm", 1, "m", new() { ["action"] = "stop", ["vm"] = "other", ["req_id"] = "r", ["err"] = new JsonObject { ["message"] = "m" } }, 50)),
            ("var/log/cn-agent/logs/1-1-task.log", bench.Node.Record("task", 1, "m", new() { ["req_id"] = "r" })),
            ("var/log/fw/logs/1-1-add.log", bench.Node.Record("fwadm", 1, "add: start", new() { ["inputRules"] = new JsonArray("a") })),
            (SimulatedNode.MetadataLog, bench.Node.Record("metadata", 1, "m", new() { ["zonename"] = "other", ["response"] = "SUCCESS", ["query"] = new JsonObject { ["cmd"] = "PUT", ["arg"] = "k" } })),
            ("var/log/audit-agent/praudit.xml", """<record event="execve(2)" iso8601="2026-03-02 10:00:00.000 +00:00"><path>/vmadm</path><subject audit-uid="a" pid="1" tid="1 2 h"/></record>"""),
            ("var/fw/rules/a.json", """{"rule":"FROM (vm x OR tag \"a\\u0062\" = \"c\") TO all vms ALLOW tcp PORT 1","owner_uuid":"o","global":false,"version":"1"}"""),
        ];
        for (var round = 0; round < 400; round++)
        {
            Array.ForEach(seeds, seed => File.WriteAllBytes(bench.Node[seed.File], [.. Mutate(seed.Line), (byte)'\n']));
            web.Wait(0.1);
        }

        web.Update(("alias", "db"));
        Assert.Equal("rename/operator", bench.Settle(web.Uuid).Summary());
        Assert.All(bench.Events, e => Assert.Equal(e, Admission.Admit(e.ToByteString(), new Hello(), DateTimeOffset.UtcNow, isProven: false)));
    }

    [Fact]
    public void RuleText_OfAnyShape_IsParsed()
    {
        string[] pieces = ["tag", "vm", "all", "vms", "=", "(", ")", "\"", "\\", "\\u12", "\\ud800", " ", "x"];
        var selectsAll = Enumerable.Range(0, 20_000).Count(_ => RuleTargets.Parse(string.Join(_random.Next(2) == 0 ? "" : " ", _random.GetItems(pieces, _random.Next(12)))).AllVms);

        Assert.InRange(selectsAll, 1, 1000);
        Assert.False(RuleTargets.Parse("tag " + string.Concat(Enumerable.Repeat("\"\\", 200_000))).AllVms);
    }

    [Fact]
    public void PageTokens_Mutated_AreRefusedOrUnchanged()
    {
        var token = new PageToken(9, new Hit(1_772_445_600_000, 4));
        for (var round = 0; round < 5000; round++)
        {
            var request = new ListEventsRequest { PageToken = Encoding.UTF8.GetString(Mutate(token.Format(new()))) };
            var refusal = Record.Exception(() => Assert.Equal(token, PageToken.Parse(request)));
            Assert.True(refusal is null or RefusalException, $"{request.PageToken}: {refusal}");
        }
    }

    [Fact]
    public async Task Lines_OfAnyLengthAroundTheLimit_ComeOutWholeOrMarked()
    {
        const int Limit = 100_000;
        var lengths = Enumerable.Range(0, 200).Select(_ => _random.GetItems([0, 1, 65_535, 65_536, Limit, Limit + 1, 3 * Limit, _random.Next(Limit)], 1)[0]).ToList();
        using var stream = new MemoryStream(Encoding.UTF8.GetBytes(string.Concat(lengths.Select(length => new string('x', length) + "\n")) + "half"));

        var lines = await new LineReader(stream, Limit).ReadAsync().Select(line => (Length: line.IsOversized ? -1 : line.Bytes.Length, line.End)).ToListAsync();

        Assert.Equal(lengths.Select(length => length > Limit ? -1 : length), lines.Select(line => line.Length));
        Assert.Equal(stream.Length - "half".Length, lines[^1].End);
    }

    private static List<string> RecordLines(out string ready)
    {
        using var bench = new Bench();
        var (machine, lines) = (new Machine(bench.Node, "kvm"), new List<string>());
        ready = bench.Node.ReadyLine("s");
        bench.Node.Emitted += lines.Add;
        machine.Snapshot("a");
        machine.Reboot();
        machine.Resize(512, 20);
        machine.Reprovision();
        machine.Delete();
        machine.Create();
        return lines;
    }

    /// <summary>Either puts an odd value in a member's place, which keeps it JSON, or damages bytes.</summary>
    private byte[] Mutate(string text)
    {
        var members = Regex.Matches(text, "\":(\"[^\"\\\\]*\"|[a-z0-9]+|\\[\\]|\\{\\})");
        if (members.Count > 0 && _random.Next(4) > 0)
        {
            var value = members[_random.Next(members.Count)].Groups[1];
            return Encoding.UTF8.GetBytes(text.Remove(value.Index, value.Length).Insert(value.Index, _random.GetItems(Oddities, 1)[0]));
        }

        var bytes = Encoding.UTF8.GetBytes(text);
        bytes[_random.Next(bytes.Length)] = (byte)_random.Next(256);
        return _random.Next(4) == 0 ? bytes[.._random.Next(bytes.Length)] : bytes;
    }
}
