"""A folder for files that can be made again."""

import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def private_folder() -> Path:
    """A temporary folder that only this user can write to. It is kept between runs, if its name is free."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir(), f"satcache-{user or 0}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        facts = folder.lstat()
        if user is None or (stat.S_ISDIR(facts.st_mode) and facts.st_uid == user and not facts.st_mode & 0o022):
            return folder
    return Path(tempfile.mkdtemp(prefix="satcache-"))
