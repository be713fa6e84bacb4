"""The whole receiver on the main job, against the FFTs alone."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .. import kernels
from ..api.receiver import usable_cores
from ..main_job import ANTENNAS, main_frame, record_main_job
from ..prototypes.samples import to_float
from ..receivers import find_receiver
from ..reception import Job, receive
from ..recordings.sigmf import open_recording
from . import Benchmark, Result, in_turns, on_cores, timed

FRAMES = 10
REPEAT = 30


def _flowgraph_seconds(stem: Path, threads: int) -> float:
    """For one frame."""
    summary = receive(Job(stem, repeat=REPEAT, threads=threads))
    if summary["blocks_ok"] != summary["blocks"]:
        raise RuntimeError("the benchmark's blocks did not all decode")
    return float(summary["seconds"] / summary["frames"])


def receiver() -> Iterator[Result]:
    import scipy.fft

    frame = main_frame()
    with tempfile.TemporaryDirectory() as folder:
        stem = record_main_job(Path(folder), FRAMES)
        stored = np.fromfile(open_recording(stem).data, np.int16).reshape(FRAMES, -1, ANTENNAS, 2)
        starts = (frame.cyclic_prefix[0] + frame.fft_size).cumsum() - frame.fft_size
        bodies = to_float(stored)[:, starts[:, None] + np.arange(frame.fft_size)]
        rows = np.ascontiguousarray(bodies.swapaxes(2, 3))  # [frame, symbol, antenna, sample]

        demodulator, rest = (
            kernels.demodulator(frame),
            find_receiver("lmmse").whole(frame, ANTENNAS),
        )
        grid = demodulator.run(stored[0])

        def ffts() -> None:
            for index in range(FRAMES * REPEAT):
                scipy.fft.fft(rows[index % FRAMES])

        def bare() -> None:
            for index in range(FRAMES * REPEAT):
                slot = index % FRAMES
                rest.run(demodulator.run(stored[slot], slot, grid), slot)

        def on_one_core(measure: object) -> float:
            with on_cores(1):
                return measure()  # type: ignore[operator]

        fft, kernels_alone, one, two = in_turns(
            lambda: on_one_core(timed(ffts)) / (FRAMES * REPEAT),
            lambda: on_one_core(timed(bare)) / (FRAMES * REPEAT),
            lambda: on_one_core(lambda: _flowgraph_seconds(stem, 1)),
            lambda: _flowgraph_seconds(stem, min(2, usable_cores())),
            rounds=5,
        )
    duration = frame.lengths[0] / frame.sample_rate
    yield Result("fft_ms", "scipy.fft alone, one 64x8 slot", fft * 1e3, "ms")
    yield Result("receiver_ms", "Whole receiver on one core, one slot", one * 1e3, "ms")
    yield Result("receiver_over_fft", "Whole receiver over scipy.fft alone", one / fft, at_most=1)
    yield Result("overhead", "Flowgraph over the bare kernels", one / kernels_alone, at_most=1.15)
    if usable_cores() > 1:
        yield Result("realtime_factor", "Real-time factor on two cores", duration / two, at_least=1)
        yield Result("two_over_one", "Two cores over one", one / two, at_least=1.8)


BENCHMARKS = (Benchmark("receiver", receiver),)
