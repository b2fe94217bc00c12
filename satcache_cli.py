"""The `satcache` command. It only dispatches, and each command imports what it needs, so that --help is quick."""

import errno
import io
import json
import shlex
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperGroup

if TYPE_CHECKING:
    from satcache_env.readers import Choices


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Typer would end in silence on Ctrl-C, and with any status that the user's code gives to sys.exit."""
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            print("Stopped. Nothing was replaced.", file=sys.stderr)
            raise typer.Exit(130) from None
        except SystemExit:
            from satcache_env.user_code import refusing_exit

            with refusing_exit():
                raise


app = typer.Typer(
    cls=_Commands,
    help="Train and benchmark caching and routing policies for satellites, UAVs and devices.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.ENAMETOOLONG)


def _load(plugins: list[str] | None) -> None:
    if plugins:
        from satcache_env import load_plugins

        load_plugins(plugins)


def _version(asked: bool) -> None:
    if asked:
        print(f"satcache {version('satcache')}")
        raise typer.Exit


Scenario = Annotated[str, Argument(help="A name from `satcache list`.")]
Preset = Annotated[str | None, Option(metavar="NAME", help="The settings to start from.  [default: default]")]
Config = Annotated[Path | None, Option(metavar="FILE", help="Settings in TOML or YAML.")]
Pairs = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="One setting; may be repeated.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Where to write.  [default: a new folder in runs/]")]
Jobs = Annotated[int | None, Option(metavar="N", help="Processes.  [default: one a core]")]
Plugins = Annotated[
    list[str] | None,
    Option(
        "--plugin", metavar="FILE_OR_MODULE", callback=_load, help="Your own code, to import first; may be repeated."
    ),
]
Seeds = Annotated[int, Option(metavar="N", help="How many seeds.")]
FirstSeed = Annotated[int, Option(metavar="N", help="The first of them.")]
Record = Annotated[
    str, Option(metavar="A,B,...", help="Parquet files of steps, agents, cities, requests or transitions.")
]
RecordShare = Annotated[float, Option(metavar="SHARE", help="Of the agents, for their transitions.")]
NoBound = Annotated[bool, Option("--no-bound", help="Leave out the bound, and with it gap_closed.")]
Device = Annotated[str, Option(metavar="NAME", help="A torch device to train on, such as cuda.")]
Backend = Annotated[str, Option(metavar="local|ray", help="Where the cells run.")]
Address = Annotated[str | None, Option(metavar="HOST:PORT", help="A Ray cluster.  [default: start one]")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier run wrote there.")]
Afresh = Annotated[bool, Option("--overwrite", help="Compute every cell again, and replace what is there.")]
Update = Annotated[bool, Option("--update", help="After an edit, replace only the cells that it changes.")]


@app.callback()
def options(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")] = False,
) -> None:
    pass


def _choices(scenario: str, preset: str | None, config: Path | None, pairs: list[str] | None) -> "Choices":
    from satcache_env.readers import gather
    from satcache_env.registry import find

    return gather(find(scenario).settings, preset, config, pairs or ())


@contextmanager
def _saying_how_to_go_on(out: Path, *then: str) -> Iterator[None]:
    """For a command that keeps its finished work. Once --overwrite has taken effect, `then` takes its place."""
    started = time.time()
    try:
        yield
    except KeyboardInterrupt:
        again = sys.argv[1:]
        written = (path for path in out.rglob("*") if path.is_file() and path.name != ".lock")
        if "--overwrite" in again and any(path.stat().st_mtime > started for path in written):
            again = [word for word in again if word != "--overwrite"] + list(then)
        again += ["--out", str(out)] * (not any(word.startswith("--out") for word in again))
        print(f"Stopped. Finished work is kept. To go on: {shlex.join(['satcache', *again])}", file=sys.stderr)
        raise typer.Exit(130) from None


def _refuse_agent_settings(pairs: list[str] | None, reason: str) -> None:
    from satcache_env import SatCacheError

    if any(pair.strip().startswith("agent.") for pair in pairs or ()):
        raise SatCacheError(f"--set agent.KEY=VALUE is for `satcache train`; {reason}")


@app.command("list")
def list_command(
    name: Annotated[str | None, Argument(help="A scenario or learner whose settings to show.")] = None,
    preset: Preset = None,
    plugins: Plugins = None,
) -> None:
    """Show the scenarios, presets and policies, or the settings of a scenario or learner."""
    from satcache_eval.tables.listing import listing

    print(listing(name, preset or "default"))


@app.command("train")
def train_command(
    scenario: Scenario,
    agent: Annotated[str, Option(metavar="NAME", help="The learner; change it with --set agent.KEY=VALUE.")],
    out: Out = None,
    preset: Preset = None,
    config: Config = None,
    pairs: Pairs = None,
    seed: Annotated[int | None, Option(metavar="N", help="Fixes the whole run.  [default: 0]")] = None,
    steps: Annotated[int | None, Option(metavar="N", help="Steps to train for.  [default: the learner's]")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on with the run in --out.")] = False,
    overwrite: Overwrite = False,
    device: Device = "cpu",
    jobs: Annotated[
        int | None, Option(metavar="N", help="Processes for agent.parallel_worlds.  [default: one a core]")
    ] = None,
    plugins: Plugins = None,
) -> None:
    """Train a learner, and keep its best checkpoint."""
    from satcache_env import SatCacheError
    from satcache_eval.figures.series import PLAN
    from satcache_eval.results.folders import UNFINISHED, new_folder

    chosen = _choices(scenario, preset, config, pairs)
    if resume and out is None:
        raise SatCacheError("--resume needs --out, the folder of the run")
    out = out or new_folder(f"{scenario}-{agent}")
    from satcache_train import train

    replacing = overwrite and (out / PLAN).exists()
    try:
        trained = train(
            scenario,
            agent,
            out,
            preset=chosen.preset,
            settings=chosen.settings,
            agent_settings=chosen.agent,
            seed=seed,
            steps=steps,
            resume=resume,
            overwrite=overwrite,
            device=device,
            jobs=jobs,
            progress=True,
        )
    except KeyboardInterrupt:
        again = [word for word in sys.argv[1:] if word not in ("--resume", "--overwrite")]
        again += ["--out", str(out)] * (not any(word.startswith("--out") for word in again))
        unsaved = replacing and not (out / UNFINISHED).exists()  # --resume would find the old run
        again.append("--overwrite" if unsaved else "--resume")
        print(f"Stopped. To go on from the last save: {shlex.join(['satcache', *again])}", file=sys.stderr)
        raise typer.Exit(130) from None
    print(f"The best checkpoint, of step {trained.best['step']}, is in {out}. Name that folder in --policies.")


@app.command("tune")
def tune_command(
    scenario: Scenario,
    policy: Annotated[str, Option(metavar="NAME", help="A name or file.py:Class that has constants or a grid.")],
    out: Out = None,
    generations: Annotated[int, Option(metavar="N", help="Of CMA-ES; for a grid, the most rounds.")] = 20,
    preset: Preset = None,
    config: Config = None,
    pairs: Pairs = None,
    episodes: Annotated[int | None, Option(metavar="N", help="For each candidate.  [default: 1, or 8 on tiny]")] = None,
    only: Annotated[str, Option(metavar="A,B,...", help="The constants to tune.  [default: all]")] = "",
    objective: Annotated[
        str | None,
        Option(metavar="METRIC", help="Such as delay_p99_ms; max:METRIC maximises.  [default: the scenario's]"),
    ] = None,
    jobs: Jobs = None,
    resume: Annotated[bool, Option("--resume", help="Go on with the tuning in --out, as happens anyway.")] = False,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
) -> None:
    """Tune a policy's constants on seeds that no benchmark uses. Run again, it goes on from where it stopped."""
    from satcache_env import SatCacheError
    from satcache_eval.results.folders import new_folder
    from satcache_eval.results.scores import pairs_text

    chosen = _choices(scenario, preset, config, pairs)
    _refuse_agent_settings(pairs, "tuning finds a policy's constants itself")
    if resume and out is None:
        raise SatCacheError("--resume needs --out, the folder of the tuning")
    out = out or new_folder(f"{scenario}-tuning")
    from satcache_train.tuning import tune

    with _saying_how_to_go_on(out):
        tuned = tune(
            scenario,
            policy,
            out,
            preset=chosen.preset or "default",
            settings=chosen.settings,
            generations=generations,
            episodes=episodes,
            only=[name.strip() for name in only.split(",") if name.strip()],
            objective=objective,
            overwrite=overwrite,
            jobs=jobs,
            progress=True,
        )
    print(pairs_text(tuned.arguments))
    print(f"On tuning seeds they score {tuned.score:.5g}, and the start {tuned.start_score:.5g}.")
    print(f"The tuned policy is in {out}. Name that folder in --policies.")


@app.command("benchmark")
def benchmark_command(
    scenario: Scenario,
    policies: Annotated[
        str | None,
        Option(metavar="A,B,...", help="Names, folders or file.py:factory, or Label=NAME.  [default: all that ship]"),
    ] = None,
    out: Out = None,
    preset: Preset = None,
    config: Config = None,
    pairs: Pairs = None,
    seeds: Seeds = 10,
    first_seed: FirstSeed = 0,
    jobs: Jobs = None,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
    record: Record = "",
    record_share: RecordShare = 1.0,
    no_bound: NoBound = False,
) -> None:
    """Run policies on the same seeds beside the bound; write results.csv, run.json and report.html."""
    from satcache_eval import benchmark
    from satcache_eval.results.folders import new_folder
    from satcache_eval.tables.summary import print_results

    chosen = _choices(scenario, preset, config, pairs)
    _refuse_agent_settings(pairs, "a checkpoint keeps its own settings")
    results = benchmark(
        scenario,
        policies,
        preset=chosen.preset or "default",
        settings=chosen.settings,
        seeds=seeds,
        first_seed=first_seed,
        record=record,
        record_share=record_share,
        bound=not no_bound,
        out=out or new_folder(f"{scenario}-benchmark"),
        overwrite=overwrite,
        jobs=jobs,
        progress=True,
    )
    print_results(results)


@app.command("explain")
def explain_command(
    scenario: Scenario,
    policies: Annotated[str, Option(metavar="A,B", help="Two, named as in a benchmark. The difference is B less A.")],
    out: Out = None,
    preset: Preset = None,
    config: Config = None,
    pairs: Pairs = None,
    seeds: Seeds = 10,
    first_seed: FirstSeed = 0,
    jobs: Jobs = None,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
    record: Record = "",
    record_share: RecordShare = 1.0,
    no_bound: NoBound = False,
) -> None:
    """Show why one policy has less delay than another; write explain.html and explain.csv."""
    from satcache_eval import explain
    from satcache_eval.results.folders import new_folder
    from satcache_eval.results.scores import EXPLAIN_PAGE

    chosen = _choices(scenario, preset, config, pairs)
    _refuse_agent_settings(pairs, "a checkpoint keeps its own settings")
    out = out or new_folder(f"{scenario}-explain")
    explanation = explain(
        scenario,
        policies,
        preset=chosen.preset or "default",
        settings=chosen.settings,
        seeds=seeds,
        first_seed=first_seed,
        record=record,
        record_share=record_share,
        bound=not no_bound,
        out=out,
        overwrite=overwrite,
        jobs=jobs,
        progress=True,
    )
    print(*explanation.sentences, f"Open {out / EXPLAIN_PAGE} in a browser.", sep="\n")


@app.command("sweep")
def sweep_command(
    file: Annotated[Path, Argument(help="The grid, in TOML or YAML.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write.  [default: runs/ and the file's name]")
    ] = None,
    backend: Backend = "local",
    address: Address = None,
    jobs: Jobs = None,
    device: Device = "cpu",
    overwrite: Afresh = False,
    update: Update = False,
    plugins: Plugins = None,
) -> None:
    """Run a grid of settings, policies, learners and seeds. Run again, it skips the cells that have finished."""
    from satcache_train.sweep import sweep

    folder = out or Path("runs", file.stem)
    with _saying_how_to_go_on(folder, "--update"):
        swept = sweep(
            file,
            folder,
            backend=backend,
            address=address,
            jobs=jobs,
            device=device,
            overwrite=overwrite,
            update=update,
            progress=True,
        )
    print(swept.text())
    if swept.failures:
        raise typer.Exit(1)


@app.command("suite")
def suite_command(
    name: Annotated[str, Argument(metavar="quick|core|full", help="Tiny presets, default ones, or all tasks.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Where to write.  [default: runs/suite-NAME]")] = None,
    policies: Annotated[str, Option(metavar="A,B,...", help="Those that run as they are.")] = "tuned_rule",
    learners: Annotated[str, Option(metavar="A,B,...", help="Those to train on each task.")] = "",
    pairs: Annotated[
        list[str] | None, Option("--set", metavar="agent.[NAME.]KEY=VALUE", help="For every learner, or for one.")
    ] = None,
    tasks: Annotated[str, Option(metavar="A,B,...", help="A part of the suite.  [default: all]")] = "",
    seeds: Annotated[int | None, Option(metavar="N", help="For each run's score.  [default: the suite's]")] = None,
    training_seeds: Annotated[int | None, Option(metavar="N", help="Training runs.  [default: the suite's]")] = None,
    placebo: Annotated[bool, Option("--placebo", help="Also train each learner's placebo, as a control.")] = False,
    estimate: Annotated[bool, Option("--estimate", help="Only say about how long it would take.")] = False,
    backend: Backend = "local",
    address: Address = None,
    jobs: Jobs = None,
    device: Device = "cpu",
    overwrite: Afresh = False,
    update: Update = False,
    plugins: Plugins = None,
) -> None:
    """Score algorithms across a fixed set of tasks. Run again, it skips the cells that have finished."""
    from satcache_env import SatCacheError, Settings
    from satcache_env.readers import gather
    from satcache_train.suites import suite

    chosen = gather(Settings, None, None, pairs or ())
    if chosen.settings or chosen.preset:
        raise SatCacheError("a suite's worlds are fixed, so --set takes only agent.KEY=VALUE; for others, use a sweep")
    folder = out or Path("runs", f"suite-{name}")
    with _saying_how_to_go_on(folder, "--update"):
        swept = suite(
            name,
            folder,
            policies=policies,
            learners=learners,
            agent_settings=chosen.agent,
            tasks=tasks,
            seeds=seeds,
            training_seeds=training_seeds,
            placebo=placebo,
            backend=backend,
            address=address,
            jobs=jobs,
            device=device,
            overwrite=overwrite,
            update=update,
            progress=True,
            estimate_only=estimate,
        )
    if not estimate:
        print(swept.text())
    if swept.failures:
        raise typer.Exit(1)


@app.command("plot")
def plot_command(
    folders: Annotated[list[str], Argument(help="Benchmarks, sweeps, suites or runs; Label=FOLDER names one.")],
    out: Annotated[Path, Option(metavar="FILE", help="Where to write: .pdf, .svg or .png.")],
    metric: Annotated[
        list[str] | None, Option(metavar="A,B,...", help="Each gets a file of its own.  [default: the objective]")
    ] = None,
    kind: Annotated[
        str | None,
        Option(metavar="NAME", help="bars, grid, learning, cdf, tail, map, profile, aggregate or improvement."),
    ] = None,
    x: Annotated[str | None, Option("--x", metavar="KEY", help="A sweep's axis.  [default: the first]")] = None,
    at: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="Only these points of a sweep.")] = None,
    width: Annotated[float | None, Option(metavar="INCHES", help="[default: 3.5, or 7 for a map]")] = None,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
    policies: Annotated[
        str | None, Option("--policies", "--policy", metavar="A,B,...", help="Each gets a map.  [default: all]")
    ] = None,
    against: Annotated[str | None, Option(metavar="POLICY", help="Map the difference from this policy.")] = None,
) -> None:
    """Draw a figure for a paper from stored results."""
    from satcache_env import SatCacheError
    from satcache_eval import plot

    metrics = ",".join(metric or ()) or None
    point = dict(pair.partition("=")[::2] for pair in at or ())
    if len(point) < len(set(at or ())):
        raise SatCacheError("--at takes one value for each axis; leave an axis out to draw all its values")
    files = plot(
        folders,
        out,
        metric=metrics,
        kind=kind,
        x=x,
        at=point,
        width_in=width,
        overwrite=overwrite,
        policies=policies,
        against=against,
    )
    print("Wrote", *files)


