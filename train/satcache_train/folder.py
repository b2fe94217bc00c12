"""Where a training run writes. One that replaces another trains in a subfolder, and moves up once it has finished."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from satcache_agents.checkpoint import BEST
from satcache_env.files.staging import link_or_copy, recover, staged, writing_to
from satcache_eval.figures.plot import CURVES
from satcache_eval.figures.series import LOG, PLAN
from satcache_eval.results.folders import UNFINISHED, claim
from satcache_train.monitor import TENSORBOARD
from satcache_train.state import RESUME

FILES = (PLAN, RESUME, LOG, BEST, TENSORBOARD, *CURVES)


def started_run(folder: Path) -> Path | None:
    """The run to resume: the one that was started last."""
    recover(folder)
    for place in (folder / UNFINISHED, folder):
        if (place / PLAN).exists():
            return place
    return None


@contextmanager
def writing_run(folder: Path, started: Path | None, overwrite: bool) -> Iterator[Path]:
    """Hold the folder, and give the place to train in."""
    replacement = folder / UNFINISHED
    with claim(folder, () if started or overwrite else (*FILES, UNFINISHED), "add --resume or --overwrite"):
        if overwrite:
            shutil.rmtree(replacement, ignore_errors=True)
        replaces = overwrite and any((folder / name).exists() for name in FILES)
        if not replaces and started != replacement:
            yield folder
            return
        try:
            yield replacement
        except BaseException:
            if not (replacement / RESUME).exists() and not (replacement / BEST).exists():  # it has nothing to lose
                shutil.rmtree(replacement, ignore_errors=True)
            raise
        with staged(folder, obsolete=(*FILES, UNFINISHED)) as new, writing_to(folder):
            shutil.copytree(replacement, new, copy_function=link_or_copy, dirs_exist_ok=True)
