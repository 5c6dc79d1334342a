using System.Text;
using Audit.Collector.Storage;
using Audit.Lab.Benchmarks;
using Google.Protobuf;

namespace Audit.Tests.Collector;

public sealed class PackingTests
{
    private const string Uuid = "3f2a9c10-5b7e-4c1d-9a44-0d6e8b1c2f37";

    [Fact]
    public void AnyBytes_Packed_ComeBackTheSame()
    {
        var random = new Random(1);
        string[] texts = [Uuid, Uuid.ToUpperInvariant(), Uuid[..^1], Uuid.Replace("-9a", "9-a"), Uuid.Replace("-9a", "--a"), Uuid.Replace("3f", "0x"), "succeeded", "removed", "remov", "zfs_", "s", "\0"];
        for (var trial = 0; trial < 5000; trial++)
        {
            var bytes = Enumerable.Range(0, random.Next(8)).SelectMany(_ => random.Next(3) == 0 ? Noise(random, 300) : Encoding.ASCII.GetBytes(texts[random.Next(texts.Length)])).ToArray();

            Assert.Equal(bytes, Packing.Unpack(Packing.Pack(bytes)));
        }
    }

    [Fact]
    public void Records_Packed_LoseAQuarterAtLeast()
    {
        var (workload, random) = (new Workload([Uuid], 1000), new Random(1));
        var records = Enumerable.Range(0, 1000).Select(_ => workload.Next(0, random).ToByteArray()).ToList();

        Assert.InRange(records.Sum(record => Packing.Pack(record).Length), 1, 0.75 * records.Sum(record => record.Length));
    }

    [Theory]
    [InlineData(new byte[] { 0, 5, 1, 2 })]
    [InlineData(new byte[] { 0, 128, 1, 2 })]
    [InlineData(new byte[] { 0, 255 })]
    [InlineData(new byte[] { 8, 1 })]
    [InlineData(new byte[0])]
    public void Bytes_ThatAreNotPacked_ComeBackAsTheyAre(byte[] stored) => Assert.Equal(stored, Packing.Unpack(stored));

    private static byte[] Noise(Random random, int longest)
    {
        var bytes = new byte[random.Next(longest)];
        random.NextBytes(bytes);
        return bytes;
    }
}