@app.command("export")
def export_command(
    scenario: Scenario,
    policy: Annotated[str, Option(metavar="NAME", help="A learner's name, or a training folder.")],
    out: Annotated[Path, Option(metavar="FILE", help="Where to write: .pt2 for torch, or .onnx.")],
    preset: Preset = None,
    config: Config = None,
    pairs: Pairs = None,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
) -> None:
    """Write one agent's actor as a program that runs without SatCache."""
    chosen = _choices(scenario, preset, config, pairs)
    from satcache_agents.export import export

    export(scenario, policy, out, preset=chosen.preset or "default", settings=chosen.settings, overwrite=overwrite)
    run = f"torch.export.load({str(out)!r}).module()(observation)"
    if out.suffix.lower() == ".onnx":
        run = f"onnxruntime.InferenceSession({str(out)!r}).run(None, {{'observation': observation}})[0]"
    print(f"Wrote {out}. Run it with: {run}")


@app.command("render")
def render_command(
    scenario: Scenario,
    out: Annotated[Path, Option(metavar="FILE", help="A .gif; .png for the last frame; .html for a replay.")],
    policy: Annotated[
        str | None,
        Option("--policy", "--policies", metavar="A[,B]", help="One, or two side by side.  [default: the reference]"),
    ] = None,
    preset: Preset = None,
    config: Config = None,
    pairs: Pairs = None,
    seed: Annotated[int, Option(metavar="N", help="The episode.")] = 0,
    frames: Annotated[int | None, Option(metavar="N", help="Steps to show.  [default: 60, or all in a replay]")] = None,
    first_step: Annotated[
        int | None, Option(metavar="N", help="The first.  [default: a third of the way in; a replay's is the start]")
    ] = None,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
    every: Annotated[int, Option(metavar="N", help="Steps from one frame to the next.")] = 1,
    size: Annotated[str | None, Option(metavar="WIDTH[xHEIGHT]", help="Of the whole picture, in pixels.")] = None,
) -> None:
    """Draw a policy at work, as an animation or as a replay for the browser."""
    chosen = _choices(scenario, preset, config, pairs)
    from satcache_eval.animation import render

    render(
        scenario,
        policy,
        out,
        preset=chosen.preset or "default",
        settings=chosen.settings,
        seed=seed,
        frames=frames,
        first_step=first_step,
        every=every,
        size=size,
        overwrite=overwrite,
        progress=True,
    )
    print(f"Wrote {out}")


