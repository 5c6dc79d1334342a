using System.Security.Cryptography;

namespace Audit.Integrity;

internal static class Sha256
{
    private static readonly ThreadLocal<IncrementalHash> Hashers = new(() => IncrementalHash.CreateHash(HashAlgorithmName.SHA256));

    /// <summary>Reused, because setting one up costs more than hashing a record. Leave it reset.</summary>
    public static IncrementalHash OfThisThread => Hashers.Value!;
}
