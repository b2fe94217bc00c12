"""What a run shows as it goes: a progress bar, a line for each evaluation, and TensorBoard."""

import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from statistics import fmean

from numba.core import event
from rich.progress import Progress
from torch.utils.tensorboard import SummaryWriter

from satcache_eval.runner.progress import progress_bar
from satcache_eval.tables.summary import form

TENSORBOARD = "tensorboard"
LOG_EVERY = 50  # steps, over which training figures are averaged


class Monitor:
    def __init__(self, writer: SummaryWriter, bar: Progress, first_step: int, steps: int, show: bool) -> None:
        self.writer = writer
        self.bar = bar
        self.steps = steps
        self.show = show
        self.task = bar.add_task("Training", total=steps, completed=first_step)
        self.logged = first_step
        self.recent: defaultdict[str, list[float]] = defaultdict(list)

    def stepped(self, step: int, figures: Mapping[str, float]) -> None:
        self.bar.update(self.task, completed=step)
        for key, value in figures.items():
            self.recent[key].append(value)
        if step // LOG_EVERY > self.logged // LOG_EVERY or step == self.steps:
            self.logged = step
            for key, values in self.recent.items():
                self.writer.add_scalar(f"train/{key}", fmean(values), step)
            self.recent.clear()

    def evaluated(self, row: Mapping[str, float], objective: str, best: bool) -> None:
        for key in row.keys() - {"step", "seconds"}:
            self.writer.add_scalar(f"validation/{key}", row[key], int(row["step"]))
        self.writer.flush()
        if self.show:
            figures = "  ".join(f"{key} {row[key]:{form(key)}}" for key in (objective, "hit_ratio"))
            line = f"step {row['step']:>6}/{self.steps}  {row['seconds']:4.0f} s  {figures}" + "  best so far" * best
            self.bar.console.print(line, markup=False, highlight=False)


@contextmanager
def monitoring(folder: Path, first_step: int, steps: int, show: bool) -> Iterator[Monitor]:
    """TensorBoard drops what a broken run logged after the step that it resumes from."""
    with SummaryWriter(str(folder / TENSORBOARD), purge_step=first_step + 1) as writer, progress_bar(show) as bar:
        yield Monitor(writer, bar, first_step, steps, show)


class _CompileNotice(event.Listener):
    def __init__(self, show: bool) -> None:
        self.is_due = show

    def on_start(self, event: object) -> None:
        if self.is_due:
            print("Compiling the simulator, which can take a minute. Later runs reuse the result.", file=sys.stderr)
        self.is_due = False

    def on_end(self, event: object) -> None:
        pass


def announcing_compiles(show: bool) -> AbstractContextManager[object]:
    return event.install_listener("numba:compile", _CompileNotice(show))
