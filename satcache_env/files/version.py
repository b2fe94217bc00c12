"""Telling whether a file has changed, without reading it."""

from pathlib import Path


def version_of(path: Path) -> tuple[int, ...]:
    """It changes when the file does, even if a copy keeps the time of modification."""
    about = path.stat()
    return about.st_mtime_ns, about.st_ctime_ns, about.st_size, about.st_ino
