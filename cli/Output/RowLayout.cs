using System.Text.Json;

namespace Audit.Cli.Output;

internal enum OutputFormat
{
    Table,
    Json,
    Jsonl,
    Csv,
}

/// <summary>How one kind of row is printed in each format.</summary>
internal sealed record RowLayout<T>(Action<Utf8JsonWriter, T> WriteJson, IReadOnlyList<Column<T>> Table, IReadOnlyList<Column<T>> Csv)
{
    /// <summary>CSV has the table's columns.</summary>
    public RowLayout(Action<Utf8JsonWriter, T> writeJson, IReadOnlyList<Column<T>> table)
        : this(writeJson, table, [.. table.Select(column => column with { Heading = column.Heading.ToLowerInvariant() })])
    {
    }
}

/// <summary>The width is in terminal cells, and matters only in a table. The last column takes what is left, and may wrap.</summary>
internal sealed record Column<T>(string Heading, Func<T, string> Value, int Width = 0, bool Wrap = false);
