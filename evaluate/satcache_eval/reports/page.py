"""report.html: one page that needs no other file."""

import base64

from matplotlib.figure import Figure

from satcache_agents import BASELINES
from satcache_eval.figures.for_papers import saved
from satcache_eval.figures.for_reports import overview
from satcache_eval.reports.templates import render_page
from satcache_eval.results.files import Results
from satcache_eval.results.scores import BOUND
from satcache_eval.tables.summary import FEW_SEEDS, form, summarise, title


def report(results: Results) -> str:
    names = results.ranked()
    return render_page(
        "report.html",
        title=title(results),
        run=results.run,
        summary=summarise(results),
        figure=as_png(overview(results)),
        pairs={name: _against_others(results, name) for name in names if name not in (*BASELINES, BOUND)},
        metrics=results.metrics,
        figures=[[name, *(results.mean(name, key).text(form(key)) for key in results.metrics)] for name in names],
    )


def _against_others(results: Results, name: str) -> list[list[str]]:
    rows = []
    for other in results.ranked():
        if other != name:
            difference = results.difference(name, other)
            verdict = "better" if difference.high < 0 else "worse" if difference.low > 0 else "no clear difference"
            if len(results.run["seeds"]) < FEW_SEEDS:
                verdict = "too few seeds to say"
            rows.append([other, verdict, difference.text("+" + form(results.run["objective"]))])
    return rows


def saved_as(figure: Figure, kind: str) -> bytes:
    return saved(figure, f".{kind}", dpi=150)


def as_png(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(saved_as(figure, "png")).decode()
