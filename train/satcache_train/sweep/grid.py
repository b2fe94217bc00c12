"""The cells that a sweep's file stands for."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from satcache_agents import checkpoint
from satcache_agents.names import Named, identified, labelled, registered
from satcache_agents.policy import checked_source
from satcache_agents.registry import BASELINES, LEARNERS, PER_REQUEST, is_built_in
from satcache_agents.resolve import PolicySpec, stored_tuning
from satcache_agents.resolved import Checkpointed
from satcache_agents.tuned_folder import read_tuning
from satcache_env import SatCacheError, Task
from satcache_env.core.ranges import VARY
from satcache_env.core.settings import typed_path
from satcache_env.plugins import code_behind, load_plugins, plugin_hashes
from satcache_env.provenance import input_hashes, sha256
from satcache_env.readers import beside
from satcache_env.registry import family_of, find, quiet_task
from satcache_env.sources import joined
from satcache_env.stored import corrected_caches
from satcache_eval.results.scores import BOUND, TASK, pairs_text
from satcache_eval.rollout import Prepared, prepared_for
from satcache_eval.runner.controls import RANDOM_CHOICE, Contender, lacks_random_choice
from satcache_eval.runner.play import Entrant
from satcache_train.identity import Identity, identity
from satcache_train.plan import TrainingRequest
from satcache_train.sweep.file import MOST_CELLS, SweepFile
from satcache_train.sweep.store import key_of
from satcache_train.tuning.tuner import Tuner


@dataclass(frozen=True)
class Cell:
    """One policy, or one training run, at one point of the grid, on all the benchmark's seeds."""

    point: dict[str, Any]
    task: Task
    name: str
    spec: Named | None  # a policy that needs no training
    seeds: Sequence[int]
    identity: Identity
    file_hashes: Mapping[Path, str] = field(default_factory=dict)  # of its input files and checkpoint, as planned
    training_seed: int | None = None
    agent_settings: dict[str, Any] | None = None
    learner: str | None = None  # `name` may be a variant's
    learns_from: str = ""
    arguments: Mapping[str, Any] | None = None  # the constants of an earlier tuning
    generations: int = 0  # for which it is first tuned at this point
    task_name: str | None = None  # in a sweep of several tasks
    source: "Cell | None" = None  # the cell that trains or tunes what this one only tests
    entrant: Entrant | None = None  # if it is ready to play, with nothing to train or tune first
    facts: Mapping[str, str] = field(default_factory=lambda: {"knows": "oracle", "changes": ""})  # for its record
    device: str = "cpu"  # on which it trains
    listed: bool = True  # false if it is there only for the others' `gap_closed`

    @cached_property
    def key(self) -> str:
        return key_of(self.identity)

    @property
    def is_reference(self) -> bool:
        tuned = self.arguments is not None or self.generations or self.source
        return self.spec is not None and self.spec.target == self.task.scenario.reference and not tuned

    @property
    def label(self) -> str:
        run = [] if self.training_seed is None else [f"training seed {self.training_seed}"]
        return ", ".join([self.name, *(f"{key}={value}" for key, value in self.point.items()), *run])


def facts_of(prepared: Prepared) -> dict[str, str]:
    return {"knows": prepared.policy.knows, "changes": pairs_text(prepared.changes)}


