using Audit.Collector.Hosting;
using Audit.Events;
using Audit.V1;
using Google.Protobuf;
using Grpc.Core;

namespace Audit.Collector.Access;

[Allow(Roles.Admin)]
internal sealed class AccessRpc(Tokens tokens, Enrolments enrolments, CollectorOptions options, TimeProvider time) : AccessService.AccessServiceBase
{
    [Allow(Roles.Reader, Roles.Agent)]
    public override Task<WhoAmIResponse> WhoAmI(WhoAmIRequest request, ServerCallContext context) =>
        Task.FromResult(new WhoAmIResponse { Credential = Actor.Of(context).Credential, Clock = time.GetUtcNow().ToStamp() });

    public override async Task<CreateTokenResponse> CreateToken(CreateTokenRequest request, ServerCallContext context) =>
        new() { Token = (await tokens.CreateAsync(request.Name, request.Role, Secure(context))).Format() };

    public override Task<ListTokensResponse> ListTokens(ListTokensRequest request, ServerCallContext context) => Task.FromResult(new ListTokensResponse { Tokens = { tokens.All } });

    public override async Task<RevokeTokenResponse> RevokeToken(RevokeTokenRequest request, ServerCallContext context)
    {
        await tokens.RevokeAsync(request.Name, Secure(context));
        return new();
    }

    public override async Task<CreateJoinTokenResponse> CreateJoinToken(CreateJoinTokenRequest request, ServerCallContext context) =>
        new() { Token = (await enrolments.InviteAsync(request, Secure(context))).Format() };

    [Allow]
    public override async Task<EnrolResponse> Enrol(EnrolRequest request, ServerCallContext context) =>
        new() { Certificate = ByteString.CopyFrom(await enrolments.EnrolAsync(request, Secure(context))) };

    [Allow(Roles.Agent)]
    public override async Task<RenewResponse> Renew(RenewRequest request, ServerCallContext context)
    {
        Secure(context);
        return new() { Certificate = ByteString.CopyFrom(await enrolments.RenewAsync(context.GetHttpContext().Connection.ClientCertificate!)) };
    }

    public override async Task<RevokeNodeResponse> RevokeNode(RevokeNodeRequest request, ServerCallContext context)
    {
        await enrolments.RevokeAsync(request.Server, Secure(context));
        return new();
    }

    /// <summary>A credential that anyone could have made would still be good once the collector is secured.</summary>
    private Actor Secure(ServerCallContext context) => options.Access.Insecure
        ? throw new RefusalException("The collector runs with --insecure, so it has no credentials.", StatusCode.FailedPrecondition)
        : Actor.Of(context);
}
