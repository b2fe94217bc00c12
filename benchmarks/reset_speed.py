"""A reset with new settings, over a plain reset into the same world."""

from collections.abc import Callable
from functools import partial
from time import process_time
from typing import Any

from peer import Turns

import satcache_env

SEEDS = range(8)
RANGES: dict[tuple[str, str], dict[str, Any]] = {
    ("soc_video", "default"): {"zipf_max": "1:1.4"},
    ("leo_routing", "default"): {"capacity_items": "10:40"},
    ("uav_d2d", "default"): {"user_capacity_items": "2:6"},
    ("d2d_social", "default"): {"origin_ms": "80:200"},
    ("leo_coded", "default"): {"zipf_exponent": "0.6:1"},
    ("uav_relief", "default"): {"battery_wh": "100:180"},
    ("leo_cdn", "varied"): {},
}


def seconds(resets: list[Callable[[], Any]]) -> float:
    started = process_time()
    for reset in resets:
        reset()
    return process_time() - started


def main() -> None:
    for (scenario, preset), vary in RANGES.items():
        given: dict[str, Any] = {"vary": vary} if vary else {}
        varied = satcache_env.make(scenario, preset, **given)
        drawn = [satcache_env.task(scenario, preset, **given).draw(seed) for seed in SEEDS]
        by_hand = [satcache_env.make(scenario, preset, **values) for values in drawn]
        other = satcache_env.make(scenario, preset, vary=None)
        resets: dict[str, list[Callable[[], Any]]] = {
            "plain": [partial(by_hand[seed].reset, seed) for seed in SEEDS],
            "vary": [partial(varied.reset, seed) for seed in SEEDS],
            "options": [partial(other.reset, seed, drawn[seed]) for seed in SEEDS],
        }
        times = Turns({name: partial(seconds, calls) for name, calls in resets.items()}, rounds=5)
        ratios = ", ".join(f"{times.ratio(name, 'plain'):.2f} with {name}" for name in ("vary", "options"))
        print(f"{scenario}, {preset}: {ratios}, of {1000 * times.median('plain') / len(SEEDS):.1f} ms", flush=True)


if __name__ == "__main__":
    main()
