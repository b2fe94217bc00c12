"""The experiments of Yang and Li on feature-aware caching."""

from functools import partial
from typing import Any

from satcache_agents.baselines.csvp import Csvp
from satcache_agents.registry import tuned
from satcache_env.core.arrays import Array
from satcache_eval.figures.for_reports import Chart, line_chart
from satcache_eval.papers.claims import Claim, guess, tested
from satcache_eval.papers.lab import SEEDS, Findings, Lab, saving
from satcache_eval.statistics import Estimate, estimate

CITATION = 'Yang and Li, "Feature-Aware D2D Content Caching Strategy".'
POLICIES = ("fifo", "lru", "lfu", "arc", "decayed_lfu", "csvp", "linucb", "maddpg")
METRICS = ("hit_ratio", "delay_ms")
OURS = (
    'The paper says only "Zipf" of its demand, and gives no layout, request rate or scale for its features. Tastes, '
    "ageing, the social boost and the layout are ours, and the Zipf exponent was calibrated on LRU's delay."
)
UNPUBLISHED = guess("its demand differs from ours.")


def experiments(lab: Lab) -> Findings:
    figures = {
        "capacity": lab.curves(
            "by capacity", "capacity_items", "Capacity (items)", (50, 100, 300, 800), POLICIES, METRICS
        ),
        "zipf": lab.curves(
            "by Zipf exponent", "zipf_exponent", "Zipf exponent (no unit)", (0.6, 0.82, 1.2), POLICIES, METRICS
        ),
    }

    def hits(key: str, value: float, seeds: int | None) -> Array:
        """With the other parameters as tuned."""
        name = f"csvp, {key}={value}"
        arguments: dict[str, Any] = tuned("d2d_social", "paper", "csvp") | {key: value}
        lab.specs[name] = partial(Csvp, **arguments)
        return lab.values(name, "hit_ratio", seeds)

    def gain(key: str, value: float, seeds: int | None = None) -> Estimate:
        return estimate(hits(key, value, seeds) - hits(key, 0, seeds))

    for key, sign, values in (("alpha", "α", (0, 0.5, 1, 2)), ("xi", "ξ", (0, 0.25, 0.5, 1, 2))):
        gains = {value: gain(key, value) for value in values}
        chart = Chart(f"Hit ratio less that at {sign} = 0, paired (%)", {"csvp": gains})
        figures[key] = line_chart(f"d2d_social: by {sign}", f"{sign} (no unit)", [chart])

    lab.run(("fifo", "lru", "lfu", "csvp"), [{}], seeds=10)
    hit, delay = ({name: lab.values(name, metric, 10) for name in ("fifo", "lru", "lfu", "csvp")} for metric in METRICS)
    large = UNPUBLISHED, "The paper gives no size for its large caches; we chose 800 to match the hit ratio."
    steep = UNPUBLISHED, "The paper gives no exponent for its steep law; we chose 1.2 to match.", True
    calibrated = UNPUBLISHED, "The Zipf exponent was calibrated on this figure.", True
    order = estimate(delay["fifo"] - delay["lru"]).text("+.1f")
    fifo = tested(f"here FIFO's delay less LRU's is {order} ms, where the paper has FIFO 6 ms quicker.")
    at_800 = {metric: lab.mean("csvp", metric, SEEDS, capacity_items=800) for metric in METRICS}
    claims = [
        Claim("csvp: hit ratio", 0.43, estimate(hit["csvp"]), ".1%", 0.03, UNPUBLISHED),
        Claim("csvp: delay, ms", 65, estimate(delay["csvp"]), ".1f", 3.25, UNPUBLISHED),
        Claim("lru: delay, ms", 72, estimate(delay["lru"]), ".1f", 3.6, *calibrated),
        Claim("fifo: delay, ms", 66, estimate(delay["fifo"]), ".1f", 3.3, fifo),
        *(
            Claim(f"{name}: hit ratio", 0.4, estimate(hit[name]), ".1%", "at most", UNPUBLISHED)
            for name in ("fifo", "lru", "lfu")
        ),
        Claim("csvp at 800 items: hit ratio", 0.7, at_800["hit_ratio"], ".1%", 0.05, *large, True),
        Claim("csvp at 800 items: delay, ms", 40, at_800["delay_ms"], ".1f", 4, *large),
        Claim(
            "csvp at exponent 1.2: hit ratio",
            0.78,
            lab.mean("csvp", "hit_ratio", SEEDS, zipf_exponent=1.2),
            ".1%",
            0.05,
            *steep,
        ),
        Claim(
            "ξ from 0 to 0.5 adds hits",
            0.04,
            gain("xi", 0.5, SEEDS),
            ".1%",
            0.02,
            guess("request counts already tell most of it."),
        ),
        Claim(
            "raising α adds hits",
            0,
            gain("alpha", 1, SEEDS),
            ".1%",
            "above",
            guess("a cache sees its misses too, so there is little to learn by exploring."),
            "From 0 to 1. The text names no values of α.",
        ),
        Claim(
            "csvp has less delay than lru",
            0.2,
            saving(delay["lru"], delay["csvp"]),
            ".1%",
            "at least",
            tested("the paper's own 65 and 72 ms give 10%, not the 20 to 40% of its abstract."),
        ),
    ]
    return Findings(figures, claims)
