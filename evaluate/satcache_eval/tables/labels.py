"""What settings and metrics are called in tables and on axes."""

_UNITS = {"ms": "ms", "mb": "MB", "gb": "GB", "km": "km", "s": "s", "m": "m", "mbps": "Mbit/s", "gbps": "Gbit/s"}
_UNITS |= {"items": "items", "deg": "degrees", "mps": "m/s", "kb": "kB", "slots": "slots", "blocks": "blocks"}
_UNITS |= {"j": "J", "kj": "kJ", "w": "W", "kw": "kW"}


def with_unit(key: str) -> str:
    """A setting's or a metric's name in words, with the unit that ends it."""
    name, _, unit = key.removeprefix("agent.").removeprefix("set.").rpartition("_")
    words = f"{name} ({_UNITS[unit]})" if name and unit in _UNITS else f"{name} {unit}".strip()
    words = words.replace("_", " ").replace("capacity", "cache size")
    return words[:1].upper() + words[1:]


class _Labels(dict[str, str]):
    def __missing__(self, metric: str) -> str:
        return with_unit(metric) + " (%)" * metric.endswith(("_ratio", "_share"))


AXIS_LABELS = _Labels(
    {
        "delay_ms": "Mean delay (ms)",
        "delay_p50_ms": "Median delay (ms)",
        "delay_p95_ms": "95th percentile of delay (ms)",
        "delay_p99_ms": "99th percentile of delay (ms)",
        "hit_ratio": "Hit ratio (%)",
        "pop_hit_ratio": "Requests served at a PoP (%)",
        "gateway_load_mean": "Mean load of a gateway (share of its rate)",
        "gateway_load_peak": "Peak load of a gateway (share of its rate)",
        "gateway_overload_share": "Slots with an overloaded gateway (%)",
        "cost": "Mean cost (no cache = 1)",
        "dropped_share": "Requests dropped (%)",
        "served_share": "Requests served in time (%)",
        "d2d_hit_ratio": "Requests served over D2D (%)",
        "uav_hit_ratio": "Requests served from a UAV's cache (%)",
        "energy_wh": "Energy (Wh)",
        "fairness": "Jain's fairness",
        "traffic_gb": "Traffic (GB)",
        "probe_accuracy": "Probes that hit (%)",
        "writes_per_day": "Writes (capacities a day)",
    }
)
