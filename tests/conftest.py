import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # keeps every part of Ray on 127.0.0.1; read at import

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """An archive's bytes hold the time, and would give one test different names in different workers."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def data():
    """The folder of public traces and orbit files."""
    if not os.environ.get("SATCACHE_TEST_DATA"):
        pytest.skip("SATCACHE_TEST_DATA does not name a folder of public traces and orbit files")
    return Path(os.environ["SATCACHE_TEST_DATA"])


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    """Importing a user's file adds its folder to the path, where it would hide a later test's file of the same name."""
    monkeypatch.setattr("sys.path", list(sys.path))


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    """Tuning notes in the user's cache folder which files it was given."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def write(tmp_path):
    """Writes a file of text or bytes, and gives its path."""

    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder. Gives the exit status, standard output and error."""
    import warnings

    import satcache_cli

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["satcache", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            satcache_cli.main()
        return stop.value.code or 0, *capsys.readouterr()

    return run


@pytest.fixture
def registries():
    """Takes back what a test registers."""
    import satcache_agents
    from satcache_env import SCENARIOS, plugins
    from satcache_env.caching import eviction
    from satcache_env.shaping import registry

    tables = [SCENARIOS, satcache_agents.BASELINES, satcache_agents.LEARNERS, plugins.LOADED, plugins._REGISTERED]
    tables += [registry.REWARDS, registry.FEATURES, registry.DEMANDS, registry.METRICS, eviction.EVICTIONS]
    before = [dict(table) for table in tables]
    yield
    for table, content in zip(tables, before, strict=True):
        table.clear()
        table.update(content)


@pytest.fixture
def cells_run_here(monkeypatch):
    """A sweep's cells run in this process, which is quicker than starting a worker."""
    from satcache_eval.runner.processes import Workers

    def run_here(self, jobs, retries=0):
        for index, job in enumerate(jobs):
            yield index, job.call()

    monkeypatch.setattr(Workers, "run", run_here)
