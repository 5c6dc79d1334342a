using System.Diagnostics;
using System.Globalization;
using Audit.Lab.Running;

namespace Audit.Lab.Benchmarks;

/// <summary>Takes measurements of a process, and prints them.</summary>
internal static class Figures
{
    public static void Print(string what, FormattableString figure) => Console.WriteLine($"{what,-58} {figure.ToString(CultureInfo.InvariantCulture)}");

    public static double Percentile(this IReadOnlyCollection<double> values, double rank) => values.Order().ElementAt((int)Math.Ceiling(rank / 100 * values.Count) - 1);

    public static async Task<double> MedianAsync(Func<Task<double>> measure) => ((double[])[await measure(), await measure(), await measure()]).Percentile(50);

    public static async Task<double> MillisecondsAsync(Func<Task> work)
    {
        var started = Stopwatch.GetTimestamp();
        await work();
        return Stopwatch.GetElapsedTime(started).TotalMilliseconds;
    }

    public static double ResidentMegabytes(this Child child) => Read(child, "status", "VmRSS") * 1024 / 1e6;

    public static double PeakMegabytes(this Child child) => Read(child, "status", "VmHWM") * 1024 / 1e6;

    public static long BytesWritten(this Child child) => Read(child, "io", "write_bytes");

    public static TimeSpan ProcessorTime(this Child child)
    {
        using var process = Process.GetProcessById(child.Id);
        return process.TotalProcessorTime;
    }

    private static long Read(Child child, string file, string name) => long.Parse(
        File.ReadLines($"/proc/{child.Id}/{file}").First(line => line.StartsWith(name + ":", StringComparison.Ordinal)).Where(char.IsAsciiDigit).ToArray(), CultureInfo.InvariantCulture);
}
