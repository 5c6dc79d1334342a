using Audit.Collector.Indexing;
using Audit.Collector.Storage;
using Audit.Collector.Storage.Postgres;

namespace Audit.Tests.Postgres;

public sealed class PartitionTests
{
    [Fact]
    public async Task Partition_WhoseLastSegmentIsPruned_IsDropped()
    {
        const long Last = PostgresSchema.PartitionRecords;
        var database = await SharedPostgres.CreateDatabaseAsync();
        using var store = PostgresStore.Open(database);
        store.Write(transaction => transaction.Append([new(Last, [1]), new(Last + 1, [2])]));

        store.Write(transaction => transaction.Prune(Postings.SegmentOf(Last), Last, []));

        await using var connection = await PostgresServer.ConnectAsync(database.ConnectionString);
        Assert.Equal("records_1", await new Npgsql.NpgsqlCommand("SELECT string_agg(tablename, ' ') FROM pg_tables WHERE tablename LIKE 'records\\_%'", connection).ExecuteScalarAsync());
        Assert.Equal([null, [2]], store.ReadRecords([Last, Last + 1]));
    }
}
