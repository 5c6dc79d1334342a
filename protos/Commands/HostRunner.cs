using System.Diagnostics.CodeAnalysis;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Hosting.Systemd;
using Microsoft.Extensions.Logging;

namespace Audit.Commands;

/// <summary>What the agent's host and the collector's have in common.</summary>
public static class HostRunner
{
    /// <summary>Adds a hosted service that other services can also depend on.</summary>
    public static IServiceCollection AddWorker<[DynamicallyAccessedMembers(DynamicallyAccessedMemberTypes.PublicConstructors)] T>(this IServiceCollection services)
        where T : class, IHostedService =>
        services.AddSingleton<T>().AddHostedService(provider => provider.GetRequiredService<T>());

    /// <summary>Under systemd, reports readiness and feeds the watchdog. Elsewhere it does nothing.</summary>
    public static IServiceCollection AddSupervision(this IServiceCollection services, Func<IServiceProvider, CancellationToken, Task> probe) =>
        services.AddSystemd().AddHostedService(provider => new Watchdog(provider.GetService<ISystemdNotifier>(), cancellation => probe(provider, cancellation)));

    /// <summary>A line for each message. A failure to start is left to <see cref="CommandRunner"/>, which says it without a stack trace.</summary>
    public static ILoggingBuilder AddPlainConsole(this ILoggingBuilder logging) => logging
        .AddSimpleConsole(console => (console.SingleLine, console.UseUtcTimestamp, console.TimestampFormat) = (true, true, "yyyy-MM-ddTHH:mm:ss.fffZ "))
        .AddFilter("Microsoft", LogLevel.Warning)
        .AddFilter("Microsoft.Extensions.Hosting.Internal.Host", LogLevel.Critical)
        .AddFilter("Grpc", LogLevel.Warning);

    /// <summary>Runs a host until it stops. Left to itself it exits 0 when a background service fails, and no supervisor restarts it.</summary>
    public static async Task<int> RunAsync(IHost host)
    {
        var services = host.Services.GetServices<IHostedService>().OfType<BackgroundService>().ToList();
        using (host)
        {
            try
            {
                await host.StartAsync();
            }
            catch
            {
                // The services that did start would otherwise be cut off, and reported as the fault.
                await host.StopAsync();
                throw;
            }

            await host.WaitForShutdownAsync();
        }

        return services.Exists(service => service.ExecuteTask is { IsFaulted: true }) ? ExitCodes.Failure : ExitCodes.Success;
    }
}
