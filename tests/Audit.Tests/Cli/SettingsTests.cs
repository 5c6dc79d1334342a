using System.Net.Sockets;
using System.Text;
using Audit.Commands;

namespace Audit.Tests.Cli;

public sealed class SettingsTests : IDisposable
{
    private readonly Scratch _scratch = new();

    [Theory]
    [InlineData("2h", "2026-03-02T10:00:00.000Z")]
    [InlineData("90 min ago", "2026-03-02T10:30:00.000Z")]
    [InlineData("yesterday", "2026-03-01T00:00:00.000Z")]
    [InlineData("2026-03-02", "2026-03-02T00:00:00.000Z")]
    [InlineData("2026-03-02 10:30", "2026-03-02T10:30:00.000Z")]
    [InlineData("2026-03-02t10:00:00.123456789z", "2026-03-02T10:00:00.123Z")]
    [InlineData("2026-03-02T10:00:00-07:00", "2026-03-02T17:00:00.000Z")]
    public void Time_AsPeopleTypeIt_IsRead(string text, string time) =>
        Assert.Equal(time, Times.Format(Parsers.Time(text, new DateTimeOffset(2026, 3, 2, 12, 0, 0, TimeSpan.Zero))));

    [Theory]
    [InlineData("01/02/2026")]
    [InlineData("2026-02-30")]
    [InlineData("12")]
    public void Time_ThatIsAmbiguousOrWrong_IsRefused(string text) => Assert.Throws<FormatException>(() => Parsers.Time(text, DateTimeOffset.UtcNow));

    [Theory]
    [InlineData("utf-8", false)]
    [InlineData("utf-8", true)]
    [InlineData("utf-16", true)]
    [InlineData("utf-16", false)]
    [InlineData("utf-16BE", true)]
    public async Task File_HoweverItWasSaved_ReadsTheSame(string encoding, bool mark)
    {
        var saved = Encoding.GetEncoding(encoding);
        File.WriteAllBytes(_scratch["conf"], [.. mark ? saved.GetPreamble() : [], .. saved.GetBytes($"# größe\r\n\r\n  DATA = {_scratch["größe"]}\r\n")]);

        Assert.Equal($"audit-agent: There is no spool in {_scratch["größe"]}.\n", (await Child.RunAsync("audit-agent", "spool", "--config", _scratch["conf"])).Error);
    }

    [Fact]
    public async Task Comment_AfterAValue_IsWarnedOf()
    {
        File.WriteAllText(_scratch["conf"], "data = /spool  # moved in May");

        Assert.Contains("part of the value of data", (await Child.RunAsync("audit-agent", "spool", "--config", _scratch["conf"])).Error, StringComparison.Ordinal);
    }

    [Fact]
    public async Task Port_ThatIsTaken_IsTheOneThingReported()
    {
        var address = Scratch.FreeAddress();
        using var other = new TcpListener(address);
        other.Start();

        var result = await Child.RunAsync("audit-collector", "serve", "--insecure", "--data", _scratch["data"], "--grpc", $"{address}", "--http", $"{Scratch.FreeAddress()}");

        Assert.Equal((1, $"audit-collector: Failed to bind to address http://{address}: address already in use.\n"), (result.ExitCode, result.Output + result.Error));
    }

    [Fact]
    public async Task Flag_WinsOverTheEnvironment_AndThatOverTheFile()
    {
        File.WriteAllText(_scratch["conf"], "data = /from-file");
        var environment = new Dictionary<string, string?> { ["AUDIT_AGENT_CONFIG"] = _scratch["conf"], ["AUDIT_AGENT_DATA"] = "/from-environment" };

        Assert.Contains("/from-environment", (await Child.RunAsync("audit-agent", ["spool"], environment)).Error, StringComparison.Ordinal);
        Assert.Contains("/from-flag", (await Child.RunAsync("audit-agent", ["spool", "--data", "/from-flag"], environment)).Error, StringComparison.Ordinal);
    }

    [Theory]
    [InlineData("audit-agent run", "spool-qouta = 1GiB", "unknown key 'spool-qouta'")]
    [InlineData("audit-agent run", "spool-quota = lots", "spool-quota: 'lots' is not a size")]
    [InlineData("audit-agent run", "vminfod = http://127.0.0.1:1\nlxd = /x", "only one of")]
    [InlineData("audit-collector serve", "insecure = yes\ngrpc = 0.0.0.0:7050", "0.0.0.0:7050 is not")]
    [InlineData("audit-collector serve", "insecure", "'key = value'")]
    public async Task File_WithAMistake_StopsTheStartAndNamesIt(string command, string text, string message)
    {
        File.WriteAllText(_scratch["conf"], text);

        var result = await Child.RunAsync(command.Split(' ')[0], command.Split(' ')[1], "--config", _scratch["conf"], "--data", _scratch["data"]);

        Assert.Equal(2, result.ExitCode);
        Assert.Contains(message, result.Error, StringComparison.Ordinal);
    }

    public void Dispose() => _scratch.Dispose();
}
