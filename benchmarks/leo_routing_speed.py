"""leo_routing's speed beside libCacheSim's, and its growth with the constellation."""

import resource
import time
from functools import partial
from typing import Any

from peer import Turns, peer_rate

import satcache_env
from satcache_eval import prepare, rollout

STARLINK = {"satellites": 1584, "planes": 72, "pattern": "delta", "inclination_deg": 53, "altitude_km": 550}


def ocr_rate(**settings: Any) -> float:
    """Requests a second over a whole episode: the orbits, every shortest path and the policy included."""
    started = time.perf_counter()
    metrics = rollout(*prepare(satcache_env.task("leo_routing", "paper", **settings), "ocr"), seed=0)
    return metrics["requests"] / (time.perf_counter() - started)


def main() -> None:
    rates = Turns({"peer": peer_rate, "paper": ocr_rate}, rounds=5)
    print(f"libCacheSim's LRU: {rates.median('peer'):,.0f} requests a second")
    print(f"leo_routing paper, ocr: 1/{rates.ratio('peer', 'paper'):.0f} of that")
    rates = Turns({"paper": ocr_rate, "large": partial(ocr_rate, **STARLINK)}, rounds=1, warm=True)
    print(f"1,584 satellites take {rates.ratio('paper', 'large'):.1f} times as long as 100")
    print(f"The peak is {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
