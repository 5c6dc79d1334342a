using System.Globalization;
using Audit.Collector.Access;
using Audit.Collector.Hosting;
using Audit.Collector.Retention;
using Audit.Collector.Storage;
using Audit.Events;
using Audit.V1;
using Google.Protobuf;
using Grpc.Core;

namespace Audit.Collector.Integrity;

[Allow(Roles.Reader)]
internal sealed class IntegrityRpc(IStore store, Signer signer) : IntegrityService.IntegrityServiceBase
{
    public override async Task<GetCheckpointResponse> GetCheckpoint(GetCheckpointRequest request, ServerCallContext context)
    {
        // Read first, so that the event of that pruning is within the checkpoint.
        var pruned = Cut.Read(store).Through;
        return new() { Checkpoint = (await signer.LatestAsync(context.CancellationToken)).Note, Key = signer.Key.ToString(), PrunedThrough = pruned };
    }

    public override async Task ReadLeaves(ReadLeavesRequest request, IServerStreamWriter<ReadLeavesResponse> responseStream, ServerCallContext context)
    {
        var (through, response, bytes) = (Math.Min(request.Through, store.ReadHead().Position), new ReadLeavesResponse(), 0);
        foreach (var (_, index, count) in Tree.TilesOf(through).TakeWhile(tile => tile.Level == 0))
        {
            var before = index * Tree.TileHashes;
            foreach (var (hash, record) in Tree.Split(store.ReadTile(0, index), 0, count).Zip(store.ReadRecords(Stores.Positions(before, before + count))))
            {
                response.Leaves.Add(record is null ? new Leaf { Hash = ByteString.CopyFrom(hash) } : new Leaf { Hash = ByteString.CopyFrom(hash), Record = UnsafeByteOperations.UnsafeWrap(record) });
                if ((bytes += hash.Length + (record?.Length ?? 0)) > Limits.MessageBytes / 16)
                {
                    await responseStream.WriteAsync(response, context.CancellationToken);
                    (response, bytes) = (new(), 0);
                }
            }
        }

        await responseStream.WriteAsync(response, context.CancellationToken);
    }

    public override async Task<ProveResponse> Prove(ProveRequest request, ServerCallContext context)
    {
        var position = Guid.TryParse(request.Event, out var id) ? store.FindPosition(id)
            : long.TryParse(request.Event, NumberStyles.None, CultureInfo.InvariantCulture, out var number) ? number
            : throw new RefusalException("Name an event by its id or its position.");
        if (position is null || store.ReadRecords([position.Value]).Single() is null)
        {
            throw new RefusalException($"There is no such event{(Cut.Read(store).Through > 0 ? ", unless it is in an archive" : "")}.", StatusCode.NotFound);
        }

        var proof = signer.Prove(position.Value, await signer.LatestAsync(context.CancellationToken));
        return proof?.Holds(signer.Key) == true
            ? new ProveResponse { Proof = proof.ToString() }
            : throw new RefusalException("The record is not in the signed log as it is stored now. Run 'auditctl verify'.", StatusCode.DataLoss);
    }

    [Allow(Roles.Admin)]
    public override async Task<AcknowledgeRewriteResponse> AcknowledgeRewrite(AcknowledgeRewriteRequest request, ServerCallContext context)
    {
        if (string.IsNullOrWhiteSpace(request.Reason) || request.Reason.Length > Limits.TextLength)
        {
            throw new RefusalException($"An acknowledgement needs a reason, of up to {Limits.TextLength} characters.");
        }

        await signer.AcknowledgeAsync(request.Reason, Actor.Of(context), context.CancellationToken);
        return new();
    }
}
