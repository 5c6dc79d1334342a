using System.Buffers.Text;
using System.Security.Cryptography;
using System.Text;
using Audit.Files;

namespace Audit.Agent.States;

/// <summary>Turns secrets into keyed digests. A plain hash of a short password could be guessed.</summary>
internal sealed class Redactor(byte[] key)
{
    private const int KeyBytes = 32;
    private const int KeyIdLength = 4;
    private const int DigestBytes = 12;

    private readonly string _keyId = Base64Url.EncodeToString(SHA256.HashData(key))[..KeyIdLength];

    // Setting one up costs more than using it.
    private readonly IncrementalHash _hmac = IncrementalHash.CreateHMAC(HashAlgorithmName.SHA256, key);

    /// <summary>The key is kept apart from the spool, so that a copy of the spool gives nothing away.</summary>
    public static Redactor Load(string dataDirectory)
    {
        var path = Path.Combine(dataDirectory, "digest.key");
        if (new FileInfo(path) is not { Exists: true, Length: KeyBytes })
        {
            DurableFiles.Replace(path, RandomNumberGenerator.GetBytes(KeyBytes));
        }

        return new Redactor(File.ReadAllBytes(path));
    }

    /// <summary>Digests under different keys say nothing, so losing the key does not make every secret look changed.</summary>
    public static bool Differ(string left, string right) => left != right && left.AsSpan(0, KeyIdLength).SequenceEqual(right.AsSpan(0, KeyIdLength));

    public string Digest(string value) => _keyId + Base64Url.EncodeToString(Digest(Encoding.UTF8.GetBytes(value)).AsSpan(0, DigestBytes));

    public byte[] Digest(ReadOnlySpan<byte> value)
    {
        lock (_hmac)
        {
            _hmac.AppendData(value);
            return _hmac.GetHashAndReset();
        }
    }
}
