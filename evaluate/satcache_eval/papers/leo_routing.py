"""The experiments of Tang et al. on routing."""

from satcache_eval.papers.claims import Claim
from satcache_eval.papers.lab import Findings, Lab
from satcache_eval.plots import AXIS_LABELS, Chart, line_chart
from satcache_eval.statistics import Estimate, estimate

CITATION = (
    'Tang, Li, Zhang, Chen, Xue, Sun and Lu, "Opportunistic Content-Aware Routing in Satellite-Terrestrial '
    'Integrated Networks".'
)
POLICIES = ("spfr", "cr", "ocr", "ncpca", "dqn", "bound")
METRICS = ("delay_ms", "traffic_gb")
OCR_TRAFFIC_GB = {5: 77.852, 10: 73.062, 15: 69.732, 20: 67.292, 25: 65.132}  # Table II, by caches
SPFR_TRAFFIC_GB = 84.332
QUICK_REQUESTS = 25_000
UNPUBLISHED = "The paper does not give the ground station's place, the phasing, or where the caches are."


def experiments(lab: Lab) -> Findings:
    """In a quick run the curves use shorter episodes. The claims always use whole ones."""
    short = {"requests": min(QUICK_REQUESTS, lab.task().world().plan.requests)} if lab.quick else {}  # type: ignore[attr-defined]
    suffix = f" ({short['requests']:,} requests)" if short else ""
    zipf = short | {"trace": None, "zipf_shift": 0}
    oneweb = short | {"preset": "oneweb", "orbits": None}
    curves = {
        "period": ("table_period_s", "Time between tables (s)", (1000, 2000, 4000, 8000), short),
        "caches": ("caches", "Caches (satellites)", tuple(OCR_TRAFFIC_GB), short),
        "capacity": ("capacity_items", "Capacity (items)", (10, 25, 50, 100), short),
        "zipf": ("zipf_exponent", "Zipf exponent (no unit)", (0.6, 0.8, 1.0, 1.2), zipf),
        "oneweb": ("caches", "Caches on OneWeb's 648 (satellites)", (5, 15, 25), oneweb),
    }
    figures = {}
    for name, (key, label, xs, fixed) in curves.items():
        metrics = ("delay_ms", "probe_accuracy") if name == "period" else METRICS
        figures[name] = lab.curves(
            ("on OneWeb" if name == "oneweb" else f"by {name}") + suffix, key, label, xs, POLICIES, metrics, **fixed
        )

    lab.run(["ocr"], [{"caches": caches} for caches in OCR_TRAFFIC_GB])
    ocr = {caches: lab.mean("ocr", "traffic_gb", caches=caches) for caches in OCR_TRAFFIC_GB}
    spfr = lab.mean("spfr", "traffic_gb")
    published = {caches: Estimate(gb) for caches, gb in ({0: SPFR_TRAFFIC_GB} | OCR_TRAFFIC_GB).items()}
    table = Chart(AXIS_LABELS["traffic_gb"], {"SatCache": {0: spfr} | ocr, "published": published})
    figures["table-2"] = line_chart("leo_routing: Table II", "Caches under OCR (satellites; 0 is SPFR)", [table])

    claims = [Claim("spfr: traffic, GB", SPFR_TRAFFIC_GB, spfr, ".2f", 0.05 * SPFR_TRAFFIC_GB, UNPUBLISHED)]
    for caches, gb in OCR_TRAFFIC_GB.items():
        signalling = lab.mean("ocr", "signalling_gb", caches=caches)
        claims.append(Claim(f"ocr, {caches} caches: traffic, GB", gb, ocr[caches], ".2f", 0.05 * gb, UNPUBLISHED))
        reason = "The episode is not 500,000 s long."
        claims.append(
            Claim(f"ocr, {caches} caches: signalling, GB", caches / 20, signalling, ".4f", caches / 2000, reason)
        )
    lab.run(["cr", "ncpca"], [{}])
    accuracy = {name: lab.values(name, "probe_accuracy") for name in ("ocr", "cr")}
    small = lab.values("cr", "delay_ms", capacity_items=10) - lab.values("spfr", "delay_ms")
    lead = lab.values("ncpca", "delay_ms") - lab.values("ocr", "delay_ms")
    gambles = "OCR rightly probes near caches on poor odds, and how often depends on delays that are not published."
    claims += [
        Claim("ocr's accuracy at T = 2,000 s", 0.95, estimate(accuracy["ocr"]), ".1%", "at least", gambles),
        Claim("ocr is more accurate than cr", 0, estimate(accuracy["ocr"] - accuracy["cr"]), ".1%", "above", gambles),
        Claim(
            "ocr has less delay than ncpca, ms",
            0,
            estimate(lead),
            ".1f",
            "above",
            "NCPCA is described only in outline.",
        ),
        Claim(
            "with 10-item caches cr has more delay than spfr, ms",
            0,
            estimate(small),
            ".1f",
            "above",
            "Our CR probes no cache that is further than the ground, and knows its own.",
        ),
    ]
    return Findings(figures, claims)
