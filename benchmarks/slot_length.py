"""How much slots of 15 s, in place of 60, change the delay on leo_cdn's preset `day`, with the same constants.

python benchmarks/slot_length.py [--seeds N] [--policies NAME ...]

A seed has the same orbits, outages, crowds and catalogue at both lengths. Only its single requests differ.
"""

import argparse

from satcache_eval import benchmark

SHORT = {"slot_s": 15, "requests_per_slot": 1500, "max_cycles": 8640}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--policies", nargs="+", default=["lru", "second_hit", "tuned_rule"])
    parser.add_argument("--jobs", type=int)
    chosen = parser.parse_args()
    usual, short = (
        benchmark(
            "leo_cdn",
            chosen.policies,
            preset="day",
            settings=settings,
            seeds=chosen.seeds,
            jobs=chosen.jobs,
            bound=False,
        )
        for settings in ({}, SHORT)
    )
    for name in chosen.policies:
        by_seed = ", ".join(f"{change:+.1%}" for change in short.values(name) / usual.values(name) - 1)
        print(f"{name:<16}{by_seed}; {short.values(name).sum() / usual.values(name).sum() - 1:+.1%}")


if __name__ == "__main__":
    main()
