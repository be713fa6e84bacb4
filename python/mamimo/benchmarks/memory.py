"""The peak memory of `mamimo receive` on the main job."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ..jobs.scenario import record_main_job
from . import Result, sized

# getrusage would count the memory of this process, from which the child is forked.
_CHILD = """
import sys
from gnuradio.mamimo.cli import main
if main(sys.argv[1:]) == 0:
    print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def resident_mb() -> float:
    """Of this process, now."""
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) * 1024 / 1e6


def _peak_megabytes(folder: Path, frames: int) -> float:
    stem = record_main_job(folder, frames)
    search = f"import sys; sys.path[:] = {sys.path!r}"
    command = [sys.executable, "-c", search + _CHILD, "receive", str(stem), "--out", str(folder)]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return int(output.split()[-1]) * 1024 / 1e6


def memory() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        short, long = (_peak_megabytes(Path(folder), frames) for frames in sized((10, 100), (1, 2)))
    yield Result("peak_mb", "Peak memory at 64x8", max(short, long), "MB", at_most=400)
    yield Result("memory_growth", "Peak memory, 100 slots over 10", long / short, at_most=1.05)
