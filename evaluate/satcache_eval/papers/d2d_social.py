"""The experiments of Yang and Li on feature-aware caching."""

from functools import partial
from typing import Any

from satcache_agents.baselines.csvp import PAPER_ALPHA, Csvp
from satcache_agents.registry import tuned
from satcache_env.core.arrays import Array
from satcache_eval.papers.claims import Claim
from satcache_eval.papers.lab import Findings, Lab, saving
from satcache_eval.plots import Chart, line_chart
from satcache_eval.statistics import estimate

CITATION = 'Yang and Li, "Feature-Aware D2D Content Caching Strategy".'
POLICIES = ("fifo", "lru", "lfu", "arc", "decayed_lfu", "csvp", "linucb", "maddpg")
METRICS = ("hit_ratio", "delay_ms")
UNPUBLISHED = 'The paper says only "Zipf" of its demand, and gives no layout; levels also vary widely by seed.'


def experiments(lab: Lab) -> Findings:
    figures = {
        "capacity": lab.curves(
            "by capacity", "capacity_items", "Capacity (items)", (50, 100, 300, 800), POLICIES, METRICS
        ),
        "zipf": lab.curves(
            "by Zipf exponent", "zipf_exponent", "Zipf exponent (no unit)", (0.6, 0.82, 1.2), POLICIES, METRICS
        ),
    }

    def hits(key: str, value: float) -> Array:
        """With the other parameters as tuned."""
        name = f"csvp, {key}={value}"
        arguments: dict[str, Any] = tuned("d2d_social", "paper", "csvp") | {key: value}
        lab.specs[name] = partial(Csvp, **arguments)
        return lab.values(name, "hit_ratio")

    gains = {}
    for key, sign, values in (("alpha", "α", (0, 0.5, 1, PAPER_ALPHA)), ("xi", "ξ", (0, 0.25, 0.5, 1, 2))):
        gains[key] = {value: estimate(hits(key, value) - hits(key, 0)) for value in values}
        chart = Chart(f"Hit ratio less that at {sign} = 0, paired (%)", {"csvp": gains[key]})
        figures[key] = line_chart(f"d2d_social: by {sign}", f"{sign} (no unit)", [chart])

    lab.run(("fifo", "lru", "lfu", "csvp"), [{}], seeds=10)
    hit, delay = ({name: lab.values(name, metric, 10) for name in ("fifo", "lru", "lfu", "csvp")} for metric in METRICS)
    large = "The paper gives no size for its large caches; 800 is our choice."
    steep = "The paper gives no exponent for its steep law; 1.2 is our choice."
    claims = [
        Claim("csvp: hit ratio", 0.43, estimate(hit["csvp"]), ".1%", 0.03, UNPUBLISHED),
        Claim("csvp: delay, ms", 65, estimate(delay["csvp"]), ".1f", 3.25, UNPUBLISHED),
        Claim("lru: delay, ms", 72, estimate(delay["lru"]), ".1f", 3.6, UNPUBLISHED),
        Claim("fifo: delay, ms", 66, estimate(delay["fifo"]), ".1f", 3.3, "Under Zipf demand FIFO does not beat LRU."),
        *(
            Claim(f"{name}: hit ratio", 0.4, estimate(hit[name]), ".1%", "at most", UNPUBLISHED)
            for name in ("fifo", "lru", "lfu")
        ),
        Claim(
            "csvp at 800 items: hit ratio", 0.7, lab.mean("csvp", "hit_ratio", capacity_items=800), ".1%", 0.05, large
        ),
        Claim("csvp at 800 items: delay, ms", 40, lab.mean("csvp", "delay_ms", capacity_items=800), ".1f", 4, large),
        Claim(
            "csvp at exponent 1.2: hit ratio",
            0.78,
            lab.mean("csvp", "hit_ratio", zipf_exponent=1.2),
            ".1%",
            0.05,
            steep,
        ),
        Claim(
            "ξ from 0 to 0.5 adds hits", 0.04, gains["xi"][0.5], ".1%", 0.02, "Request counts already tell most of it."
        ),
        Claim(
            f"α from 0 to {PAPER_ALPHA} adds hits",
            0,
            gains["alpha"][PAPER_ALPHA],
            ".1%",
            "above",
            "A cache sees its misses too, so there is little to learn by exploring.",
        ),
        Claim(
            "csvp has less delay than lru",
            0.2,
            saving(delay["lru"], delay["csvp"]),
            ".1%",
            "at least",
            "The abstract's 20 to 40% does not follow from the paper's own 65 and 72 ms.",
        ),
    ]
    return Findings(figures, claims)
