import subprocess
import sys


def test_compiled_code_on_disk_follows_a_change_in_another_file(write, tmp_path):
    head = "from satcache_env.kernels.jit import compiled\n"
    write("caller.py", f"{head}from satcache_callee import inner\n@compiled\ndef outer():\n    return inner()\n")
    code = "from caller import outer; print(outer(), len(outer.stats.cache_hits))"
    outputs = []
    for value in (1, 1, 22):
        write("satcache_callee.py", f"{head}@compiled\ndef inner():\n    return {value}\n")
        outputs.append(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split())
    assert outputs == [["1", "0"], ["1", "1"], ["22", "0"]]


def test_compiled_code_on_disk_may_name_a_class_that_has_gone(write, tmp_path):
    for name in ("Old", "New"):
        write(
            "pair.py",
            "from collections import namedtuple\nfrom satcache_env.kernels.jit import compiled\n"
            f"{name} = namedtuple('{name}', 'a b')\n@compiled\ndef first(pair):\n    return pair.a\n",
        )
        code = f"from pair import *; print(first({name}(7, 8)))"
        assert subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True) == "7\n"
