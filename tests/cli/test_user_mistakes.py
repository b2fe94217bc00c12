"""A mistake in a user's code gets one line that names it. A fault inside that code keeps its traceback."""

import sys

import pytest

import satcache_env

HEAD = "import satcache_env as env, satcache_agents as agents\n"
LINE = "benchmark soc_video --preset tiny --seeds 1 --jobs 1"
PLUGIN = "--plugin mine.py --policies lru"


@pytest.fixture
def error_of(cli, write, registries, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(code, options, line=LINE):
        write("mine.py", code)
        status, _, error = cli(*line.split(), *options.split())
        assert status == 2 and error.count("\n") == 1
        return error

    yield run
    for name in ("mine", "beside"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        ("env.register_reward('r', lambda w: 0)", f"{PLUGIN} --set reward=r", "(world, rewards), not (w)"),
        (
            "env.register_feature('f', lambda: 0)",
            f"{PLUGIN} --set features=f",
            "feature f must take the arguments (world)",
        ),
        ("env.register_demand('d', lambda n: 0)", f"{PLUGIN} --set demand=d", "(requests, items, rng), not (n)"),
        ("def make(): ...", "--policies mine.py:make", "policy make must take the arguments (contract), not ()"),
        ("def make(contract): return lambda seen: 0", "--policies mine.py:make", "(observation, info), not (seen)"),
        ("class P(agents.Policy): ...", "--policies mine.py:P", "policy P must define act"),
        ("class P(agents.Policy):\n def act(self): ...", "--policies mine.py:P", "act must take the arguments (view)"),
    ],
)
def test_a_function_with_the_wrong_arguments_is_told_the_right_ones(error_of, code, options, message):
    assert message in error_of(HEAD + code, options)


def test_a_type_error_inside_a_function_is_not_blamed_on_its_arguments(registries):
    satcache_env.register_reward("faulty", lambda world, rewards: len(1))
    env = satcache_env.make("soc_video", "tiny", reward="faulty")
    env.reset(seed=0)
    with pytest.raises(TypeError, match="has no len"):
        env.step({agent: env.action_space(agent).sample() for agent in env.agents})


@pytest.mark.parametrize("options", [PLUGIN, "--plugin mine", "--policies mine.py:make", "--policies mine:make"])
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("\nimport not_installed", "mine.py, line 2: No module named 'not_installed'; install it"),
        ("from os import nothing", "mine.py, line 1: ImportError: cannot import name 'nothing'"),
        ("import json\njson.loads('{')", "mine.py, line 2: JSONDecodeError"),
        ("def f(:", "mine.py, line 1: invalid syntax"),
        ("x = 1".encode("utf-16"), " is in UTF-16, or is not text; save it as UTF-8"),
        ("x = 1".encode("utf-16-be"), " is in UTF-16"),
        ("import beside", "mine.py, line 1 imports a file that is in UTF-16"),
    ],
)
def test_a_file_that_cannot_be_imported_is_named_with_its_line(error_of, write, code, message, options):
    write("beside.py", "x = 1".encode("utf-16"))
    assert message in error_of(code, options)


def test_a_missing_module_is_still_an_import_error(write, registries):
    with pytest.raises(ImportError, match="not_installed"):
        satcache_env.load_plugins(write("needy.py", "import not_installed"))
