"""The time and memory of leo_cdn's presets `starlink_full` and `day`. Linux only."""

import sys

from leo_cdn_speed import stepping
from memory import resident_mb
from peer import Turns, peak_gb

import satcache_env
from satcache_eval import prepare, rollout

DAYS = 4


def step_for_each_satellite() -> None:
    presets = "starlink", "starlink_full"
    small, full = (len(satcache_env.task("leo_cdn", preset).world().contract.agents) for preset in presets)
    times = Turns({preset: stepping(preset) for preset in presets}, rounds=7)
    ratio = times.ratio("starlink_full", "starlink") * small / full
    print(f"For each of its {full:,} satellites, a step of starlink_full takes {ratio:.2f} of one of starlink.")
    episode = "import satcache_env as e, satcache_eval as v; "
    episode += "v.rollout(*v.prepare(e.task('leo_cdn', 'starlink_full'), 'tuned_rule'), 0)"
    print(f"An episode takes {peak_gb([sys.executable, '-c', episode]):.2f} GB.", flush=True)


def memory_over_days() -> None:
    """With no new items, which each take a row of the tables."""
    task = satcache_env.task("leo_cdn", "day", max_cycles=1440 * DAYS, new_items_per_hour=0)
    sizes_mb = []
    rollout(*prepare(task, "tuned_rule"), 0, lambda _: sizes_mb.append(resident_mb()))
    first_mb = sizes_mb[1440]
    print(
        f"After {DAYS} days, day takes {sizes_mb[-1] / first_mb:.3f} times the {first_mb:.0f} MB after one.", flush=True
    )


if __name__ == "__main__":
    memory_over_days()  # first, while this process holds nothing else
    step_for_each_satellite()
