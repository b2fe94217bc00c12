"""Replacing several files of a folder together, so that it has all the old ones or all the new ones.

New files are written in a hidden staging folder, which its writer keeps locked. While they move into place, the staging
folder holds what is needed to undo the move. If the writer is killed, the next reader or writer of the folder does so.
"""

import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from satcache_env.errors import CannotWrite, SatCacheError, is_disk_full

PREFIX = ".satcache-staging-"
LOCK = "lock"
NEW = "new"  # made once the lock is held
UNDO = "undo"  # exists only while files are moving
OLD = "undo/old"  # the files that are being replaced
ADDED = "undo/added"  # an empty file for each name that was not there before
STARTING_S = 60  # a staging folder that is younger, and has no NEW, may be about to be locked


@contextmanager
def staged(folder: Path, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """An empty folder to write to. What it holds at the end replaces the entries of `folder` that have those names.

    The entries that `obsolete` names go at the same moment. On any error, `folder` stays as it was.
    """
    with ExitStack() as stack:
        with writing_to(folder):
            new = stack.enter_context(scratch_in(folder))
        try:
            yield new
        except CannotWrite as error:
            raise CannotWrite.to(folder, error.__cause__) from error.__cause__  # a staged path means nothing to users
        except OSError as error:
            if is_disk_full(error):
                raise CannotWrite.to(folder, error) from error
            raise
        with writing_to(folder):
            _sync(new)
            _move_into_place(new.parent, folder, obsolete)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """A failure to write becomes one line that names this path."""
    try:
        yield
    except CannotWrite as error:
        raise CannotWrite.to(path, error.__cause__) from error.__cause__
    except OSError as error:
        raise CannotWrite.to(path, error) from error


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """An empty folder that goes at the end. If this process is killed, the next `recover` of `folder` removes it."""
    from filelock import FileLock  # it is slow to import, and an environment writes nothing

    folder.mkdir(parents=True, exist_ok=True)
    recover(folder)
    staging = Path(tempfile.mkdtemp(prefix=PREFIX, dir=folder.resolve()))
    try:
        with FileLock(staging / LOCK):
            (staging / NEW).mkdir()
            try:
                yield staging / NEW
            finally:
                _undo(staging, folder)
    finally:
        _discard(staging)


def recover(folder: Path) -> None:
    """Undo and remove what killed writers left in a folder. Those that still run are left alone."""
    for staging in _staging_folders(folder):
        from filelock import FileLock, Timeout

        try:
            with FileLock(staging / LOCK, blocking=False):
                _undo(staging, folder)
        except Timeout:
            continue
        except OSError:
            if (staging / UNDO).exists():
                raise _half_replaced(staging, folder) from None
        _discard(staging)


def link_or_copy(source: str | Path, target: str | Path) -> None:
    """A second name for a file, which takes no room where the file system allows it."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _staging_folders(folder: Path) -> list[Path]:
    """Only this user's own count, since undoing moves files."""
    found = []
    with suppress(OSError):
        for staging in folder.glob(f"{PREFIX}*"):
            with suppress(OSError):
                facts = staging.lstat()
                ours = not hasattr(os, "getuid") or facts.st_uid == os.getuid()
                started = (staging / NEW).exists() or time.time() - facts.st_mtime > STARTING_S
                linked = any((staging / part).is_symlink() for part in ("", LOCK, UNDO, OLD, ADDED))
                if ours and started and not linked:
                    found.append(staging)
    return found


def _sync(new: Path) -> None:
    """A disk may not say that it is full until this point."""
    for path in new.rglob("*"):
        if path.is_file() and not path.is_symlink() and os.access(path, os.W_OK):
            with path.open("rb+") as file:
                os.fsync(file.fileno())


def _move_into_place(staging: Path, folder: Path, obsolete: Iterable[str]) -> None:
    (staging / OLD).mkdir(parents=True)
    (staging / ADDED).mkdir()
    for name in obsolete:
        if os.path.lexists(folder / name) and not os.path.lexists(staging / NEW / name):
            (folder / name).replace(staging / OLD / name)
    for new in sorted((staging / NEW).iterdir()):
        target = folder / new.name
        if not os.path.lexists(target):
            (staging / ADDED / new.name).touch()
        elif target.is_dir() and not new.is_dir():
            raise IsADirectoryError(f"{target.name} is a folder")
        elif new.is_dir() or not _linked(target, staging / OLD / new.name):
            target.replace(staging / OLD / new.name)
        new.replace(target)
    (staging / UNDO).replace(staging / "done")


def _linked(file: Path, link: Path) -> bool:
    """A file that is kept by a link is never missing from its folder."""
    if file.is_symlink():
        return False
    try:
        os.link(file, link)
    except OSError:
        return False
    return True


def _undo(staging: Path, folder: Path) -> None:
    """It may be stopped, and run again."""
    if not (staging / UNDO).exists():
        return
    try:
        for marker in (staging / ADDED).glob("*"):
            _remove(folder / marker.name)
        for old in list((staging / OLD).glob("*")):
            if old.is_dir() or (folder / old.name).is_dir():
                _remove(folder / old.name)
            old.replace(folder / old.name)
        (staging / UNDO).replace(staging / "undone")
    except OSError as error:
        raise _half_replaced(staging, folder) from error


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _discard(staging: Path) -> None:
    """One that still holds old files stays for `recover`."""
    if not (staging / UNDO).exists():
        shutil.rmtree(staging, ignore_errors=True)


def _half_replaced(staging: Path, folder: Path) -> SatCacheError:
    return SatCacheError(
        f"{folder} was being replaced, and its old files cannot be moved back from {staging / OLD}; "
        "check that you may write there, and run the command again"
    )
