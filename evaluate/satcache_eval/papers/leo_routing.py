"""The experiments of Tang et al. on routing."""

from satcache_agents import Array, Policy, View
from satcache_eval.figures.for_reports import AXIS_LABELS, Chart, line_chart
from satcache_eval.papers.claims import Claim, guess, tested
from satcache_eval.papers.lab import SEEDS, Findings, Lab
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
SAVED_GB = {5: 6.42, 10: 11.27, 15: 14.60, 20: 17.04, 25: 19.20}  # Table II again
OURS = (
    "The paper does not give the ground station's place and links, the phasing, or how caches fill. They are ours, and "
    "were calibrated on Table II's traffic. The queueing delay is ours too, and unless a trace is given, synthetic "
    "demand stands in for MovieLens 100K."
)
CALIBRATED = "The station, the phasing and the filling of caches were calibrated on this table."
OUR_CR = "Our cr skips a cache that is further than the ground."


class PublishedCr(Policy):
    """CR as the paper words it: the nearest cache that was listed with the item, even one further than the ground."""

    def act(self, view: View) -> Array:
        saved = view.infos["saved_ms"]
        return (view.feature("listed") * (saved - saved.min(axis=1, keepdims=True) + 1)).argmax(axis=1)


class OcrForTraffic(Policy):
    """A miss wastes time but hardly any bytes, so an OCR that aimed at traffic would take it as free."""

    def act(self, view: View) -> Array:
        return (view.feature("predicted") * view.infos["saved_ms"]).argmax(axis=1)


def experiments(lab: Lab) -> Findings:
    """In a quick run the curves use shorter episodes. The claims always use whole ones."""
    short = {"requests": min(QUICK_REQUESTS, lab.task().world().plan.requests)} if lab.quick else {}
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

    lab.run(["ocr"], [{"caches": caches} for caches in OCR_TRAFFIC_GB], SEEDS)
    ours = {caches: lab.mean("ocr", "traffic_gb", SEEDS, caches=caches) for caches in OCR_TRAFFIC_GB}
    published = {caches: Estimate(gb) for caches, gb in ({0: SPFR_TRAFFIC_GB} | OCR_TRAFFIC_GB).items()}
    lines = {"SatCache": {0: lab.mean("spfr", "traffic_gb", SEEDS)} | ours, "published": published}
    label = "Caches under OCR (satellites; 0 is SPFR)"
    figures["table-2"] = line_chart("leo_routing: Table II", label, [Chart(AXIS_LABELS["traffic_gb"], lines)])
    lab.specs |= {"published cr": PublishedCr, "ocr for traffic": OcrForTraffic}
    return Findings(figures, _table_claims(lab) + _rival_claims(lab))


def _table_claims(lab: Lab) -> list[Claim]:
    def traffic(name: str, **changes: object) -> Array:
        return lab.values(name, "traffic_gb", SEEDS, **changes)

    spfr = traffic("spfr")
    fitted = (guess("its stations or caches stand elsewhere."), CALIBRATED, True)
    claims = [Claim("spfr: traffic, GB", SPFR_TRAFFIC_GB, estimate(spfr), ".2f", 0.05 * SPFR_TRAFFIC_GB, *fitted)]
    for caches, gb in OCR_TRAFFIC_GB.items():
        used = estimate(traffic("ocr", caches=caches))
        claims.append(Claim(f"ocr, {caches} caches: traffic, GB", gb, used, ".2f", 0.05 * gb, *fitted))
    variants = traffic("ocr for traffic"), traffic("ocr", on_path_hits=True), traffic("bound")
    free, on_path, ideal = ((spfr - used).mean() for used in variants)
    why = tested(
        f"with 10 caches, OCR saves {free:.2f} GB if it takes a miss as free, and {on_path:.2f} GB if caches on the "
        f"way to the ground may answer; the ideal saves {ideal:.2f} GB. The paper settles neither choice. That its "
        "real demand explains the rest is a guess."
    )
    for caches, gb in SAVED_GB.items():
        saved = estimate(spfr - traffic("ocr", caches=caches))
        reason = why if caches == 10 else guess("as with 10 caches.")
        claims.append(Claim(f"ocr, {caches} caches: saved traffic, GB", gb, saved, ".2f", 0.05 * gb, reason))
    return claims


def _rival_claims(lab: Lab) -> list[Claim]:
    def over_ocr(name: str, metric: str) -> Estimate:
        return estimate(lab.values(name, metric, SEEDS) - lab.values("ocr", metric, SEEDS))

    lab.run(["cr", "published cr", "ncpca"], [{}], SEEDS)
    accuracy = {name: lab.values(name, "probe_accuracy", SEEDS) for name in ("ocr", "cr")}
    lead = estimate(accuracy["ocr"] - accuracy["cr"])
    small = estimate(lab.values("cr", "delay_ms", SEEDS, capacity_items=10) - lab.values("spfr", "delay_ms", SEEDS))
    gambles = guess("OCR rightly probes near caches on poor odds, and how often depends on unpublished delays.")
    literal = over_ocr("published cr", "traffic_gb")
    stronger = tested(f"our cr is stronger than the paper's, against which the difference is {literal.mean:+.2f} GB.")
    outline = (
        guess("its NCPCA differs from ours."),
        "Our reading of NCPCA, which the paper gives only in outline, tuned.",
    )
    return [
        Claim("ocr's accuracy at T = 2,000 s", 0.95, estimate(accuracy["ocr"]), ".1%", "at least", gambles),
        Claim("ocr is more accurate than cr", 0, lead, ".1%", "above", gambles, OUR_CR),
        Claim("ocr uses less traffic than cr, GB", 0, over_ocr("cr", "traffic_gb"), ".2f", "above", stronger, OUR_CR),
        Claim(
            "ocr uses less traffic than the paper's CR, GB", 0, literal, ".2f", "above", guess("its demand differs.")
        ),
        Claim("ocr has less delay than ncpca, ms", 0, over_ocr("ncpca", "delay_ms"), ".1f", "above", *outline),
        Claim(
            "with 10-item caches cr has more delay than spfr, ms",
            0,
            small,
            ".1f",
            "above",
            guess("our cr is stronger."),
            OUR_CR,
        ),
    ]
