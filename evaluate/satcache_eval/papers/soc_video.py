"""The experiments of Zhao et al. on the satellite ring."""

import csv
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import satcache_env
from satcache_agents import PolicySpec, checkpoint
from satcache_agents.baselines.simple import DecayedLfu
from satcache_env.core.seeds import derived_seed
from satcache_eval.figures.for_reports import AXIS_LABELS, Chart, line_chart
from satcache_eval.papers.claims import Claim, guess, tested
from satcache_eval.papers.lab import SEEDS, Findings, Lab, saving
from satcache_eval.statistics import Estimate, estimate

CITATION = 'Zhao, Ran, Luo and Chen, "Towards Coverage-Aware Cooperative Video Caching in LEO Satellite Networks".'
POLICIES = ("fifo", "lru", "lfu", "esm", "partitioned", "maddpg", "bound")
METRICS = ("delay_ms", "hit_ratio")
PUBLISHED = {"fifo": (0.45, 1739), "lru": (0.46, 1722), "lfu": (0.42, 1757), "esm": (0.56, 1533), "maddpg": (0.6, 1515)}
OURS = (
    "The paper gives no link rates, slot length, request rate or regional laws. They are ours, and were calibrated on "
    "LRU's hit ratio and delay. The maddpg rows use our redesigned networks; maddpg_flat has the paper's."
)
CALIBRATED = "Link rates and demand were calibrated on this figure."
REDESIGNED = "Our actor and critic, not the paper's networks."
OUTLINE = "Our reading of ESM, which the paper gives only in outline, tuned."
FLAT_EPISODES = 3


def experiments(lab: Lab) -> Findings:
    lab.specs |= {"lfu, never reset": partial(DecayedLfu, half_life_slots=1e12), "maddpg_flat": _trained_flat(lab)}
    names = (*POLICIES, "random", *lab.specs)
    lab.run(names, [{}], SEEDS)
    hits, delays = ({name: lab.values(name, metric, SEEDS) for name in names} for metric in METRICS[::-1])
    never_reset = hits["lfu, never reset"].mean()
    lfu = tested(f"ours counts only while an item is cached, and an LFU that never resets hits {never_reset:.1%}.")
    esm = guess("its ESM is weaker than ours.")
    rates = guess("its link rates differ from ours.")
    bound = delays["bound"].mean()
    if bound > PUBLISHED["maddpg"][1]:
        rates = tested(f"under our link rates even the bound, {bound:,.0f} ms, is slower than the published figure.")
    flat = tested(f"it is {estimate(delays['maddpg_flat'] - delays['random']).text('+.1f')} ms from random scores.")
    budget = (
        f"Trained here for {FLAT_EPISODES * lab.task().world().max_cycles:,} steps; the paper trains for 500 episodes."
    )
    ours = {"lru": CALIBRATED, "esm": OUTLINE, "maddpg": REDESIGNED, "maddpg_flat": budget}
    claims = []
    for name, (hit_ratio, delay_ms) in (PUBLISHED | {"maddpg_flat": PUBLISHED["maddpg"]}).items():
        rest = {"lfu": lfu, "esm": esm, "maddpg_flat": flat}.get(name, rates), ours.get(name, ""), name == "lru"
        claims.append(Claim(f"{name}: hit ratio", hit_ratio, estimate(hits[name]), ".1%", 0.03, *rest))
        claims.append(Claim(f"{name}: delay, ms", delay_ms, estimate(delays[name]), ",.0f", 0.03 * delay_ms, *rest))
    lead = estimate(hits["maddpg"] - hits["esm"])
    both = f"{REDESIGNED} {OUTLINE}"
    less = {name: saving(delays[name], delays["maddpg"]) for name in ("lru", "esm")}
    claims += [
        Claim("maddpg has less delay than lru", 0.12, less["lru"], ".1%", 0.03, rates, REDESIGNED),
        Claim("maddpg has less delay than esm", 0.012, less["esm"], ".1%", 0.005, esm, both),
        Claim("maddpg hits more than esm", 0.04, lead, ".1%", 0.02, esm, both),
    ]

    by_policy = []
    for column, (metric, values) in enumerate((("hit_ratio", hits), ("delay_ms", delays))):
        found = {name: estimate(values[name]) for name in (*POLICIES, "maddpg_flat")}
        theirs = {name: Estimate(figures[column]) for name, figures in PUBLISHED.items()}
        by_policy.append(Chart(AXIS_LABELS[metric], {"SatCache": found, "published": theirs}))
    videos = (10_000, 20_000, 30_000) if lab.quick else (10_000, 15_000, 20_000, 25_000, 30_000)
    figures = {
        "learning": _learning_curve(),
        "policies": line_chart("soc_video: by policy", "Policy", by_policy[::-1], joined=False),
        "capacity": lab.curves(
            "by capacity", "capacity_mb", "Capacity (MB)", (100, 200, 300, 400, 500), POLICIES, METRICS
        ),
        "catalogue": lab.curves("by catalogue", "videos", "Catalogue (videos)", videos, POLICIES, METRICS, trace=None),
    }
    return Findings(figures, claims)


def _trained_flat(lab: Lab) -> PolicySpec:
    """MADDPG with the published networks, which are too large to ship, and so are trained afresh."""
    import torch

    from satcache_agents.learners.maddpg_flat import FlatConfig, FlatMaddpg

    world = lab.task().world()
    rng = np.random.default_rng(derived_seed("policy", 0))
    config = FlatConfig(steps=FLAT_EPISODES * world.max_cycles)
    world.reset(derived_seed("training", 0, 0))
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(derived_seed("policy", 0))
        learner = FlatMaddpg(world, config, torch.device("cpu"))
    torch.set_flush_denormal(True)  # as in all training: saturated scores give denormal gradients, which are slow
    try:
        for step in range(config.steps):
            if world.done:
                world.reset()
            learner.learn(world, rng, step / config.steps)
    finally:
        torch.set_flush_denormal(False)
    return partial(FlatMaddpg.policy_from, config=config, weights=learner.weights())


def _learning_curve() -> Figure:
    """From the logs that ship with the `default` checkpoint, one for each training seed."""
    folder = checkpoint.shipped("maddpg", satcache_env.task("soc_video").world().contract)
    assert folder
    logs = [list(csv.DictReader(path.read_text().splitlines())) for path in sorted(folder.glob("log*.csv"))]
    charts = []
    for metric in METRICS:
        line = {
            int(rows[0]["step"]): estimate(np.array([float(row[metric]) for row in rows]))
            for rows in zip(*logs, strict=True)
        }
        charts.append(Chart(AXIS_LABELS[metric], {"maddpg": line}))
    return line_chart(f"soc_video default: validation over {len(logs)} training seeds", "Training (steps)", charts)
