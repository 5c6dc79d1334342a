using System.Globalization;
using System.Text;
using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using Audit.Events;

namespace Audit.Agent.Sources.Lxd;

/// <summary>Translates LXD's settings and devices into the fields of a VM object. docs/events.md has the table.</summary>
internal static partial class LxdConfiguration
{
    private const string TritonKeys = "user.triton.";

    public static JsonObject ToVm(string project, JsonElement fetched)
    {
        var vm = new JsonObject
        {
            ["brand"] = fetched.Get("type").AsText() == "virtual-machine" ? "lxd-vm" : "lxd",
            ["create_timestamp"] = fetched.Get("created_at").AsTime() is { } created ? Times.Format(created) : null,
            ["lxd.project"] = project,
            ["lxd.description"] = fetched.Get("description").AsName(),
            ["lxd.profiles"] = new JsonArray([.. fetched.Get("profiles").Items().Select(profile => JsonValue.Create(profile.AsName()))]),
        };
        foreach (var setting in Expanded(fetched, "config").Members())
        {
            AddSetting(vm, setting.Name, setting.Value.AsText() ?? "");
        }

        foreach (var device in Expanded(fetched, "devices").Members())
        {
            AddDevice(vm, device.Name, device.Value);
        }

        return vm;
    }

    private static JsonElement Expanded(JsonElement fetched, string name) => fetched.Get("expanded_" + name) is { ValueKind: JsonValueKind.Object } expanded ? expanded : fetched.Get(name);

    private static void AddSetting(JsonObject vm, string key, string value)
    {
        switch (key)
        {
            case "limits.memory":
                vm["max_physical_memory"] = Size(value, 1 << 20);
                break;
            case "limits.cpu" or "limits.processes" or "limits.cpu.allowance":
                vm[key switch { "limits.cpu" => "vcpus", "limits.processes" => "max_lwps", _ => "cpu_cap" }] =
                    long.TryParse(value.TrimEnd('%'), CultureInfo.InvariantCulture, out var number) ? JsonValue.Create(number) : JsonValue.Create(value);
                break;
            case "boot.autostart" or "security.protection.delete" or TritonKeys + InstanceFields.DoNotInventory:
                vm[key switch { "boot.autostart" => InstanceFields.Autoboot, "security.protection.delete" => "indestructible_zoneroot", _ => InstanceFields.DoNotInventory }] =
                    value.ToLowerInvariant() is "true" or "1" or "yes" or "on";
                break;
            case "volatile.base_image":
                vm["image_uuid"] = value;
                break;
            case TritonKeys + InstanceFields.Alias or TritonKeys + InstanceFields.Owner:
                vm[key[TritonKeys.Length..]] = value;
                break;
            case TritonKeys + InstanceFields.Tags:
                using (var tags = JsonReading.TryParse(Encoding.UTF8.GetBytes(value)))
                {
                    foreach (var tag in tags?.RootElement.Members().Where(tag => tag.Value.ValueKind is not (JsonValueKind.Object or JsonValueKind.Array)) ?? [])
                    {
                        Map(vm, InstanceFields.Tags)[tag.Name] = JsonNode.Parse(tag.Value.GetRawText());
                    }
                }

                break;
            default:
                AddOtherSetting(vm, key, value);
                break;
        }
    }

    /// <summary>Free-form settings go where they are redacted. Only LXD's own closed vocabularies keep their values.</summary>
    private static void AddOtherSetting(JsonObject vm, string key, string value)
    {
        switch (key.Split('.')[0])
        {
            case "volatile" or "image":
                break;
            case "user" or "cloud-init" when !key.StartsWith(TritonKeys, StringComparison.Ordinal):
                Map(vm, InstanceFields.Metadata)[key.StartsWith("user.", StringComparison.Ordinal) ? key["user.".Length..] : key] = value;
                break;
            case "boot" or "limits" or "security" or "snapshots" or "migration" or "linux" or "nvidia" or "cluster":
                vm["lxd." + key] = value;
                break;
            default:
                Map(vm, InstanceFields.InternalMetadata)[key] = value;
                break;
        }
    }

    private static void AddDevice(JsonObject vm, string name, JsonElement device)
    {
        var members = new JsonObject();
        foreach (var member in device.Members())
        {
            members[member.Name] = member.Value.AsText();
        }

        switch (device.Get("type").AsText())
        {
            case "disk" when device.Get("path").AsText() == "/":
                vm["quota"] = device.Get("size").AsText() is { } size ? Size(size, 1 << 30) : null;
                vm["zpool"] = device.Get("pool").AsText();
                break;
            case "disk":
                members["path"] ??= name;
                List(vm, InstanceFields.Disks).Add((JsonNode)members);
                break;
            case "nic":
                // LXD makes up a MAC at the first start, with no event, so only one that was asked for is shown.
                (members["interface"], members["mac"], members["hwaddr"]) = (name, device.Get("hwaddr").AsText(), null);
                List(vm, InstanceFields.Nics).Add((JsonNode)members);
                break;
            default:
                vm["lxd.devices." + name] = members;
                break;
        }
    }

    private static JsonObject Map(JsonObject vm, string field) => (vm[field] ??= new JsonObject()).AsObject();

    private static JsonArray List(JsonObject vm, string field) => (vm[field] ??= new JsonArray()).AsArray();

    /// <summary>A size such as 256MiB or 1GB in the VM object's unit. A percentage stays as it is.</summary>
    private static JsonValue Size(string text, double unit)
    {
        if (SizePattern().Match(text) is not { Success: true } match)
        {
            return JsonValue.Create(text);
        }

        var power = match.Groups[2].Length == 0 ? 0 : 1 + "KMGTPE".IndexOf(match.Groups[2].Value, StringComparison.OrdinalIgnoreCase);
        var bytes = double.Parse(match.Groups[1].ValueSpan, CultureInfo.InvariantCulture) * Math.Pow(match.Groups[3].Length > 0 ? 1024 : 1000, power);
        return JsonValue.Create(Math.Round(bytes / unit, 3));
    }

    [GeneratedRegex(@"^([0-9]{1,20}) ?([kKMGTPE]?)(i?)B?$")]
    private static partial Regex SizePattern();
}
