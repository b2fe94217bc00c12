"""Tune every baseline that has parameters, and store the results among the constants that ship in the package.

python benchmarks/tune.py SCENARIO [--presets NAME ...] [--policies NAME ...] [--help for more]

This is for SatCache's own baselines. For anything else, use `satcache tune`.
"""

import argparse
import json

from satcache_agents.registry import BASELINES, TUNED_FILE, names_for
from satcache_env.provenance import write_json
from satcache_env.registry import find
from satcache_train.tuning import tune


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--presets", nargs="+")
    parser.add_argument("--policies", nargs="+")
    parser.add_argument("--constants", nargs="+", help="Tune these alone, and keep the others as they are.")
    parser.add_argument(
        "--set", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="Tune on a cheaper world."
    )
    parser.add_argument("--generations", type=int, default=20)
    parser.add_argument("--episodes", type=int, help="For each candidate.")
    parser.add_argument("--jobs", type=int)
    chosen = parser.parse_args()
    scenario = chosen.scenario
    settings = dict(pair.split("=", 1) for pair in chosen.set)
    for preset in chosen.presets or find(scenario).presets:
        for name in chosen.policies or names_for(BASELINES, scenario):
            kind = BASELINES[name].load(scenario)
            if kind.grid or kind.constants:
                only = chosen.constants if kind.constants and chosen.constants else ()
                tuned = tune(
                    scenario,
                    name,
                    preset=preset,
                    settings=settings,
                    generations=chosen.generations,
                    episodes=chosen.episodes,
                    only=only,
                    jobs=chosen.jobs,
                    progress=True,
                )
                print(f"{preset} {name}: {tuned.arguments} gives {tuned.score:.3f}", flush=True)
                table = json.loads(TUNED_FILE.read_text())
                table.setdefault(scenario, {}).setdefault(preset, {})[name] = tuned.arguments
                write_json(TUNED_FILE, table)


if __name__ == "__main__":
    main()
