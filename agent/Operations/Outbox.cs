using Audit.V1;
using Google.Protobuf;

namespace Audit.Agent.Operations;

/// <summary>The events of the next commit. Folding pauses when it is full, which keeps transactions small enough for a nearly full disk.</summary>
internal sealed class Outbox
{
    private const int FullBytes = 512 << 10;

    private int _bytes;

    /// <summary>Encoded, which takes a fraction of the memory.</summary>
    public List<ByteString> Events { get; } = [];

    public bool IsFull => _bytes > FullBytes;

    public void Add(Event e)
    {
        Events.Add(e.ToByteString());
        _bytes += Events[^1].Length;
    }
}
