"""The runs and tables of docs/where_it_pays.md: satellite caches against the terrestrial CDN alone, by country.

python benchmarks/where_it_pays.py --orbits starlink.tle --gateways gateways.csv --pops pops.csv \\
    --countries US,BR,AU --out DIR

Each run is a benchmark folder in DIR, and one that has finished is not run again. Name the countries in which the table
lists a gateway. Elsewhere, a gain would only show what the list lacks.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas

from satcache_eval import Results, benchmark, read_results
from satcache_eval.statistics import estimate

BASE = "no_cache"
REFERENCE = "second_hit"
RULE = "tuned_rule"
HALF_RATES = {"gateway_gbps": 200, "link_gbps": 100}
QUARTER_RATES = {"gateway_gbps": 100, "link_gbps": 50}
OPTIMAL = {"routing": "optimal"}  # under load, a poor routing would pass for a gain from caching
ASSUMPTIONS: dict[str, dict[str, Any]] = {
    "whole-day": {"max_cycles": 900, "warmup_share": 0.2},
    "all-radio": {"radio_ms": 18.2, "feeder_ms": 0},
    "all-feeder": {"radio_ms": 0, "feeder_ms": 18.2},
    "perfect-cdn": {"origin_ms": 0},
    "optimal": OPTIMAL,
    "half-rates-optimal": HALF_RATES | OPTIMAL,
    "quarter-rates-optimal": QUARTER_RATES | OPTIMAL,
}
LEAST_SHARE = 0.001  # of the requests, below which a country's figure is too noisy to show


def run(folder: Path, policies: list[str], seeds: int, jobs: int | None, settings: dict) -> Results:
    if (folder / "run.json").exists():
        return read_results(folder)
    return benchmark(
        "leo_cdn",
        policies,
        preset="starlink_full",
        settings=settings,
        seeds=seeds,
        jobs=jobs,
        out=folder,
        record="cities",
        bound=False,
        progress=True,
    )


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def print_policies(results: Results) -> None:
    print_row("Policy", "Delay (ms)", "Gain (ms)", "Served in space", "Served at a PoP", "Signalling (GB)")
    for name in results.ranked():
        shares = (f"{results.mean(name, metric).mean:.1%}" for metric in ("hit_ratio", "pop_hit_ratio"))
        gain = results.difference(BASE, name).text(".1f")
        print_row(
            name, results.mean(name).text(".1f"), gain, *shares, f"{results.mean(name, 'signalling_gb').mean:,.0f}"
        )


def by_country(results: Results) -> pandas.DataFrame:
    """A row for each country and seed, with its requests and each policy's mean delay."""
    cities = pandas.read_parquet(f"{results.folder}/cities.parquet")
    cities["total_ms"] = cities["delay_ms"] * cities["requests"]
    sums = cities.groupby(["country", "seed", "policy"])[["total_ms", "requests"]].sum()
    countries = (sums["total_ms"] / sums["requests"]).unstack("policy")
    countries["requests"] = sums["requests"].xs(BASE, level="policy")
    countries["gain"] = countries[BASE] - countries[RULE]
    return countries


def print_countries(results: Results, listed: list[str]) -> None:
    countries = by_country(results)
    means = countries.groupby("country").mean()
    means["share"] = means["requests"] / means["requests"].sum()
    ranked = means[means.index.isin(listed) & (means["share"] >= LEAST_SHARE)].sort_values("gain", ascending=False)
    print_row("Country", "Share of requests", f"{BASE} (ms)", f"Gain of {REFERENCE} (ms)", f"Gain of {RULE} (ms)")
    for country, row in ranked.iterrows():
        by_seed = countries.loc[country]
        gains = (estimate((by_seed[BASE] - by_seed[name]).to_numpy()).text(".1f") for name in (REFERENCE, RULE))
        print_row(country, f"{row['share']:.1%}", f"{row[BASE]:.1f}", *gains)
    print(f"\nThe median gain of these {len(ranked)} countries is {ranked['gain'].median():.1f} ms.")


def print_assumptions(runs: dict[str, Results], seeds: int) -> None:
    """Every row is over the same first seeds, and so over the same hours."""
    print_row("Run", f"{BASE} (ms)", "Gain (ms)", "In the US (ms)", "Dropped")
    for name, results in runs.items():
        base_ms = results.values(BASE)[:seeds]
        gains_ms = base_ms - results.values(RULE)[:seeds]
        countries = by_country(results)["gain"]
        print_row(
            name,
            f"{base_ms.mean():.1f}",
            estimate(gains_ms).text(".1f"),
            estimate(countries["US"].to_numpy()[:seeds]).text(".1f"),
            f"{results.values(BASE, 'dropped_share')[:seeds].mean():.2%}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("orbits", "gateways", "pops", "out"):
        parser.add_argument(f"--{name}", type=Path, required=True)
    parser.add_argument("--countries", required=True, help="Those with a listed gateway, parted by commas.")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--assumptions", nargs="+", choices=ASSUMPTIONS, default=[], help="Further runs to make.")
    parser.add_argument("--assumption-seeds", type=int, default=4, help="For each run under other assumptions.")
    parser.add_argument("--jobs", type=int)
    chosen = parser.parse_args()
    real = {"orbits": chosen.orbits, "shells": "all", "gateways": chosen.gateways, "pops": chosen.pops}

    usual = run(chosen.out / "usual", [BASE, REFERENCE, RULE], chosen.seeds, chosen.jobs, real)
    print_policies(usual)
    print_countries(usual, chosen.countries.split(","))
    runs = {"usual": usual}
    seeds = min(chosen.assumption_seeds, chosen.seeds)
    for name in chosen.assumptions:
        runs[name] = run(chosen.out / name, [BASE, RULE], seeds, chosen.jobs, real | ASSUMPTIONS[name])
    print_assumptions(runs, seeds)


if __name__ == "__main__":
    main()