def cells_of(plan: SweepFile, path: Path) -> tuple[SweepFile, list[Cell]]:
    """`path` is what errors call the sweep, and other paths start from its folder."""
    load_plugins(path.parent / typed_path(name) if name.endswith(".py") else name for name in plan.plugins)
    plan = plan.model_copy(update={"policies": _with_tuned(plan.policies, plan.tune)})
    names = [*plan.policies, *plan.learners]
    if not set(plan.variants).isdisjoint(plan.policies) or set(plan.variants) - set(plan.learners):
        raise SatCacheError(f"{path}: each table under variants must be named in learners, and not in policies")
    if not names or len(set(plan.policies)) + len(set(plan.learners)) < len(names) or BOUND in names:
        raise SatCacheError(f"{path} must list policies or learners, each once; the bound is neither")
    tables = {name: plan.grid[name] for name in (VARY, "agent") if isinstance(plan.grid.get(name), dict)}
    axes = {key: values for key, values in plan.grid.items() if key not in tables}
    axes |= {f"{name}.{key}": values for name, table in tables.items() for key, values in table.items()}
    count = (len(plan.policies) + 1 + len(plan.learners) * plan.training_seeds) * max(len(plan.tasks), 1)
    for key, values in axes.items():
        if not isinstance(values, list) or not values or len(set(map(str, values))) < len(values):
            raise SatCacheError(f"{path}: grid.{key} must be a list of different values, such as [100, 200]")
        count *= len(values)
    if count > MOST_CELLS:
        raise SatCacheError(f"{path} has {count:,} cells, over the limit of {MOST_CELLS:,}; split it")
    points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    if plan.tasks:
        return plan, _across_tasks(path, plan, points)
    cells = []
    for point in points:
        place = _Point(path, plan, point)
        own = [place.listed_cell(entry) for entry in plan.policies]
        cells += place.completed(own + [cell for label in plan.learners for cell in place.learner_cells(label)])
    return plan, cells


def _across_tasks(path: Path, plan: SweepFile, points: list[dict[str, Any]]) -> list[Cell]:
    """A policy or a learner is left out of the scenarios that it is not for."""
    made: dict[tuple[str, int], dict[tuple[bool, str], list[Cell]]] = {}  # by task and point, then by entry
    cells: dict[tuple[str, int], list[Cell]] = {}
    entries = [(False, entry) for entry in plan.policies] + [(True, label) for label in plan.learners]
    sources_first = sorted(plan.tasks, key=lambda name: bool(plan.tasks[name].trained_on))
    for name, (number, point) in product(sources_first, enumerate(points)):
        place = _Point(path, plan.of_task(name), point, name)
        trained_on = plan.tasks[name].trained_on
        own = made[name, number] = {}
        for trains, entry in entries:
            if not place.suits(entry, trains):
                continue
            if trained_on and (trains or _is_tuned(entry, plan.tune)):
                own[trains, entry] = [place.test_cell(cell) for cell in made[trained_on, number][trains, entry]]
            else:
                own[trains, entry] = place.learner_cells(entry) if trains else [place.listed_cell(entry)]
        cells[name, number] = place.completed([cell for some in own.values() for cell in some])
    for trains, entry in entries:
        if not any((trains, entry) in own for own in made.values()):
            raise SatCacheError(f"{path}: {entry} runs in none of the tasks; `satcache list` shows where it does")
    return [cell for name in plan.tasks for number in range(len(points)) for cell in cells[name, number]]


def _is_tuned(entry: str, tune: Collection[str]) -> bool:
    """`tune` names a row: by its label, or as it is listed."""
    return entry in tune or labelled(entry)[0] in tune


def _with_tuned(policies: list[str], tune: list[str]) -> list[str]:
    """A policy to tune gets a row, whether or not it is listed too."""
    return policies + [name for name in tune if not any(_is_tuned(entry, [name]) for entry in policies)]


def _file_hashes(task: Task) -> dict[Path, str]:
    return {path: sha256(path) for path in task.settings.input_files().values()}


