"""Print pip constraints that pin each requirement to its lower bound. torch is left out, since it is large."""

import re
import tomllib
from pathlib import Path


def pins(pyproject: str) -> list[str]:
    """Of the package's own requirements, and of those that its tests need."""
    project = tomllib.loads(pyproject)["project"]
    requirements = [*project["dependencies"], *project["optional-dependencies"]["dev"]]
    bounds = [re.match(r"([\w-]+)>=([\d.]+)", requirement) for requirement in requirements]
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound and bound[1] != "torch"]


if __name__ == "__main__":
    print("\n".join(pins((Path(__file__).parents[1] / "pyproject.toml").read_text())))
