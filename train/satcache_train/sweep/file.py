"""What a sweep's file may say."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from satcache_env.core.seeds import FIRST_TRAINING_SEED
from satcache_env.core.settings import Settings, validate
from satcache_env.readers import read_settings

MOST_CELLS = 100_000


class SweepTask(Settings):
    """One of several tasks. Its tables go on top of the file's own."""

    scenario: str
    preset: str = "default"
    steps: int | None = Field(None, ge=1)  # the budget of each training run
    trained_on: str | None = None  # another task, whose trained and tuned policies are tested here
    settings: dict[str, Any] = Field(default_factory=dict)
    agent: dict[str, Any] = Field(default_factory=dict)


class SweepFile(Settings):
    scenario: str | None = None
    preset: str = "default"
    tasks: dict[str, SweepTask] = Field(default_factory=dict)
    plugins: list[str] = Field(default_factory=list)
    policies: list[str] = Field(default_factory=list)
    learners: list[str] = Field(default_factory=list)
    tune: list[str] = Field(default_factory=list)
    generations: int = Field(10, ge=1, le=MOST_CELLS)
    training_seeds: int = Field(3, ge=1, le=MOST_CELLS)
    seeds: int = Field(10, ge=1, le=MOST_CELLS)
    first_seed: int = Field(0, ge=0, le=FIRST_TRAINING_SEED - MOST_CELLS)
    bound: bool = True
    settings: dict[str, Any] = Field(default_factory=dict)
    variants: dict[str, dict[str, Any]] = Field(default_factory=dict)
    grid: dict[str, Any] = Field(default_factory=dict)
    agent: dict[str, Any] = Field(default_factory=dict)

    @field_validator("tasks", mode="before")
    @classmethod
    def _as_tables(cls, given: Any) -> dict[str, SweepTask]:
        """A list may name them as SCENARIO or SCENARIO/PRESET."""
        if isinstance(given, list) and all(isinstance(name, str) for name in given) and len(set(given)) == len(given):
            given = {name: dict(zip(("scenario", "preset"), name.split("/", 1), strict=False)) for name in given}
        if not isinstance(given, dict) or not all(isinstance(table, dict) for table in given.values()):
            raise ValueError('must be a table for each task, or a list of different ones such as "leo_cdn/stress"')
        return {str(name): validate(SweepTask, table, f"{name}'s key") for name, table in given.items()}

    @model_validator(mode="after")
    def _one_or_several(self) -> Self:
        if not self.scenario and not self.tasks:
            raise ValueError("the key scenario is missing; a sweep's file needs the key scenario, or else tasks")
        if self.scenario and self.tasks:
            raise ValueError("a sweep's file needs the key scenario, or else tasks; give one of them")
        if self.tasks and ("preset" in self.model_fields_set or "preset" in self.grid or "preset" in self.settings):
            raise ValueError("each of a sweep's tasks has its own preset; give it there")
        for name, task in self.tasks.items():
            source = self.tasks.get(task.trained_on or name)
            if source is None or source.scenario != task.scenario or source.trained_on:
                raise ValueError(
                    f"the task {name} must be trained_on another of {task.scenario}, in which learners train"
                )
            if task.trained_on and (task.steps or task.agent):
                raise ValueError(f"nothing trains in the task {name}; give steps and agent to {task.trained_on}")
        return self

    def of_task(self, name: str) -> Self:
        """The file of a sweep of this task alone."""
        task = self.tasks[name]
        agent = dict(self.agent)
        for key, value in task.agent.items():
            both_tables = isinstance(value, dict) and isinstance(agent.get(key), dict)
            agent[key] = agent[key] | value if both_tables else value
        own = {"scenario": task.scenario, "preset": task.preset, "settings": self.settings | task.settings}
        return self.model_copy(update=own | {"agent": agent})


def read_file(path: Path) -> SweepFile:
    return validate(SweepFile, read_settings(path), f"{path}: key")
