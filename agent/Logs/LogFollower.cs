using System.IO.Enumeration;
using Audit.Agent.Files;

namespace Audit.Agent.Logs;

/// <param name="Name">Within its directory.</param>
/// <param name="WrittenAt">When it was last written, by the node's clock. Null for a line that was added since that was looked at.</param>
internal readonly record struct LogFile(string Name, DateTimeOffset? WrittenAt);

/// <summary>Takes a log's lines. A reread line may have been seen before: in an earlier run, or before its file was merged or copied.</summary>
/// <returns>False leaves the line, and the rest of its file, for a later poll.</returns>
internal delegate bool LineHandler(LogFile file, ReadOnlyMemory<byte> line, bool isReread);

/// <summary>
/// Follows the files of one directory by polling, since inotify is not to be trusted through a loopback
/// mount. Files may appear, vanish, be truncated, or be replaced under the same name.
/// </summary>
/// <param name="node">The node's files.</param>
/// <param name="directory">Where the files are.</param>
/// <param name="pattern">Their names, with * for any text.</param>
/// <param name="isLive">Whether a file is written by its program, rather than being a rotated copy.</param>
internal sealed class LogFollower(NodeFiles node, string directory, string pattern, Func<string, bool> isLive)
{
    private const int TailBytes = 64;

    /// <summary>Most files belong to a process that has ended, so one that stays unchanged is looked at less often.</summary>
    private const int QuietPolls = 8;

    private readonly Dictionary<string, FileState> _files = [];
    private long _polls;
    private bool _caughtUp;

    /// <summary>Why the last poll could not read everything, or null.</summary>
    public string? Problem { get; private set; }

    public bool DirectoryExists { get; private set; }

    public bool Has(string file) => _files.ContainsKey(file);

    /// <param name="since">A file not written since this time has nothing new when it is first seen.</param>
    /// <param name="thorough">Look at quiet files too.</param>
    /// <param name="handle">Takes each new line.</param>
    public async Task PollAsync(DateTimeOffset since, bool thorough, LineHandler handle)
    {
        (Problem, DirectoryExists) = (null, true);
        _polls++;
        try
        {
            foreach (var name in ListDue(thorough))
            {
                await ReadAsync(name, since, handle);
            }
        }
        catch (Exception error) when (NodeFiles.IsUnreadable(error))
        {
            DirectoryExists = error is not DirectoryNotFoundException;
            Problem = DirectoryExists ? $"Cannot read {node.Describe(directory)}: {error.Message}" : $"{node.Describe(directory)} does not exist.";
            _caughtUp = false;
            return;
        }

        foreach (var (name, _) in _files.Where(file => file.Value.ListedAt != _polls))
        {
            _files.Remove(name);
        }

        _caughtUp = true;
    }

    private List<string> ListDue(bool thorough)
    {
        var due = node.List(directory).Where(name =>
        {
            if (!_files.TryGetValue(name, out var file))
            {
                return FileSystemName.MatchesSimpleExpression(pattern, name, ignoreCase: false);
            }

            file.ListedAt = _polls;
            return thorough || file.IsUnfinished || _polls - file.ChangedAt < QuietPolls;
        });
        return [.. due.Order(StringComparer.Ordinal)];
    }

    private async Task ReadAsync(string name, DateTimeOffset since, LineHandler handle)
    {
        var path = $"{directory}/{name}";
        var info = node.Stat(path);
        if (!_files.TryGetValue(name, out var file))
        {
            _files[name] = file = new FileState { ListedAt = _polls };
            if (info?.WrittenAt < since && !(_caughtUp && isLive(name)))
            {
                (file.Offset, file.Seen) = (info.Value.Length, info);
            }
        }

        if (info is not null && file.Seen == info)
        {
            return;
        }

        try
        {
            await using var stream = node.Open(path);

            // A file can be truncated and grow past our place between two polls, so its length proves nothing.
            var start = stream.Position = file.Offset <= stream.Length && (file.Tail is null || file.Tail.SequenceEqual(Tail(stream, file.Offset))) ? file.Offset : 0;
            (file.Offset, file.IsUnfinished, file.IsReread) = (start, false, file.IsReread || !_caughtUp || !isLive(name));
            await foreach (var line in new LineReader(stream, Bunyan.LineBytes).ReadAsync())
            {
                if (!handle(new(name, start + line.End <= info?.Length ? info.Value.WrittenAt : null), line.Bytes, file.IsReread))
                {
                    file.IsUnfinished = true;
                    break;
                }

                file.Offset = start + line.End;
            }

            (file.Tail, file.Seen, file.ChangedAt) = (Tail(stream, file.Offset), file.IsUnfinished ? null : info, _polls);
            file.IsReread &= file.IsUnfinished;
        }
        catch (FileNotFoundException)
        {
            // Merged away since it was listed. Its lines are in the merged file.
            _files.Remove(name);
        }
        catch (Exception error) when (NodeFiles.IsUnreadable(error))
        {
            (file.IsUnfinished, Problem) = (true, $"Cannot read {node.Describe(path)}: {error.Message}");
        }
    }

    private static byte[] Tail(Stream stream, long offset) => NodeFiles.ReadAt(stream, Math.Max(0, offset - TailBytes), (int)Math.Min(offset, TailBytes));

    private sealed class FileState
    {
        public long Offset { get; set; }

        /// <summary>The bytes just before <see cref="Offset"/>.</summary>
        public byte[]? Tail { get; set; }

        public NodeFile? Seen { get; set; }

        public long ListedAt { get; set; }

        public long ChangedAt { get; set; } = -QuietPolls;

        /// <summary>Reading it failed, or was left for later.</summary>
        public bool IsUnfinished { get; set; }

        public bool IsReread { get; set; }
    }
}