@app.command("reproduce")
def reproduce_command(
    scenario: Annotated[str, Argument(help="A name from `satcache list`, or all.")],
    out: Out = None,
    pairs: Pairs = None,
    quick: Annotated[bool, Option("--quick", help="Draw curves from 3 seeds, not 10.")] = False,
    jobs: Jobs = None,
    overwrite: Overwrite = False,
    measurements: Annotated[
        Path | None,
        Option("--measurements", "--data", metavar="DIR", help="For leo_cdn: a folder that holds round_trips.csv."),
    ] = None,
) -> None:
    """Rerun a paper's experiments beside its claims, or compare leo_cdn's delays with measured round trips."""
    from satcache_env.core.settings import Settings
    from satcache_env.readers import gather
    from satcache_eval.papers import reproduce
    from satcache_eval.results.folders import new_folder

    settings = gather(Settings, None, None, pairs or ()).settings
    folder = out or new_folder(f"reproduce-{scenario}")
    done = reproduce(
        scenario,
        folder,
        settings=settings,
        quick=quick,
        jobs=jobs,
        overwrite=overwrite,
        progress=True,
        measurements=measurements,
    )
    print(done.text())


@app.command("leaderboard")
def leaderboard_command(
    out: Annotated[Path, Option(metavar="DIR", help="Where to write. Finished benchmarks there are reused.")],
    seeds: Seeds = 10,
    jobs: Jobs = None,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
) -> None:
    """Benchmark every policy that ships, in every scenario, and write leaderboard.md."""
    from satcache_eval.reports.leaderboard import leaderboard

    print(f"Wrote {leaderboard(out, seeds=seeds, jobs=jobs, overwrite=overwrite, progress=True)}")


