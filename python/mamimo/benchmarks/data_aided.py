"""WDRCED and MICED on 5G: each kernel against its prototype, and what they cost over `lmmse`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..chain import prototype as miced
from ..frame import Frame, load_frame
from ..jobs.scenario import ANTENNAS, SNR_DB, main_frame
from ..phy import kernels
from ..receivers.miced.band import WidebandEqualizer
from ..receivers.miced.settings import wideband_equalizer
from ..receivers.table import find_receiver
from ..receivers.wdrced import band as wdrced_band
from ..receivers.wdrced import prototype as wdrced
from ..sim.air import Air
from ..sim.models.table import read_channel
from . import Result, in_turns, on_cores, sized, timed

_PAPERS = Path(__file__).parents[1] / "papers"


def _grid(frame: Frame, antennas: int, snr_db: float, model: str = "tdl-c") -> tuple[Any, Any]:
    """As the kernels hold it, and as an array."""
    air = Air(frame, antennas, read_channel({"model": model}), seed=1)
    air.start(0)
    return air.grid(snr_db), kernels.grid_array(frame, air.grid(snr_db))


def _speedups() -> Iterator[tuple[str, str, Any, Any]]:
    block = load_frame(_PAPERS / "wdrced/block.frame.yaml")
    block = load_frame(block.description | {"fft_size": 64, "subcarriers": 64})
    rows, grid = _grid(block, 32, 8, "rayleigh")
    kernel = find_receiver("wdrced").stages(block, 32)[0]
    out = kernel.run(rows)
    yield "wdrced", "WDRCED", lambda: wdrced.equalize(block, grid), lambda: kernel.run(rows, 0, out)

    frame = load_frame(_PAPERS / "miced/nr-few-pilots.frame.yaml")
    rows, grid = _grid(frame, ANTENNAS, -19)
    kernel = find_receiver("wdrced").stages(frame, ANTENNAS)[0]
    yield (
        "wdrced_band",
        "WDRCED on 5G",
        lambda: wdrced_band.equalize(frame, grid),
        lambda: kernel.run(rows),
    )

    kernel, prototype = wideband_equalizer(frame), WidebandEqualizer(frame)
    kernel.run(rows), prototype.start(grid, 0)
    beliefs = miced.Beliefs(frame.pilots_in(0), frame.data_gain)
    yield (
        "miced_5g",
        "MICED on 5G",
        lambda: prototype.refine(grid, beliefs),
        lambda: kernel.refine(rows, *beliefs),
    )


def data_aided() -> Iterator[Result]:
    with on_cores(1):
        for key, name, prototype, kernel in _speedups():
            slow, fast = in_turns(timed(prototype), timed(kernel), rounds=5)
            yield Result(
                f"{key}_speedup", f"{name}: prototype over kernel", slow / fast, at_least=10
            )

        frame = main_frame()
        rows, _ = _grid(frame, ANTENNAS, SNR_DB)
        wholes = [find_receiver(name).chain(frame, ANTENNAS) for name in ("lmmse", "wdrced")]

        def ten_slots(whole: Any) -> Callable[[], float]:
            return timed(lambda: [whole.run(rows) for _ in range(sized(10, 1))])

        plain, tracking = in_turns(*map(ten_slots, wholes), rounds=15)
    yield Result("wdrced_over_lmmse", "wdrced over lmmse, from the grid on", tracking / plain)
