"""Install torch's CPU build into this Python, unless torch is there. On Linux, pip's usual choice brings 3 GB for CUDA.

python scripts/install_torch.py [--gpu]
"""

import re
import subprocess
import sys
from collections.abc import Callable
from importlib.metadata import distributions
from pathlib import Path
from platform import machine

CPU_INDEX = "https://download.pytorch.org/whl/cpu"


def pip(*arguments: str) -> bool:
    return subprocess.run([sys.executable, "-m", "pip", "install", "--no-deps", *arguments]).returncode == 0


def install(version: str, have: str | None, gpu: bool, platform: str, run: Callable[..., bool] = pip) -> bool:
    """torch's own requirements come later, with SatCache's, from pip's configured sources."""
    if gpu and platform == "linux":
        return run("--force-reinstall", f"torch==={version}") if have != version else True  # === rules out +cpu
    if have and have.partition("+")[0] == version:
        return True
    if platform != "linux":  # there, PyPI's build is for the CPU
        return run(f"torch=={version}")
    print(f"Installing torch {version} for the CPU (about 200 MB). For a GPU, run: make install GPU=1", flush=True)
    if run(f"torch=={version}+cpu"):
        return True
    print(f"pip's configured sources do not have that build. Trying {CPU_INDEX}", flush=True)
    return run("--index-url", CPU_INDEX, f"torch=={version}+cpu")


def main() -> None:
    if sys.platform == "darwin" and machine() == "x86_64":
        sys.exit("error: torch has no build for Intel Macs from version 2.3 on; docs/install.md says what to do")
    (version,) = re.findall(r"(?m)^torch==(\S+)", (Path(__file__).parents[1] / "constraints.txt").read_text())
    have = next((found.version for found in distributions(name="torch")), None)
    if not install(version, have, "--gpu" in sys.argv, sys.platform):
        sys.exit("error: torch could not be installed; check the network, or install it yourself and run make again")


if __name__ == "__main__":
    main()