@app.command("inspect")
def inspect_command(
    file: Annotated[Path, Argument(help="A trace, a table of places, or an orbit file.")],
    kind: Annotated[
        str | None,
        Option("--as", metavar="KIND", help="gateways, cities, pops, trace or orbits.  [default: by its content]"),
    ] = None,
    pairs: Pairs = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show what a file holds and how it is read. --set takes the settings that say how to read it."""
    from satcache_env.readers import gather
    from satcache_env.readers.inspection import Reading, describe, inspect

    facts = inspect(file, kind, **gather(Reading, None, None, pairs or ()).settings)
    print(json.dumps(facts) if as_json else describe(facts))


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Python would otherwise end at once, and leave its unfinished files behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def terminate(number: int, _: Any) -> None:
        from satcache_env.user_code import Terminated

        raise Terminated(128 + number)

    earlier = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def main() -> None:
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    warnings.showwarning = show
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # as on stderr: a character that it lacks stops nothing
    try:
        with _unwinding_on_sigterm():
            app()
    except (ValueError, OSError, MemoryError, RuntimeError) as error:
        from satcache_env.errors import OUT_OF_MEMORY, SatCacheError, is_out_of_memory

        if is_out_of_memory(error):
            print("error:", OUT_OF_MEMORY, file=sys.stderr)
        elif isinstance(error, SatCacheError) or getattr(error, "errno", None) in DISK_ERRORS:
            print("error:", *str(error).splitlines(), file=sys.stderr)
        else:
            raise
        sys.exit(2)


if __name__ == "__main__":
    main()
