using System.Collections;
using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using LiteDB.Engine;

namespace Audit.Agent.Spooling;

/// <summary>What LiteDB has no settings for.</summary>
internal static class Engines
{
    private const BindingFlags Private = BindingFlags.Instance | BindingFlags.NonPublic;

    /// <summary>Its page cache never shrinks, and by default grows to 13 MB in steps of up to 8. These steps stop at 2 MB, unless a transaction needs more.</summary>
    public static void LimitCache() => Type.GetType("LiteDB.Constants, LiteDB")!.GetField("MEMORY_SEGMENT_SIZES")!.SetValue(null, (int[])[12, 50, 64]);

    /// <summary>
    /// LiteDB 5.0.21 can fail to end a transaction that met a damaged page. Its finalizer then fails
    /// in the same way at some later collection, which would end the process.
    /// </summary>
    [SuppressMessage("Usage", "CA1816", Justification = "The finalizers are another library's.")]
    public static void Abandon(this LiteEngine engine)
    {
        var monitor = typeof(LiteEngine).GetField("_monitor", Private)!.GetValue(engine);
        var open = (IDictionary)Type.GetType("LiteDB.Engine.TransactionMonitor, LiteDB")!.GetField("_transactions", Private)!.GetValue(monitor)!;
        foreach (var transaction in open.Values)
        {
            GC.SuppressFinalize(transaction);
        }

        engine.Dispose();
    }
}
