using Audit.Agent.Delivery;
using Audit.Agent.Enrolment;
using Audit.Agent.Recording;
using Audit.Agent.Spooling;
using Audit.Agent.Witnessing;
using Audit.Commands;
using Audit.Files;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace Audit.Agent.Hosting;

/// <summary>Puts the agent together.</summary>
internal static class AgentHost
{
    public static async Task<int> RunAsync(AgentOptions options)
    {
        using var claim = DurableFiles.Lock(options.Data);
        return await HostRunner.RunAsync(Build(options, TimeProvider.System));
    }

    public static IHost Build(AgentOptions options, TimeProvider time, Action<IServiceCollection>? configure = null)
    {
        var node = NodeParts.Open(options, time);
        var builder = Host.CreateEmptyApplicationBuilder(new HostApplicationBuilderSettings { ContentRootPath = AppContext.BaseDirectory });
        builder.Logging.AddPlainConsole();
        builder.Services
            .AddSingleton(options)
            .AddSingleton(time)
            .AddSingleton(node.Server)
            .AddSingleton(_ => node)
            .AddSingleton<CollectorLink>()
            .AddSingleton<Witness>()
            .AddSupervision((provider, cancellation) => provider.GetRequiredService<Recorder>().ProbeAsync(cancellation));

        // They stop in the reverse order, so the spool outlasts its users.
        builder.Services.AddWorker<SpoolKeeper>().AddWorker<Recorder>().AddWorker<Sender>().AddWorker<MemoryReturner>();
        configure?.Invoke(builder.Services);
        return builder.Build();
    }
}
