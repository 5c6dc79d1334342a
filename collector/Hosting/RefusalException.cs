using Grpc.Core;

namespace Audit.Collector.Hosting;

/// <summary>A request that cannot be served as it stands. The message is for the caller, and says how to mend it.</summary>
internal sealed class RefusalException(string message, StatusCode code = StatusCode.InvalidArgument) : Exception(message)
{
    public StatusCode Code { get; } = code;

    public static RefusalException FailedOver() => new("The database has failed over. Connect again.", StatusCode.Unavailable);
}
