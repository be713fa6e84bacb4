"""The sliding equalizer's kernels against their prototypes, and against the number of antennas."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..frame import Frame, load_frame
from ..phy import kernels
from ..phy.kernels import Stage
from ..receivers.sliding import predictive as sliding_tracker
from ..receivers.sliding import prototype as sliding
from ..receivers.sliding.plan import sliding_plan
from ..receivers.sliding.settings import SlidingSettings
from ..sim.air import Air
from ..sim.models.table import read_channel
from . import Result, in_turns, on_cores, sized, timed

ANTENNAS = (64, 128, 256)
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
    air = Air(frame, sized(antennas, antennas // 4), read_channel(channel), 1)
    air.start(0)
    return air.grid(snr_db)


def _kernel_time(stage: Stage, rows: Any) -> float:
    out = stage.run(rows)
    return in_turns(timed(lambda: stage.run(rows, 0, out)))[0]


def compare(
    key: str, title: str, stage: Stage, prototype: Callable[[], Any], grids: Sequence[Any]
) -> Iterator[Result]:
    """`grids` have each number of ANTENNAS, and the prototype works on the first."""
    with on_cores(1):
        (slow,) = in_turns(timed(prototype), rounds=3)
        small, middle, large = (_kernel_time(stage, rows) for rows in grids)
    yield Result(f"{key}_ms", f"{title}: 64 antennas, 1024 subcarriers", small * 1e3, "ms")
    yield Result(f"{key}_speedup", f"{title}: prototype over kernel", slow / small, at_least=10)
    yield Result(f"{key}_growth", f"{title}: 256 antennas over 128", large / middle, at_most=2.4)


def equalizer() -> Iterator[Result]:
    frame = load_frame(FRAME)
    grids = [simulated_grid(frame, n, 10, model="etu", whole_samples=True) for n in ANTENNAS]
    plan, grid = sliding_plan(frame), kernels.grid_array(frame, grids[0])
    paper = SlidingSettings.model_validate({"variant": "paper", "profile": "etu"})
    alpha = paper.correlation(frame)
    assert alpha is not None
    for settings, prototype in (
        (
            SlidingSettings.model_validate({}),
            lambda: sliding_tracker.equalize(frame, plan, grid, 0, 4),
        ),
        (paper, lambda: sliding.equalize(frame, plan, grid, 0, alpha, 3)),
    ):
        stage, name = settings.make(frame, ANTENNAS[0]), settings.variant
        yield from compare(f"sliding_{name}", f"Sliding, {name}", stage, prototype, grids)
