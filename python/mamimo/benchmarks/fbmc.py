"""The FBMC receiver against the OFDM one, and its kernels against their prototypes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..blocks.simulation import propagate, random_payloads, transmit
from ..frame import Frame, load_frame
from ..frame.fbmc import as_fbmc
from ..phy import fbmc, kernels
from ..phy.transmitter import fill_grid
from ..receivers.fse import mvu
from ..receivers.fse import prototype as fse
from ..receivers.fse.mvu_plan import mvu_plan
from ..receivers.fse.plan import fse_plan
from ..receivers.table import find_receiver
from . import Result, in_turns, on_cores, sized, timed

ANTENNAS = 64
FRAMES = 8
_SHARED = {
    "sample_rate": 15.36e6,
    "fft_size": 64,
    "subcarriers": 64,
    "users": 4,
    "modulation": "16qam",
    "coding": {"ldpc": 0.5},
}
# Both frames have 2560 samples.
FBMC = _SHARED | {"waveform": "fbmc", "symbols": 40}
OFDM = _SHARED | {
    "waveform": "ofdm",
    "symbols": 32,
    "cyclic_prefix": 16,
    "pilots": {"scheme": "comb"},
}


def _receiving(frame: Frame) -> Callable[[], None]:
    payloads = random_payloads(frame, FRAMES)
    samples = propagate(frame, transmit(frame, payloads), ANTENNAS)
    stored = (1000 * samples.view(np.float32)).astype(np.int16).reshape(FRAMES, -1, ANTENNAS, 2)
    demodulator = kernels.demodulator(frame)
    rest = find_receiver(frame.default_receiver).chain(frame, ANTENNAS)
    grid = demodulator.run(stored[0])

    def work() -> None:
        for own, sent in zip([*stored] * 5, payloads * 5, strict=True):
            if [block[0] for block in rest.run(demodulator.run(own, 0, grid))] != sent:
                raise RuntimeError("the benchmark's blocks did not all decode")

    return work


def _repeated(work: Callable[[], Any], times: int) -> Callable[[], float]:
    measure = timed(lambda: [work() for _ in range(times)])
    return lambda: measure() / times


def _pairs() -> dict[str, tuple[Callable[[], Any], Callable[[], Any]]]:
    """Each prototype, and its kernel on the same input."""
    frame = as_fbmc(load_frame(FBMC), "the benchmark")
    payloads = random_payloads(frame, 1)
    sent, filled = fill_grid(frame, payloads[0]), kernels.filled_grid(frame, payloads[0])
    samples = propagate(frame, transmit(frame, payloads), ANTENNAS)
    modulator, demodulator = kernels.modulator(frame), kernels.demodulator(frame)
    estimator, equalizer = find_receiver("fse").stages(frame, ANTENNAS)
    rows = demodulator.run(samples)
    estimate = estimator.run(rows)
    symbols = equalizer.run(rows, estimate)
    grid, arrays = kernels.grid_array(frame, rows), kernels.estimate_arrays(frame, estimate)
    plan = mvu_plan(frame)
    design = fse_plan(frame, 5, plan)
    return {
        "modulator": (lambda: fbmc.modulate(frame, sent), lambda: modulator.run(filled)),
        "demodulator": (
            lambda: fbmc.demodulate(frame, samples),
            lambda: demodulator.run(samples, 0, rows),
        ),
        "estimator": (
            lambda: mvu.estimate(frame, plan, grid),
            lambda: estimator.run(rows, 0, estimate),
        ),
        "equalizer": (
            lambda: fse.equalize(frame, design, grid, arrays),
            lambda: equalizer.run(rows, estimate, symbols),
        ),
    }


def receiver() -> Iterator[Result]:
    with on_cores(1):
        ours, theirs = in_turns(*(timed(_receiving(load_frame(keys))) for keys in (FBMC, OFDM)))
        pairs = {
            name: in_turns(_repeated(prototype, sized(3, 1)), _repeated(kernel, sized(20, 1)))
            for name, (prototype, kernel) in _pairs().items()
        }
    yield Result("fbmc_ms", "FBMC receiver, 64x4, 2560 samples", ours * 1e3 / (5 * FRAMES), "ms")
    yield Result("fbmc_over_ofdm", "FBMC receiver over the OFDM one", ours / theirs, at_most=4)
    for name, (prototype, kernel) in pairs.items():
        measure = f"FBMC {name}: prototype over kernel"
        yield Result(f"fbmc_{name}_speedup", measure, prototype / kernel, at_least=10)
