"""The experiments of Li et al. on coded caching."""

import numpy as np

from satcache_env.scenarios.leo_coded.config import Config
from satcache_eval.figures.for_reports import Chart, line_chart
from satcache_eval.papers.claims import Claim, guess, tested
from satcache_eval.papers.lab import Findings, Lab, saving
from satcache_eval.statistics import Estimate, estimate, ratio

CITATION = (
    'Li, Xue and Lu, "Research on Coded Caching-Enabled Cooperative Transmission Mechanism in LEO Small Satellite '
    'Network".'
)
POLICIES = ("no_cache", "random_coded", "most_popular", "water_filling", "maddpg", "bound")
OURS = (
    "The objective is missing from our copy of the paper, so we recovered it from its equation 2 and checked it "
    "against these figures. The request rate is ours. The maddpg curves use our redesigned networks."
)
RECOVERED = guess("its cost differs from the one that we recovered.")


def experiments(lab: Lab) -> Findings:
    shares = (0.01, 0.02, 0.04, 0.06, 0.08)
    views = (1, 2, 3, 4)
    figures = {
        "capacity": lab.curves(
            "by capacity", "capacity_share", "Capacity M (share of all files)", shares, POLICIES, ["cost"]
        ),
        "zipf": lab.curves(
            "by θ",
            "zipf_exponent",
            "Zipf exponent θ (no unit)",
            (0.4, 0.7, 1, 1.3, 1.6),
            POLICIES,
            ["cost"],
            trace=None,
        ),
        "in-view": lab.curves(
            "by R (maddpg was trained at 2)", "max_in_view", "R (satellites in view)", views, POLICIES, ["cost"]
        ),
    }

    def cost(name: str, **changes: float | None) -> np.ndarray:
        return lab.values(name, "cost", 10, **changes)

    def excess(name: str, in_view: int, seeds: int | None = None) -> Estimate:
        best = lab.values("bound", "cost", seeds, max_in_view=in_view)
        return ratio(lab.values(name, "cost", seeds, max_in_view=in_view) - best, best)

    over = {name: {in_view: excess(name, in_view) for in_view in views} for name in ("water_filling", "maddpg")}
    figures["optimum"] = line_chart(
        "leo_coded: against the optimum (maddpg was trained at R = 2)",
        "R (satellites in view)",
        [Chart("Cost above the optimum (%)", over)],
    )
    overhead = {
        f"{size * 1000:g} kB files": {
            k: Estimate(Config(code="rlnc", blocks=k, file_mb=size).overhead) for k in range(2, 17)
        }
        for size in (0.01, 0.1, 1)
    }
    figures["overhead"] = line_chart(
        "leo_coded: over GF(256); exact, so no interval",
        "K (blocks)",
        [Chart("Coding overhead (%)", overhead, log=True)],
    )

    def gain(name: str = "water_filling", **changes: float | None) -> Estimate:
        return estimate(cost("most_popular", **changes) - cost(name, **changes))

    four = saving(*(cost(name, blocks=4, max_in_view=4) for name in ("most_popular", "water_filling")))
    credit = tested(f"the text credits this to random coded caching, but its own method saves {gain().mean:.1%}.")
    claims = [
        Claim(
            "caching saves, at M = 1%",
            0.39,
            estimate(1 - cost("most_popular", capacity_share=0.01)),
            ".1%",
            0.01,
            RECOVERED,
        ),
        Claim(
            "caching saves, at M = 8%",
            0.66,
            estimate(1 - cost("most_popular", capacity_share=0.08)),
            ".1%",
            0.01,
            RECOVERED,
        ),
        Claim("water_filling saves more, at M = 4%", 0.09, gain(), ".1%", 0.01, RECOVERED),
        Claim("random_coded saves more, at M = 4%", 0.09, gain("random_coded"), ".1%", 0.01, credit),
        Claim(
            "water_filling saves more, at θ = 0.4", 0.075, gain(zipf_exponent=0.4, trace=None), ".1%", 0.005, RECOVERED
        ),
        Claim(
            "water_filling saves more, at θ = 1.6", 0.027, gain(zipf_exponent=1.6, trace=None), ".1%", 0.005, RECOVERED
        ),
        Claim("water_filling costs less, at K = R = 4", 0.42, four, ".1%", 0.02, RECOVERED),
        Claim(
            "overhead at K = 7, for 10 kB files",
            0.005,
            overhead["10 kB files"][7],
            ".2%",
            "at most",
            guess("its files are larger."),
            "We chose 10 kB files and GF(256), under which the formula gives the published limit.",
            fitted=True,
        ),
        Claim(
            "water_filling is above the optimum, at R = 2", 0, excess("water_filling", 2, 10), ".1%", 0.005, RECOVERED
        ),
    ]
    return Findings(figures, claims)
