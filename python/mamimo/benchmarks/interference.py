"""What interference rejection and phase tracking cost in the benchmark scenario."""

from __future__ import annotations

from collections.abc import Iterator

from ..receivers.table import find_receiver
from . import Result, in_turns
from .core import kernel_seconds
from .workload import workload

_INTERFERERS = [20, 10, 5, 0]  # dB over the noise


def rejection() -> Iterator[Result]:
    bare = find_receiver("lmmse", {"reject_interference": False, "track_phase": False})
    with workload() as clean, workload(interferers=_INTERFERERS) as crowded:
        without, idle, busy = in_turns(
            kernel_seconds(clean, bare), kernel_seconds(clean), kernel_seconds(crowded)
        )
    measure = "With rejection and tracking over without"
    yield Result("rejection_idle", f"{measure}, clean signal", idle / without, at_most=1.1)
    yield Result("rejection_busy", f"{measure}, four interferers", busy / without, at_most=2)