class _Point:
    """One task at one point of the grid, and the making of its cells."""

    def __init__(self, path: Path, plan: SweepFile, point: dict[str, Any], task_name: str | None = None) -> None:
        self.path = path
        self.plan = plan
        self.task_name = task_name
        self.scenario = str(plan.scenario)
        self.agent_axes = {
            key.removeprefix("agent."): value for key, value in point.items() if key.startswith("agent.")
        }
        world_axes = {key: value for key, value in point.items() if not key.startswith("agent.")}
        self.settings = beside(path, find(self.scenario).settings, plan.settings | world_axes)
        self.task = task = quiet_task(self.scenario, self.settings.pop("preset", plan.preset), self.settings)
        world = task.world()
        self.contract = world.contract
        self.bound = Entrant.beside(world, task, None)
        self.seeds = range(plan.first_seed, plan.first_seed + plan.seeds)
        dumped = task.settings.model_dump(mode="json")
        self.point = {TASK: task_name} if task_name else {}
        for key, value in point.items():
            self.point[key] = dumped[key] if key in dumped and key not in task.settings.input_files() else value
        self.contenders: list[Contender] = []  # one for each entry so far

    def identity(self, agent: str | None, code: Mapping[str, str], **own: Any) -> Identity:
        """`agent` is the name of a policy or a learner, and `code` the user's code behind it."""
        if code_behind([agent]) or self.task.code():
            own["plugins"] = plugin_hashes()
        if corrected := corrected_caches(self.scenario, agent, getattr(self.task.settings, "caching", None)):
            own["corrected"] = corrected
        return identity(self.task, code, seeds=list(self.seeds), **own)

    def cell(self, name: str, spec: Named | None, identity: Identity) -> Cell:
        hashes = _file_hashes(self.task)
        return Cell(self.point, self.task, name, spec, self.seeds, identity, hashes, task_name=self.task_name)

    def suits(self, entry: str, trains: bool) -> bool:
        """False if it is known to be for other scenarios. A wrong name is left to fail as its cell is made."""
        if trains:
            name = self.plan.variants.get(entry, {}).get("learner", entry)
            return name not in LEARNERS or self.scenario in LEARNERS[name].scenarios
        named = self._named(entry)[1]
        match named.kind:
            case "baseline":
                return self.scenario in BASELINES[named.target].scenarios
            case "eviction":
                return self.scenario in PER_REQUEST
            case "learner":
                has_weights = not is_built_in(named.target) or checkpoint.shipped(named.target, self.contract)
                return self.scenario in LEARNERS[named.target].scenarios and bool(has_weights)
            case "tuning folder":
                about = read_tuning(Path(named.target))
            case "checkpoint folder":
                about = checkpoint.read_about(checkpoint.within(Path(named.target)))
            case "factory":
                return True
        return family_of(about["scenario"]) == family_of(self.scenario)

    def _named(self, entry: str) -> tuple[str, Named]:
        """A policy's label, and what its name stands for."""
        folder = self.path.parent
        label, name = (entry, entry) if (folder / entry).exists() else labelled(entry)
        return label, identified(name, self.scenario, folder)

    def listed_cell(self, entry: str) -> Cell:
        cell = self.policy_cell(*self._named(entry))
        if not _is_tuned(entry, self.plan.tune):
            return cell
        assert cell.entrant and cell.entrant.spec
        generations = self.plan.generations
        start = Tuner(self.task, cell.entrant.spec).start
        tuning = self.identity(None, {}, policy=cell.identity, start=start, generations=generations)
        learns_from = cell.learns_from or "tuning"
        return replace(cell, generations=generations, identity=tuning, entrant=None, learns_from=learns_from)

    def policy_cell(self, label: str, named: Named) -> Cell:
        prepared = prepared_for(self.task, named, self.contract)
        learns_from = checked_source(prepared.policy.learns_from)
        self.contenders.append(Contender(label, named, learns_from, prepared.world.contract.settings))
        name = named.text
        origin = prepared.resolved.described() | {"factory": name}
        label = f"{label} (shipped)" if label in self.plan.learners else label
        code = prepared.code(self.task)
        spec: PolicySpec = named
        if named.kind == "tuning folder":  # workers get what it stands for
            spec = stored = stored_tuning(named, self.scenario)
            cell = self.cell(label, stored.spec, self.identity(stored.spec.text, code, policy=origin))
            cell = replace(cell, arguments=stored.arguments)
        elif isinstance(prepared.resolved, Checkpointed):
            files = {path: sha256(path) for path in checkpoint.files_of(prepared.resolved.folder)}
            by_name = {path.name: digest for path, digest in files.items()}
            cell = self.cell(label, named, self.identity(name, code, name=name, policy=origin, checkpoint=by_name))
            if named.kind == "checkpoint folder":  # every worker has the shipped ones
                cell = replace(cell, file_hashes={**cell.file_hashes, **files})
        else:
            cell = self.cell(label, named, self.identity(name, code, name=name, policy=origin))
        entrant = replace(self.bound, spec=spec, runs_users_code=prepared.runs_users_code)
        return replace(cell, learns_from=learns_from, entrant=entrant, facts=facts_of(prepared))

    def learner_cells(self, label: str) -> list[Cell]:
        plan = self.plan
        variant = dict(plan.variants.get(label, {}))
        name = str(variant.pop("learner", label))
        changes = variant.pop("agent", None) or {}
        shared = {key: value for key, value in plan.agent.items() if key not in LEARNERS}
        own = plan.agent.get(name) or {}
        if not isinstance(own, dict) or not isinstance(changes, dict):
            raise SatCacheError(
                f"{self.path}: agent.{name}, and a variant's agent, must be tables of the learner's settings"
            )
        given = self.settings | beside(self.path, type(self.task.settings), variant)
        asked = shared | own | self.agent_axes | changes
        if self.task_name and (budget := plan.tasks[self.task_name].steps):
            if "steps" in asked:
                raise SatCacheError(
                    f"the task {self.task_name} has a budget of {budget:,} steps; leave out agent.steps"
                )
            asked["steps"] = budget
        request = TrainingRequest(
            self.scenario, name, self.task.preset, given, asked, 0, shared=self.settings.keys() - variant
        )
        trained = request.plan()
        chosen = trained.config.model_dump(mode="json")
        own_world: dict[str, Any] = {"variant": trained.task.changes()} if variant else {}
        if (inputs := input_hashes(trained.task.settings)) != input_hashes(self.task.settings):
            own_world["input_files"] = inputs
        code = joined(code_behind([name]), trained.task.code())
        source = LEARNERS[name].load().learning_source(self.contract)
        self.contenders.append(Contender(label, None, source, trained.task.settings))
        run = replace(self.cell(label, None, {}), task=trained.task, file_hashes=_file_hashes(trained.task))
        run = replace(run, agent_settings=chosen, learner=name, learns_from=source)
        learner = {"learner": name, "agent_settings": {key: chosen[key] for key in asked}}
        cells = []
        for seed in range(plan.training_seeds):
            own_identity = self.identity(name, code, **learner, training_seed=seed, **own_world)
            cells.append(replace(run, identity=own_identity, training_seed=seed))
        return cells

    def test_cell(self, source: Cell) -> Cell:
        """Runs here what that cell has trained or tuned."""
        variant = self.plan.variants.get(source.name, {})
        changes = {key: value for key, value in variant.items() if key not in ("learner", "agent")}
        task = self.task.changed(**beside(self.path, type(self.task.settings), changes))
        tested = replace(source, point=self.point, task=task, task_name=self.task_name, generations=0)
        own_identity = self.identity(None, {}, policy=source.identity)
        return replace(tested, identity=own_identity, file_hashes=_file_hashes(task), source=source)

    def completed(self, cells: list[Cell]) -> list[Cell]:
        """With the bound. Among several tasks, each also gets its reference policy, from which scores are measured."""
        reference = self.task.scenario.reference
        if self.task_name and self.plan.bound and not any(cell.is_reference for cell in cells):
            taken = any(cell.name == reference for cell in cells)
            name = f"the built-in {reference}" if taken else reference
            cells = [replace(self.policy_cell(name, registered(reference, self.scenario)), listed=False), *cells]
        if lacks_random_choice(self.contenders):
            control = self.policy_cell(RANDOM_CHOICE, registered(RANDOM_CHOICE, self.scenario))
            cells = [*cells, replace(control, listed=False)]
        names = [BOUND, *(cell.name for cell in cells if not cell.training_seed)]
        for name in names:
            if names.count(name) > 1:
                raise SatCacheError(
                    f"{self.path}: two rows would be named {name!r}; give each policy a label of its own"
                )
        self.task.warn_of_idle(self.settings, [one.settings for one in self.contenders])
        if not self.plan.bound:
            return cells
        bound = self.cell(BOUND, None, self.identity(None, {}, name=BOUND))
        return [*cells, replace(bound, entrant=self.bound, listed=False)]
