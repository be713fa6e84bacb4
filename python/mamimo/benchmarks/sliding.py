"""The sliding equalizer's kernels against their prototypes, and against the number of antennas."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from .. import kernels
from ..frame import Frame, load_frame
from ..frame.sliding_plan import sliding_plan
from ..kernels import Stage
from ..prototypes import sliding, sliding_tracker
from ..receivers.sliding import SlidingSettings
from ..sim.air import Air
from ..sim.channel import read_channel
from . import Benchmark, Result, in_turns, on_cores, timed

FRAME = {
    "waveform": "ofdm",
    "fft_size": 1024,
    "cyclic_prefix": 80,
    "subcarriers": 1024,
    "symbols": 14,
    "users": 7,
    "modulation": "16qam",
    "pilots": {"scheme": "reference"},
}


def simulated_grid(frame: Frame, antennas: int, snr_db: float, **channel: Any) -> Any:
    air = Air(frame, antennas, read_channel(channel), 1)
    air.start(0)
    return air.grid(snr_db)


def kernel_time(stage: Stage, rows: Any) -> Callable[[], float]:
    out = stage.run(rows)
    return timed(lambda: stage.run(rows, 0, out))


def equalizer() -> Iterator[Result]:
    frame = load_frame(FRAME)
    plan = sliding_plan(frame)
    grids = {
        n: simulated_grid(frame, n, 10, model="etu", whole_samples=True) for n in (64, 128, 256)
    }
    grid = kernels.grid_array(frame, grids[64])
    paper = SlidingSettings.model_validate({"variant": "paper", "profile": "etu"})
    alpha = paper.correlation(frame)
    assert alpha is not None
    prototypes = {
        "predictive": lambda: sliding_tracker.equalize(frame, plan, grid, 0, 4),
        "paper": lambda: sliding.equalize(frame, plan, grid, 0, alpha, 3),
    }
    for settings in (SlidingSettings.model_validate({}), paper):
        name = settings.variant
        times = [kernel_time(settings.make(frame, n), rows) for n, rows in grids.items()]
        with on_cores(1):
            (prototype,) = in_turns(timed(prototypes[name]), rounds=3)
            small, middle, large = (in_turns(time)[0] for time in times)
        key, title = f"sliding_{name}", f"Sliding, {name}"
        yield Result(f"{key}_ms", f"{title}: 64x7, 1024 subcarriers", small * 1e3, "ms")
        yield Result(
            f"{key}_speedup", f"{title}: prototype over kernel", prototype / small, at_least=10
        )
        yield Result(
            f"{key}_growth", f"{title}: 256 antennas over 128", large / middle, at_most=2.4
        )


BENCHMARKS = (Benchmark("sliding", equalizer),)
