using System.CommandLine;
using Audit.Cli.Output;
using Audit.Events;
using Audit.V1;

namespace Audit.Cli.Commands;

internal sealed class TokenCommand : Command
{
    private static readonly Column<Credential>[] Columns =
    [
        new("NAME", token => token.Name, 32),
        new("ROLE", token => token.Role, 8),
        new("CREATED", token => Times.Clock(token.CreatedAt), 19),
        new("REVOKED", token => Times.Clock(token.RevokedAt)),
    ];

    private static readonly RowLayout<Credential> Layout = new(
        static (writer, token) =>
        {
            writer.WriteStartObject();
            writer.Member("name", token.Name);
            writer.Member("role", token.Role);
            writer.Member("created_at", token.CreatedAt);
            writer.Member("revoked_at", token.RevokedAt);
            writer.WriteEndObject();
        },
        Columns);

    public TokenCommand()
        : base("token", "Manage operators' tokens.")
    {
        var name = new Argument<string>("name") { Description = "Who or what holds it. The trail shows this name." };
        var role = new Option<string>("--role") { HelpName = "reader|recorder|admin", Description = "A recorder can also make manual entries", DefaultValueFactory = _ => "reader" };
        Command create = new("create", "Print a new token. It is shown only once.") { name, role }, list = new("list", "List tokens."), revoke = new("revoke", "Revoke a token.") { name };
        create.SetAction(Session.Run(async session => await session.Output.WriteLineAsync(
            (await session.Access.CreateTokenAsync(new() { Name = session.Flags.GetRequiredValue(name), Role = session.Flags.GetRequiredValue(role).ToLowerInvariant() }, session.Call)).Token)));
        list.SetAction(Session.Run(async session => session.Rows(Layout).WriteAll((await session.Access.ListTokensAsync(new(), session.Call)).Tokens)));
        revoke.SetAction(Session.Run(async session => await session.Access.RevokeTokenAsync(new() { Name = session.Flags.GetRequiredValue(name) }, session.Call)));
        Array.ForEach([create, list, revoke], Subcommands.Add);
    }
}
