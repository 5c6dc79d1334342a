using System.Diagnostics;
using System.Net.NetworkInformation;
using System.Text;
using Audit.Events;
using Audit.Lab.Running;

namespace Audit.Lab.Benchmarks;

/// <summary>A log shipper that moves the same events, as JSON lines, from a file to a file over loopback. Its configurations are in Peers/.</summary>
/// <param name="Title">What it is, and what it promises.</param>
/// <param name="Name">Of its configurations.</param>
/// <param name="Lines">Enough for some seconds' work.</param>
internal sealed record Peer(string Title, string Name, int Lines)
{
    public static Peer Synced { get; } = new("rsyslog RELP, synced at both ends", "rsyslog-synced", 5000);

    public static Peer InMemory { get; } = new("rsyslog RELP, in memory, wide window", "rsyslog-memory", 200_000);

    public static Peer SyslogNg { get; } = new("syslog-ng, disk buffer, no acknowledgements", "syslog-ng", 200_000);

    /// <summary>Lines a second.</summary>
    public async Task<double> MeasureAsync()
    {
        var (workload, random) = (new Workload([Guid.NewGuid().ToString()], Lines), new Random(1));
        var lines = Enumerable.Range(0, Lines).Select(_ => EventJson.Format(workload.Next(0, random))).ToList();
        var rate = await Figures.MedianAsync(async () =>
        {
            using var scratch = new Scratch();
            var port = Scratch.FreeAddress().Port;
            File.WriteAllLines(scratch["in"], lines);
            using var receiver = Start(scratch, "receiver", port);
            await Wait.UntilAsync(() => receiver.HasExited ? throw new IOException(receiver.Error) : IPGlobalProperties.GetIPGlobalProperties().GetActiveTcpListeners().Any(listener => listener.Port == port));
            var watch = Stopwatch.StartNew();
            using var sender = Start(scratch, "sender", port);
            await Wait.UntilAsync(() => sender.HasExited ? throw new IOException(sender.Error) : File.Exists(scratch["out"]) && new FileInfo(scratch["out"]).Length >= new FileInfo(scratch["in"]).Length);
            var seconds = watch.Elapsed.TotalSeconds;
            return File.ReadLines(scratch["out"]).ToHashSet().SetEquals(lines) ? Lines / seconds : throw new IOException($"{Name} lost or changed lines.");
        });
        Figures.Print(Title, $"{rate:N0}/s");
        return rate;
    }

    private Child Start(Scratch scratch, string end, int port)
    {
        var (work, configuration) = (Directory.CreateDirectory(scratch[end]).FullName, Path.Combine(AppContext.BaseDirectory, "Benchmarks/Peers", $"{Name}-{end}.conf"));
        File.WriteAllText($"{work}.conf", new StringBuilder(File.ReadAllText(configuration)).Replace("%dir%", scratch.Root).Replace("%port%", $"{port}").ToString());
        if (this != SyslogNg)
        {
            return new("rsyslogd", ["-n", "-f", $"{work}.conf", "-i", $"{work}/pid"]);
        }

        // Debian will not install both shippers, so tests/bench unpacks this one.
        var root = Environment.GetEnvironmentVariable("AUDIT_SYSLOG_NG") ?? "";
        return new(
            $"{root}/usr/sbin/syslog-ng",
            ["-F", "--no-caps", "-f", $"{work}.conf", "-R", $"{work}/persist", "-p", $"{work}/pid", "-c", $"{work}/control", $"--module-path={Directory.GetDirectories($"{root}/usr/lib/syslog-ng").Single(path => char.IsDigit(path[^1]))}"],
            new Dictionary<string, string?> { ["LD_LIBRARY_PATH"] = $"{root}/usr/lib/syslog-ng" });
    }
}
