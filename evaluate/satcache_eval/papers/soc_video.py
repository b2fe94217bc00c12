"""The experiments of Zhao et al. on the satellite ring."""

import csv

import numpy as np
from matplotlib.figure import Figure

import satcache_env
from satcache_agents import checkpoint
from satcache_eval.papers.claims import Claim
from satcache_eval.papers.lab import Findings, Lab, saving
from satcache_eval.plots import AXIS_LABELS, Chart, line_chart
from satcache_eval.statistics import Estimate, estimate

CITATION = 'Zhao, Ran, Luo and Chen, "Towards Coverage-Aware Cooperative Video Caching in LEO Satellite Networks".'
POLICIES = ("fifo", "lru", "lfu", "esm", "partitioned", "maddpg", "bound")
METRICS = ("delay_ms", "hit_ratio")
PUBLISHED = {"fifo": (0.45, 1739), "lru": (0.46, 1722), "lfu": (0.42, 1757), "esm": (0.56, 1533), "maddpg": (0.6, 1515)}
REASONS = {
    "lfu": "The paper's LFU probably never resets its counts; ours counts only while an item is cached.",
    "esm": "ESM is described only in outline, and our reading of it is tuned.",
    "maddpg": "The link rates are not published, and under ours even the bound is slower than this.",
}
UNPUBLISHED = "The paper gives no link rates, slot length or request rate."


def experiments(lab: Lab) -> Findings:
    lab.run(POLICIES, [{}], seeds=10)
    hits, delays = ({name: lab.values(name, metric, 10) for name in POLICIES} for metric in METRICS[::-1])
    claims = []
    for name, (hit_ratio, delay_ms) in PUBLISHED.items():
        reason = REASONS.get(name, UNPUBLISHED)
        claims.append(Claim(f"{name}: hit ratio", hit_ratio, estimate(hits[name]), ".1%", 0.03, reason))
        claims.append(Claim(f"{name}: delay, ms", delay_ms, estimate(delays[name]), ",.0f", 0.03 * delay_ms, reason))
    lead = estimate(hits["maddpg"] - hits["esm"])
    claims += [
        Claim(
            "maddpg has less delay than lru", 0.12, saving(delays["lru"], delays["maddpg"]), ".1%", 0.03, UNPUBLISHED
        ),
        Claim(
            "maddpg has less delay than esm",
            0.012,
            saving(delays["esm"], delays["maddpg"]),
            ".1%",
            0.005,
            REASONS["esm"],
        ),
        Claim("maddpg hits more than esm", 0.04, lead, ".1%", 0.02, REASONS["esm"]),
    ]

    by_policy = []
    for column, (metric, values) in enumerate((("hit_ratio", hits), ("delay_ms", delays))):
        ours = {name: estimate(values[name]) for name in POLICIES}
        theirs = {name: Estimate(figures[column]) for name, figures in PUBLISHED.items()}
        by_policy.append(Chart(AXIS_LABELS[metric], {"SatCache": ours, "published": theirs}))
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
