using Npgsql;

namespace Audit.Lab.Running;

/// <summary>A real PostgreSQL server on loopback, with its data in a scratch directory.</summary>
internal sealed class PostgresServer(string[] settings) : IDisposable
{
    private const string User = "audit";

    private readonly Scratch _scratch = new();
    private Child? _server;

    public static string Executable => Program("postgres");

    public int Port { get; } = Scratch.FreeAddress().Port;

    private string Data => _scratch["data"];

    public static async Task<PostgresServer> CreateAsync(PostgresServer? standbyOf = null, string[]? settings = null)
    {
        var server = new PostgresServer(settings ?? ["shared_buffers=32MB"]);
        if (Environment.IsPrivilegedProcess)
        {
            (await Child.RunAsync("chown", "postgres", server._scratch.Root)).EnsureSuccess();
        }

        using var setup = standbyOf is null
            ? Start("initdb", "-D", server.Data, "-U", User, "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")
            : Start("pg_basebackup", "-D", server.Data, "-U", User, "-h", "127.0.0.1", "-p", $"{standbyOf.Port}", "--write-recovery-conf", "--checkpoint=fast", "--no-sync");
        (await setup.ExitAsync()).EnsureSuccess();
        await server.StartAsync();
        return server;
    }

    public static string Connection(string database, params PostgresServer[] servers) =>
        $"Host={string.Join(',', servers.Select(server => $"127.0.0.1:{server.Port}"))};Username={User};Database={database}";

    /// <summary>Outside any pool, so that it ends when it is disposed.</summary>
    public static async Task<NpgsqlConnection> ConnectAsync(string database)
    {
        var connection = new NpgsqlConnection($"{database};Pooling=false;GSS Encryption Mode=Disable");
        await connection.OpenAsync();
        return connection;
    }

    public async Task StartAsync()
    {
        _server = Start("postgres", ["-D", Data, "-h", "127.0.0.1", "-p", $"{Port}", "-k", "", "-c", "shared_memory_type=mmap", "-c", "dynamic_shared_memory_type=mmap", .. settings.Select(setting => $"--{setting}")]);
        await Wait.UntilAsync(() => _server.HasExited ? throw new InvalidOperationException(_server.Error) : _server.Error.Contains("ready to accept", StringComparison.Ordinal));
    }

    public async Task<string> CreateDatabaseAsync()
    {
        var name = $"audit_{Guid.NewGuid():N}";
        await RunAsync($"CREATE DATABASE {name}");
        return name;
    }

    public async Task<object?> RunAsync(string sql, string database = "postgres")
    {
        await using var connection = await ConnectAsync(Connection(database, this));
        await using var command = new NpgsqlCommand(sql, connection);
        return await command.ExecuteScalarAsync();
    }

    /// <summary>The database "postgres" as plain SQL, without comments or psql's own commands.</summary>
    public async Task<string> DumpAsync()
    {
        using var dump = Start("pg_dump", "-U", User, "-h", "127.0.0.1", "-p", $"{Port}", "--inserts", "--no-owner", "postgres");
        return string.Join('\n', (await dump.ExitAsync()).EnsureSuccess().Lines.Where(line => line is not (['\\', ..] or ['-', '-', ..])));
    }

    /// <summary>A fast shutdown, after which it can start again.</summary>
    public async Task StopAsync()
    {
        using var stop = Start("pg_ctl", "-D", Data, "stop", "--mode=fast");
        (await stop.ExitAsync()).EnsureSuccess();
        Kill();
    }

    /// <summary>SIGKILL, to the server and all its workers.</summary>
    public void Kill() => Interlocked.Exchange(ref _server, null)?.Dispose();

    public void Dispose()
    {
        Kill();
        _scratch.Dispose();
    }

    /// <summary>Debian keeps the server's programs off the path.</summary>
    private static string Program(string name) =>
        (Directory.Exists("/usr/lib/postgresql") ? Directory.GetDirectories("/usr/lib/postgresql") : []).Select(version => $"{version}/bin/{name}").Order(StringComparer.Ordinal).LastOrDefault(File.Exists) ?? name;

    /// <summary>PostgreSQL refuses to run as root.</summary>
    private static Child Start(string name, params string[] arguments) => Environment.IsPrivilegedProcess
        ? new("setpriv", ["--reuid=postgres", "--regid=postgres", "--clear-groups", "env", "--chdir=/", Program(name), .. arguments])
        : new(Program(name), arguments);
}
