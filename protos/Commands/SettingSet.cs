using System.CommandLine;
using System.Text;
using Audit.Files;
using Microsoft.Extensions.Configuration.Ini;

namespace Audit.Commands;

/// <summary>A program's settings. A flag wins over the environment, and that over the configuration file.</summary>
public sealed class SettingSet
{
    private const int FileBytes = 1 << 20;

    private readonly string _variablePrefix;
    private readonly string _defaultFile;
    private readonly Setting[] _settings;
    private readonly Setting<string?> _config;

    public SettingSet(string variablePrefix, string defaultFile, params Setting[] settings)
    {
        (_variablePrefix, _defaultFile, _settings) = (variablePrefix, defaultFile, settings);
        _config = Setting.Optional("config", "FILE", $"The configuration file [default: {defaultFile}]", Parsers.Path);
    }

    /// <summary>Gives the command, and those below it, a flag for each setting.</summary>
    public void AddTo(Command command)
    {
        foreach (var setting in _settings.Append(_config))
        {
            setting.Option.Recursive = true;
            command.Options.Add(setting.Option);
        }
    }

    public SettingValues Read(ParseResult flags)
    {
        var named = new SettingValues(flags, _variablePrefix, "", []).Get(_config);
        var path = named ?? _defaultFile;
        return new SettingValues(flags, _variablePrefix, path, named is not null || File.Exists(path) ? ReadFile(path) : []);
    }

    private Dictionary<string, string?> ReadFile(string path)
    {
        Dictionary<string, string?> values;
        try
        {
            using var stream = new MemoryStream(Encoding.UTF8.GetBytes(TextFile.Read(path, FileBytes)));
            values = new(IniStreamConfigurationProvider.Read(stream), StringComparer.OrdinalIgnoreCase);
        }
        catch (FormatException)
        {
            // The parser's message quotes the line, which may hold a credential.
            throw new UsageException($"{path}: each line must be 'key = value' or a '#' comment, and no key may come twice.");
        }

        // Not cut off, because a password may hold one.
        foreach (var (key, _) in values.Where(setting => setting.Value?.Contains(" #", StringComparison.Ordinal) == true))
        {
            CommandRunner.Warn($"warning: {path}: the '#' and what follows it are part of the value of {key}. A comment needs a line of its own.");
        }

        var unknown = values.Keys.Except(_settings.Select(setting => setting.Name), StringComparer.OrdinalIgnoreCase).FirstOrDefault();
        return unknown is null
            ? values
            : throw new UsageException($"{path}: unknown key '{unknown}'. The keys are: {string.Join(", ", _settings.Select(setting => setting.Name))}.");
    }
}
