"""The shells that the settings describe. Satellites are numbered shell after shell.

Worlds ask for them each time and do not keep them, as sgp4's elements do not pickle.
"""

import warnings
from functools import lru_cache
from pathlib import Path

from satcache_env.errors import SatCacheWarning
from satcache_env.files.version import version_of
from satcache_env.orbits.links import warn_if_sparse
from satcache_env.orbits.propagate import period_s
from satcache_env.orbits.recover import main_shells, pick_shell
from satcache_env.orbits.shell import Shell, walker
from satcache_env.scenarios.leo_cdn.config import Config
from satcache_env.scenarios.leo_cdn.walkers import Walker

Choice = tuple[float | None, float | None] | None  # the inclination and altitude of one shell of a file, or all shells


def shells_of(config: Config) -> tuple[Shell, ...]:
    if config.orbits:
        return _quietly_from_file(config.orbits, version_of(config.orbits), _choice(config))
    return tuple(map(_built, config.walkers()))


def checked_shells(config: Config) -> tuple[Shell, ...]:
    """`shells_of`, with warnings of what a file lacks."""
    if not config.orbits:
        return shells_of(config)
    shells = _from_file(config.orbits, _choice(config))
    if len(shells) == 1:  # of several, none need be whole, since each piece of one passes over gateways
        warn_if_sparse(config.orbits, shells[0], config.polar_cutoff_deg)
    return shells


def _choice(config: Config) -> Choice:
    if config.takes_all_shells:
        return None
    return config.shell_inclination_deg, config.shell_altitude_km


def _from_file(path: Path, choice: Choice) -> tuple[Shell, ...]:
    return main_shells(path) if choice is None else (pick_shell(path, *choice),)


@lru_cache(maxsize=2)
def _quietly_from_file(path: Path, version: tuple[int, ...], choice: Choice) -> tuple[Shell, ...]:
    with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # building the world gave them
        return _from_file(path, choice)


@lru_cache(maxsize=32)
def _built(shell: Walker) -> Shell:
    per_plane = shell.satellites // shell.planes
    phasing = shell.phasing % shell.planes
    return walker("delta", shell.planes, per_plane, shell.inclination_deg, period_s(shell.altitude_km), phasing)
