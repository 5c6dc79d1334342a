using System.IO.Hashing;
using System.Runtime.InteropServices;
using System.Text.Json;
using Audit.Agent.States;
using Audit.Events;

namespace Audit.Agent.Sources.Vminfod;

/// <summary>Reads vminfod's events, which are the same on its stream and in its log. Each holds the whole VM, so its list of changes is not needed.</summary>
internal sealed class VminfodEvents(StateReader reader)
{
    /// <summary>Null unless it is a create, modify or delete with all that those need.</summary>
    public Observation? ReadChange(JsonElement json, DateTimeOffset fallbackTime)
    {
        var (type, vm) = (json.Get("type").AsText(), json.Get("vm"));
        var named = StateReader.IdOf(vm);
        var usable = type == "delete" || (type is "create" or "modify" && named is not null);
        if (!usable || (vm.Get("uuid").AsName() is null ? StateReader.IdOf(json) ?? named : named) is not { } id)
        {
            return null;
        }

        var (at, state) = (json.Get("date").AsTime() ?? fallbackTime, type == "delete" ? null : reader.Read(vm));
        return new Observation(at, id, state) { Created = type == "create", Cursor = new SourceCursor(at) { Event = Fingerprint(id, state) } };
    }

    /// <summary>The list comes as a string that holds JSON. Each VM is parsed alone, so one bad one spoils no other.</summary>
    public Listing ReadListing(JsonElement ready, DateTimeOffset fallbackTime)
    {
        var (vms, instances) = (ready.Get("vms"), new Dictionary<string, InstanceState>());
        var whole = vms.ValueKind == JsonValueKind.String && ReadEncoded(vms, instances);
        return new Listing(ready.Get("date").AsTime() ?? fallbackTime, instances) { IsWhole = whole };
    }

    /// <summary>Made from the redacted state, so it says nothing about secrets.</summary>
    public static long Fingerprint(string id, InstanceState? state)
    {
        var sum = Hash(id, (long)(state?.Runtime.Phase ?? (Phase)(-1)) + (16 * (state?.Runtime.InitRestarts ?? 0)));
        foreach (var group in state?.Properties.Groups ?? [])
        {
            foreach (var (path, value) in group)
            {
                sum += Hash(value.Digest ?? value.Json, Hash(path, 0));
            }
        }

        return sum;

        static long Hash(string? text, long seed) => (long)XxHash3.HashToUInt64(MemoryMarshal.AsBytes(text.AsSpan()), seed);
    }

    private bool ReadEncoded(JsonElement vms, Dictionary<string, InstanceState> instances)
    {
        var quoted = new Utf8JsonReader(JsonMarshal.GetRawUtf8Value(vms));
        quoted.Read();
        var bytes = new byte[quoted.ValueSpan.Length];
        var list = bytes.AsMemory(0, quoted.CopyString(bytes));
        var items = new Utf8JsonReader(list.Span, new JsonReaderOptions { MaxDepth = int.MaxValue });
        try
        {
            var whole = items.Read() && items.TokenType == JsonTokenType.StartArray;
            while (items.Read() && items.CurrentDepth == 1)
            {
                var start = (int)items.TokenStartIndex;
                items.Skip();
                using var vm = JsonReading.TryParse(list[start..(int)items.BytesConsumed]);
                whole &= vm is not null && Add(vm.RootElement, instances);
            }

            return whole;
        }
        catch (JsonException)
        {
            return false;
        }
    }

    private bool Add(JsonElement vm, Dictionary<string, InstanceState> instances)
    {
        if (StateReader.IdOf(vm) is not { } id)
        {
            return vm.IsAbsent();
        }

        instances[id] = reader.Read(vm);
        return true;
    }
}
