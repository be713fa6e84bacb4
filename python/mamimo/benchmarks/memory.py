"""The peak memory of `mamimo receive` on the main job."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

from ..jobs.scenario import record_main_job
from . import Result, sized
from .fresh import receive_afresh


def resident_mb() -> float:
    """Of this process, now."""
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) * 1024 / 1e6


def _peak_megabytes(folder: Path, frames: int) -> float:
    return float(receive_afresh(record_main_job(folder, frames), "--out", folder)["peak_mb"])


def memory() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        short, long = (_peak_megabytes(Path(folder), frames) for frames in sized((10, 100), (1, 2)))
    yield Result("peak_mb", "Peak memory at 64x8", max(short, long), "MB", at_most=140)
    yield Result("memory_growth", "Peak memory, 100 slots over 10", long / short, at_most=1.05)
