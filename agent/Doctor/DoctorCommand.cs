using System.CommandLine;
using Audit.Agent.Enrolment;
using Audit.Agent.Files;
using Audit.Agent.Hosting;
using Audit.Agent.Recording;
using Audit.Agent.Sources;
using Audit.Agent.Spooling;
using Audit.Commands;
using Audit.Events;
using Audit.Files;
using Audit.Transport;
using Audit.V1;
using Grpc.Core;

namespace Audit.Agent.Doctor;

/// <summary>Checks what events depend on, with the agent's own code, and without disturbing an agent that is running.</summary>
internal sealed class DoctorCommand : Command
{
    private const long LeastFreeBytes = 16 << 20;
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(20);

    public DoctorCommand()
        : base("doctor", "Check the sources, the spool's disk, the clock and the collector. Exits 1 if events cannot flow.") => SetAction(RunAsync);

    private enum Verdict
    {
        Ok,

        /// <summary>Events flow, but say less than they could.</summary>
        Warning,
        Failure,
    }

    private static async Task<int> RunAsync(ParseResult flags, CancellationToken cancellation)
    {
        var options = AgentSettings.Read(flags);
        List<Finding> findings = [CheckDisk(options)];
        var (clock, server) = (TimeSpan.Zero, (ObjectRef?)null);
        try
        {
            using var node = NodeParts.Open(options, TimeProvider.System);
            (clock, server) = (await CheckNodeAsync(node, findings, cancellation), node.Server);
        }
        catch (Exception error) when (NodeFiles.IsUnreadable(error) || error is NodeUnreachableException)
        {
            findings.Add(new(Verdict.Failure, "node", error.Message, options.Ssh is null ? null : "Check that ssh reaches the node with the key, and that its forced command is node-access.js."));
        }

        findings.AddRange(await CheckCollectorAsync(options, server, clock, cancellation));
        foreach (var (verdict, subject, detail, remedy) in findings)
        {
            Console.WriteLine($"{verdict switch { Verdict.Ok => "ok", Verdict.Warning => "warn", _ => "FAIL" },-5} {subject,-15} {Texts.Printable(detail)}");
            Console.Write(verdict == Verdict.Ok || remedy is null ? "" : $"{"",22}{remedy}\n");
        }

        var flows = !findings.Exists(finding => finding.Verdict == Verdict.Failure);
        Console.WriteLine(flows ? "Events can flow." : "Events cannot flow.");
        return flows ? ExitCodes.Success : ExitCodes.Failure;
    }

    private static Finding CheckDisk(AgentOptions options)
    {
        var (directory, probe) = (new SpoolDirectory(options.Data), Path.Combine(options.Data, "doctor"));
        try
        {
            DurableFiles.CreateDirectory(options.Data);
            DurableFiles.Replace(probe, "probe"u8);
            File.Delete(probe);
        }
        catch (Exception error) when (NodeFiles.IsUnreadable(error))
        {
            return new(Verdict.Failure, "spool", error.Message, "Run as the agent's user, free some space, or name a writable directory with --data.");
        }

        var free = $"{directory.FreeBytes >> 20} MiB free in {options.Data}";
        return directory.FreeBytes < LeastFreeBytes ? new(Verdict.Failure, "spool", free, "Free some space. Recording pauses while the disk is full.")
            : directory.HasDamaged ? new(Verdict.Warning, "spool", $"A damaged spool is in {directory.Damaged}.", "Look at it with 'audit-agent spool inspect --from DIR', then move it away.")
            : new(directory.FreeBytes < options.SpoolQuota ? Verdict.Warning : Verdict.Ok, "spool", free, "That is less than the quota. Free some space, or lower spool-quota.");
    }

    /// <summary>Returns the node's clock minus this host's.</summary>
    private static async Task<TimeSpan> CheckNodeAsync(NodeParts node, List<Finding> findings, CancellationToken cancellation)
    {
        await using var source = new SourcePump(node.Source, null, TimeProvider.System);
        var reading = source.Reports.ReadAsync(cancellation).AsTask();
        var first = await Task.WhenAny(reading, Task.Delay(Patience, cancellation)) == reading ? await reading : new Disconnected(DateTimeOffset.UtcNow, "It does not answer.");

        // A ledger of its own, which is never stored, reads everything as the agent would.
        var ledger = new Ledger(node, [], TimeProvider.System);
        await ledger.AdvanceAsync(first is Connected connected ? [first, connected.Listing] : [first], thorough: true);
        findings.AddRange(ledger.Sources.Select(state => (state.Name, state.Problem) switch
        {
            (var name, "") => new Finding(Verdict.Ok, name, name == node.Source.Name ? $"{(first as Connected)?.Listing.Instances.Count} instance(s)" : name == "host" ? $"{node.Server.Name} ({node.Server.Id})" : ""),
            ("lxd", var problem) => new(Verdict.Failure, "lxd", problem, "Start LXD, or give its socket with --lxd. The agent must be root or in the lxd group."),
            ("vminfod", var problem) => new(Verdict.Failure, "vminfod", problem, "Check 'svcs -x vminfod' on the node, or give the address with --vminfod, or LXD's with --lxd."),
            var (name, problem) => new(Verdict.Warning, name, problem, "Check --node-root and the mounts, and that the agent may read the file. Until then the trail says less."),
        }));
        return ledger.ClockOffset;
    }

    private static async Task<Finding[]> CheckCollectorAsync(AgentOptions options, ObjectRef? server, TimeSpan clockOffset, CancellationToken cancellation)
    {
        const string Enrol = "Make a token with 'auditctl join-token', and give it to 'audit-agent enrol'.";
        var link = new CollectorLink(options, TimeProvider.System);
        try
        {
            var me = new WhoAmIResponse();
            await link.RetryAsync(async () =>
            {
                using var channel = link.Open();
                me = await new AccessService.AccessServiceClient(channel).WhoAmIAsync(new(), deadline: DateTime.UtcNow + Patience, cancellationToken: cancellation);
            });
            var skew = DateTimeOffset.UtcNow + clockOffset - me.Clock.ToDateTimeOffset();
            return
            [
                me.Credential is { } enrolled && server is not null && enrolled.Server != server.Id
                    ? new(Verdict.Failure, "collector", $"The certificate belongs to the server {enrolled.Server}.", Enrol)
                    : new(Verdict.Ok, "collector", me.Credential is null ? $"{link.Url}, insecure" : $"{link.Url}, certificate good until {Times.Format(me.Credential.ExpiresAt)}"),
                new(skew.Duration() > Limits.ClockSkew ? Verdict.Warning : Verdict.Ok, "clock", $"{Times.Format(skew)} {(skew > TimeSpan.Zero ? "ahead of" : "behind")} the collector's", "Check NTP on both. Events carry the node's time."),
            ];
        }
        catch (RpcException error)
        {
            var needsEnrolling = error.StatusCode == StatusCode.Unauthenticated || (link.Url.Scheme == Uri.UriSchemeHttps && link.RenewalDue is null);
            return [new(Verdict.Failure, "collector", $"{link.Url}: {CollectorChannel.Describe(error)}", needsEnrolling ? Enrol : $"Check that the collector runs, and the address and firewall. If it is secured: {Enrol}")];
        }
        catch (IOException error)
        {
            return [new(Verdict.Failure, "collector", error.Message, Enrol)];
        }
    }

    private sealed record Finding(Verdict Verdict, string Subject, string Detail, string? Remedy = null);
}
