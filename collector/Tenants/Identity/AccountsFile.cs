using System.Text.Json;
using System.Text.Json.Serialization;
using Audit.Commands;
using Audit.Files;

namespace Audit.Collector.Tenants.Identity;

/// <summary>Accounts and their keys, for a site without Triton's directory. It has no sub-users, roles or operators.</summary>
internal sealed class AccountsFile(IReadOnlyDictionary<string, Principal> accounts) : IAccountDirectory
{
    private const int FileBytes = 16 << 20;

    private static readonly JsonSerializerOptions Lenient = new()
    {
        PropertyNameCaseInsensitive = true,
        AllowTrailingCommas = true,
        ReadCommentHandling = JsonCommentHandling.Skip,
    };

    public static AccountsFile Empty { get; } = new(new Dictionary<string, Principal>());

    public static AccountsFile Load(string path)
    {
        List<Entry?> entries;
        try
        {
            entries = JsonSerializer.Deserialize<List<Entry?>>(TextFile.Read(path, FileBytes), Lenient) ?? [];
        }
        catch (JsonException error)
        {
            throw new UsageException($$"""{{path}}, line {{error.LineNumber + 1}}: it must be a JSON list such as [{"login": "alice", "uuid": "...", "keys": ["ssh-ed25519 AAAA..."]}].""");
        }

        var accounts = new Dictionary<string, Principal>();
        foreach (var (index, entry) in entries.Index())
        {
            var place = $"{path}, account {index + 1}";
            if (entry is not { Login: { Length: > 0 } and not "my", Keys: not null, Unknown: null or { Count: 0 } } || !Guid.TryParse(entry.Uuid, out var uuid))
            {
                throw new UsageException(entry?.Unknown?.Keys.FirstOrDefault() is { } key ? $"{place}: unknown key '{key}'." : $"{place}: it needs a login, a uuid and keys.");
            }

            var keys = entry.Keys.Select((line, number) => PublicKey.Parse(line ?? "") ?? throw new UsageException($"{place}: key {number + 1} is not an OpenSSH public key."));
            if (!accounts.TryAdd(entry.Login, new Principal(new Account(uuid.ToString(), entry.Login), null, [.. keys])))
            {
                throw new UsageException($"{place}: the login '{entry.Login}' comes twice.");
            }
        }

        return new AccountsFile(accounts);
    }

    public Task<Account?> FindAccountAsync(string login, CancellationToken cancellation) => Task.FromResult(accounts.GetValueOrDefault(login)?.Account);

    public Task<Principal?> FindPrincipalAsync(string account, string? subuser, CancellationToken cancellation) => Task.FromResult(subuser is null ? accounts.GetValueOrDefault(account) : null);

    public Task<InstanceFacts?> FindInstanceAsync(string id, CancellationToken cancellation) => Task.FromResult<InstanceFacts?>(null);

    public Task<string?> TryFindSubuserIdAsync(string account, string subuser, CancellationToken cancellation) => Task.FromResult<string?>(null);

    public Task<string?> FindLoginAsync(string subuserId, CancellationToken cancellation) => Task.FromResult<string?>(null);

    private sealed record Entry(string? Login, string? Uuid, List<string?>? Keys)
    {
        [JsonExtensionData]
        public Dictionary<string, JsonElement>? Unknown { get; set; }
    }
}
