"""The manual's commands and snippets run, its links lead somewhere, and its generated tables are current."""

import re
import runpy
import shlex
import sys

import pytest
from helpers import ROOT

from satcache_eval import read_results


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/environments.md", "docs/extending.md", "docs/analysis.md"])
def test_the_python_snippets_run(page, tmp_path, monkeypatch, registries):
    monkeypatch.chdir(tmp_path)
    assert blocks(page, "python")
    for code in blocks(page, "python"):
        exec(code, {"__name__": "snippet"})


@pytest.mark.slow
def test_the_readmes_commands_run(cli, tmp_path):
    """Each at the smallest size, which is added to what the README gives."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    smaller = {
        "train": "--preset tiny --steps 5",
        "benchmark": "--preset tiny --seeds 2 --jobs 1",
        "explain": "--preset tiny --seeds 2 --jobs 1",
        "render": "--frames 1",
    }
    commands = [
        shlex.split(line, comments=True)[1:]
        for code in blocks("README.md", "sh")
        for line in code.splitlines()
        if line.startswith("satcache ")
    ]
    assert len(commands) >= 4
    for command in commands:
        assert cli(*command, *smaller.get(command[0], "").split())[0] == 0, command


def test_links_between_pages_lead_somewhere():
    links = [
        (page, link)
        for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
        for link in re.findall(r"\]\(([^)#]+)", page.read_text())
    ]
    assert len(links) > 20 and [link for page, link in links if not (page.parent / link).exists()] == []


@pytest.mark.slow
def test_the_tutorial_runs_as_written_and_makes_its_figures(cli, tmp_path):
    page = "docs/tutorial.md"
    for name, language in (("mine.py", "python"), ("sizes.toml", "toml")):
        (tmp_path / name).write_text(*blocks(page, language))
    for line in "".join(blocks(page, "sh")).splitlines():
        status, _, error = cli(*shlex.split(line)[1:])
        assert status == 0, (line, error)
    made = {path.name: path.read_bytes()[:3] for path in tmp_path.iterdir() if path.suffix in (".pdf", ".gif")}
    figures = "sizes-hit_ratio.pdf", "sizes-delay_ms.pdf", "learning.pdf", "delays.pdf"
    assert made == dict.fromkeys(figures, b"%PD") | {"both.gif": b"GIF"}
    assert len(list(tmp_path.glob("runs/*/explain.html"))) == 2


@pytest.mark.slow
def test_the_page_on_comparing_a_scheme_runs_as_written(cli, tmp_path, registries):
    page = "docs/compare.md"
    for name, language in (("scheme.py", "python"), ("sizes.toml", "toml")):
        (tmp_path / name).write_text(*blocks(page, language))
    for line in "".join(blocks(page, "sh")).splitlines():
        status, _, error = cli(*shlex.split(line)[1:])
        assert status == 0 and "warning" not in error, (line, error)
    table = read_results(tmp_path / "table")
    assert table.learns_from["Patient"] == "tuning" and table.mean("Patient", "laser_gb").mean > 0
    assert table.difference("Patient", "lru").high < 0
    assert (tmp_path / "sizes.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The intervals of")
def test_the_page_on_benchmarking_an_algorithm_runs_on_a_part_of_the_suite(cli, tmp_path, registries):
    page = "docs/suite.md"
    learner, reading = blocks(page, "python")
    (tmp_path / "mine.py").write_text(learner)
    for line in "".join(blocks(page, "sh")).splitlines():
        smaller = " --tasks leo_routing,leo_cdn --training-seeds 1 --seeds 8" if " suite " in line else ""
        status, _, error = cli(*shlex.split(line + smaller)[1:])
        assert status == 0, (line, error)
    names = {}
    exec(reading, names)
    results = names["results"]
    assert set(results.task_scores("reinforce")) == {"leo_routing", "leo_cdn"}
    # On leo_cdn, so short a run beats random only by luck.
    assert results.at(task="leo_routing").difference("reinforce", "random").high < 0
    assert (tmp_path / "profile.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.filterwarnings("ignore:The intervals of")
def test_the_generated_tables_and_the_leaderboard_are_current():
    sys.path.insert(0, str(ROOT / "scripts"))
    pages = runpy.run_path(str(ROOT / "scripts/write_tables.py"))["pages"]()
    assert sum(text.count("<!-- table ") for text in pages.values()) >= 20
    assert pages[ROOT / "README.md"].count("<!-- table ") == 3
    outdated = [path.name for path, text in pages.items() if path.read_text(encoding="utf-8") != text]
    assert outdated == [], "run scripts/write_tables.py"


def test_the_api_reference_names_every_public_class_and_function():
    import satcache_agents
    import satcache_env
    import satcache_eval
    import satcache_train

    listed = set(re.findall(r"(?m)^::: .*\.(\w+)$", (ROOT / "docs/api.md").read_text()))
    public = {name for one in (satcache_env, satcache_agents, satcache_eval, satcache_train) for name in one.__all__}
    assert public - listed == {"Array", "PolicySpec", "SCENARIOS", "BASELINES", "LEARNERS"}  # types and tables
