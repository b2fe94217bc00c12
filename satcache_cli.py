"""The `satcache` command. It only dispatches, and each command imports what it needs, so that --help is quick."""

import json
import shlex
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

if TYPE_CHECKING:
    from satcache_env.core.settings_file import Choices

app = typer.Typer(
    help="Train and benchmark caching and routing policies for satellites, UAVs and devices.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Scenario = Annotated[str, Argument(help="A name from `satcache list`.")]
Preset = Annotated[str | None, Option(metavar="NAME", help="The settings to start from.  [default: default]")]
Config = Annotated[Path | None, Option(metavar="FILE", help="Settings in TOML or YAML.")]
Pairs = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="One setting; may be repeated.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Where to write.  [default: a new folder in runs/]")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier run wrote there.")]


def _choices(scenario: str, preset: str | None, config: Path | None, pairs: list[str] | None) -> "Choices":
    from satcache_env.core.settings_file import gather
    from satcache_env.registry import find

    return gather(find(scenario).settings, preset, config, pairs or ())


@app.command("list")
def list_command(
    name: Annotated[str | None, Argument(help="A scenario or learner whose settings to show.")] = None,
    preset: Preset = None,
) -> None:
    """Show the scenarios, presets and policies, or the settings of a scenario or learner."""
    from satcache_eval.listing import listing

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
    device: Annotated[str, Option(metavar="NAME", help="A torch device, such as cuda.")] = "cpu",
) -> None:
    """Train a learner, and keep its best checkpoint."""
    from satcache_env import SatCacheError
    from satcache_eval.folders import new_folder

    chosen = _choices(scenario, preset, config, pairs)
    if resume and out is None:
        raise SatCacheError("--resume needs --out, the folder of the run")
    out = out or new_folder(f"{scenario}-{agent}")
    from satcache_train import train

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
            progress=True,
        )
    except KeyboardInterrupt:
        again = ["satcache", "train", scenario, "--agent", agent, "--resume", "--out", str(out)]
        print(f"Stopped. To go on from the last save: {shlex.join(again)}", file=sys.stderr)
        raise typer.Exit(130) from None
    print(f"The best checkpoint, of step {trained.best['step']}, is in {out}. Name that folder in --policies.")


@app.command("benchmark")
def benchmark_command(
    scenario: Scenario,
    policies: Annotated[
        str | None,
        Option(metavar="A,B,...", help="Names, training folders or file.py:factory.  [default: all that ship]"),
    ] = None,
    out: Out = None,
    preset: Preset = None,
    config: Config = None,
    pairs: Pairs = None,
    seeds: Annotated[int, Option(metavar="N", help="How many seeds.")] = 10,
    first_seed: Annotated[int, Option(metavar="N", help="The first of them.")] = 0,
    jobs: Annotated[int | None, Option(metavar="N", help="Processes.  [default: one a core]")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Run policies on the same seeds beside the bound; write results.csv, run.json and report.html."""
    from satcache_env import SatCacheError
    from satcache_eval import benchmark
    from satcache_eval.folders import new_folder
    from satcache_eval.table import print_results

    chosen = _choices(scenario, preset, config, pairs)
    if any(pair.strip().startswith("agent.") for pair in pairs or ()):
        raise SatCacheError("--set agent.KEY=VALUE is for `satcache train`; a checkpoint keeps its own settings")
    results = benchmark(
        scenario,
        policies,
        preset=chosen.preset or "default",
        settings=chosen.settings,
        seeds=seeds,
        first_seed=first_seed,
        out=out or new_folder(f"{scenario}-benchmark"),
        overwrite=overwrite,
        jobs=jobs,
        progress=True,
    )
    print_results(results)


@app.command("inspect")
def inspect_command(
    file: Annotated[Path, Argument(help="A trace, or an orbit file.")],
    pairs: Pairs = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show what a file holds and how it is read. --set takes the settings that say how to read it."""
    from satcache_env.core.settings_file import gather
    from satcache_env.inspection import Reading, describe, inspect

    facts = inspect(file, **gather(Reading, None, None, pairs or ()).settings)
    print(json.dumps(facts) if as_json else describe(facts))


def main() -> None:
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    warnings.showwarning = show
    try:
        app()
    except ValueError as error:
        from satcache_env import SatCacheError

        if not isinstance(error, SatCacheError):
            raise
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
