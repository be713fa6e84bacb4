"""Puts the requirements that this Python lacks into the folder that the argument names.

Debian 12 has pydantic 1, and pip may not change a distribution's Python.
"""

from __future__ import annotations

import re
import shutil
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

# These must fit the NumPy with which GNU Radio was built.
FROM_THE_SYSTEM = ("numpy", "scipy", "matplotlib")


def is_met(name: str, least: str) -> bool:
    def numbers(version: str) -> list[int]:
        return [int(part) for part in re.findall(r"\d+", version)]

    try:
        return numbers(metadata.version(name)) >= numbers(least)
    except metadata.PackageNotFoundError:
        return False


def main(folder: str) -> None:
    project = (Path(__file__).parents[1] / "pyproject.toml").read_text()
    listed = project.split("\ndependencies = [")[1].split("]")[0]
    missing = {n: v for n, v in re.findall(r'"([\w-]+)>=([\d.]+)"', listed) if not is_met(n, v)}
    for name in set(missing) & set(FROM_THE_SYSTEM):
        sys.exit(f"{sys.executable} lacks {name}; install your distribution's python3-{name}.")
    if missing:
        print(f"-- Installing {', '.join(missing)} into {folder}", flush=True)
        wanted = [f"{name}>={least}" for name, least in missing.items()]
        # With --target, pip ignores what is installed. Its own NumPy would hide the system's.
        wanted.append(f"numpy=={metadata.version('numpy')}")
        with tempfile.TemporaryDirectory() as venv:
            subprocess.run([sys.executable, "-m", "venv", venv], check=True)
            pip = [f"{venv}/bin/python", "-m", "pip", "install", "--quiet", "--upgrade"]
            subprocess.run([*pip, "--target", folder, *wanted], check=True)
        for copy in Path(folder).glob("numpy*"):
            shutil.rmtree(copy)


if __name__ == "__main__":
    main(sys.argv[1])
