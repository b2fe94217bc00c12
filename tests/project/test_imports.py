"""No module imports one that imports it, even inside a function."""

import ast
from graphlib import TopologicalSorter

from helpers import ROOT

PACKAGES = ("satcache_env", "agents/satcache_agents", "evaluate/satcache_eval", "train/satcache_train")


def test_imports_form_no_circle():
    files = {
        ".".join(path.relative_to((ROOT / package).parent).with_suffix("").parts).removesuffix(".__init__"): path
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
    }
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {module if module in files else node.module for module in inner}
            elif isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
    assert "satcache_eval.tables.summary" in graph["satcache_eval.results.files"]
    TopologicalSorter(graph).prepare()  # raises CycleError, with the circle
