using System.Globalization;
using Audit.Events;
using Google.Protobuf.WellKnownTypes;

namespace Audit.Collector.Dashboard;

/// <summary>Values as a page shows them. Razor encodes the results.</summary>
internal static class Display
{
    private static readonly string[] Units = ["B", "KiB", "MiB", "GiB", "TiB"];

    public static string Number(double value) => (Math.Abs(value) < 0.05 ? 0 : value).ToString("#,0.#", CultureInfo.InvariantCulture);

    public static string Count(long count, string noun) => $"{Number(count)} {noun}{(count == 1 ? "" : "s")}";

    public static string Bytes(long bytes)
    {
        var unit = Math.Min((int)Math.Log(Math.Max(bytes, 1), 1024), Units.Length - 1);
        return $"{Number(bytes / Math.Pow(1024, unit))} {Units[unit]}";
    }

    public static string Ago(Timestamp? time, DateTimeOffset now) => time is null ? "never" : $"{Times.Format(now - time.ToDateTimeOffset())} ago";

    public static string Text(Value? value) => value is null ? "" : Texts.Printable(value.ToText());
}
