"""The runs and tables of docs/real_network.md: satellite caches against the terrestrial CDN alone, by country.

python scripts/where_it_pays.py --orbits starlink.tle --gateways gateways.csv --pops pops.csv \\
    --countries US,BR,AU --out DIR

Each run is a benchmark folder in DIR, and one that has finished is not run again. Name the countries in which the table
lists a gateway. Elsewhere, a gain would only show what the list lacks.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas

from satcache_eval import benchmark, read_results
from satcache_eval.statistics import estimate
from satcache_eval.tables.formats import aligned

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
MEANINGS = {
    "usual": "As above",
    "all-radio": "The fixed delay is all on the user's link",
    "half-rates-optimal": "Twice the load, with `routing=optimal`",
}
COUNTRIES = "countries.csv"
LEAST_SHARE = 0.001  # of the requests, below which a country's figure is too noisy to show


def run(folder: Path, policies: list[str], seeds: int, countries: list[str], jobs: int | None, settings: dict) -> None:
    """It adds a row for each of the countries and each seed, with its share of the requests and each policy's delay."""
    if not (folder / "run.json").exists():
        options: dict[str, Any] = {"preset": "starlink_full", "record": "cities", "bound": False, "progress": True}
        benchmark("leo_cdn", policies, settings=settings, seeds=seeds, jobs=jobs, out=folder, **options)
    cities = pandas.read_parquet(folder / "cities.parquet")
    cities["total_ms"] = cities["delay_ms"] * cities["requests"]
    sums = cities.groupby(["country", "seed", "policy"])[["total_ms", "requests"]].sum()
    table = (sums["total_ms"] / sums["requests"]).unstack("policy")
    requests = sums["requests"].xs(BASE, level="policy")
    table["share"] = requests / requests.groupby("seed").sum()
    table[table.index.isin(countries, level="country")].round(6).to_csv(folder / COUNTRIES)


def by_country(folder: Path) -> pandas.DataFrame:
    return pandas.read_csv(folder / COUNTRIES, index_col=["country", "seed"], keep_default_na=False)


def policy_rows(out: Path) -> list[list[str]]:
    results = read_results(out / "usual")
    rows = [["Policy", "Delay (ms)", "Gain (ms)", "Served in space", "Served at a PoP", "Signalling (GB)"]]
    for name in results.ranked():
        gain = results.difference(BASE, name).text(".1f") if name != BASE else ""
        shares = [f"{results.mean(name, metric).mean:.1%}" for metric in ("hit_ratio", "pop_hit_ratio")]
        signalling = f"{results.mean(name, 'signalling_gb').mean:,.0f}"
        rows.append([f"`{name}`", results.mean(name).text(".1f"), gain, *shares, signalling])
    return rows


def country_rows(out: Path) -> list[list[str]]:
    countries = by_country(out / "usual")
    means = countries.groupby("country").mean()
    shown = means[means["share"] >= LEAST_SHARE]
    rows = [["Country", f"`{BASE}` (ms)", f"Gain of `{REFERENCE}` (ms)", f"Gain of `{RULE}` (ms)"]]
    for country in (shown[RULE] - shown[BASE]).sort_values().index:
        by_seed = countries.loc[country]
        gains = [estimate((by_seed[BASE] - by_seed[name]).to_numpy()).text(".1f") for name in (REFERENCE, RULE)]
        rows.append([country, f"{by_seed[BASE].mean():.1f}", *gains])
    return rows


def assumption_rows(out: Path) -> list[list[str]]:
    """Every row is over the same first seeds, and so over the same hours."""
    runs = {name: read_results(out / name) for name in ("usual", *ASSUMPTIONS) if (out / name / COUNTRIES).exists()}
    seeds = min(len(results.run["seeds"]) for results in runs.values())
    rows = [["Assumption", f"`{BASE}` (ms)", "Gain (ms)", "In the United States (ms)"]]
    for name, results in runs.items():
        base_ms = results.values(BASE)[:seeds]
        gain = estimate(base_ms - results.values(RULE)[:seeds])
        states = by_country(out / name).loc["US"]
        in_the_states = estimate((states[BASE] - states[RULE]).to_numpy()[:seeds])
        rows.append([MEANINGS.get(name, name), f"{base_ms.mean():.1f}", gain.text(".1f"), in_the_states.text(".1f")])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("orbits", "gateways", "pops", "out"):
        parser.add_argument(f"--{name}", type=Path, required=True)
    parser.add_argument(
        "--countries", required=True, help="Those with a listed gateway, US among them, parted by commas."
    )
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--assumptions", nargs="+", choices=ASSUMPTIONS, default=[], help="Further runs to make.")
    parser.add_argument("--assumption-seeds", type=int, default=4, help="For each run under other assumptions.")
    parser.add_argument("--jobs", type=int)
    chosen = parser.parse_args()
    real = {"orbits": chosen.orbits, "shells": "all", "gateways": chosen.gateways, "pops": chosen.pops}

    countries = chosen.countries.split(",")
    run(chosen.out / "usual", [BASE, REFERENCE, RULE], chosen.seeds, countries, chosen.jobs, real)
    seeds = min(chosen.assumption_seeds, chosen.seeds)
    for name in chosen.assumptions:
        run(chosen.out / name, [BASE, RULE], seeds, countries, chosen.jobs, real | ASSUMPTIONS[name])
    for rows in (policy_rows, country_rows, assumption_rows):
        print(aligned(rows(chosen.out), 1), end="\n\n")


if __name__ == "__main__":
    main()
