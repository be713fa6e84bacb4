"""The recording that the speed benchmarks share, and the ways to time a receiver on it."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from ..base.arrays import Complex, Index
from ..blocks.files import block_log, play
from ..blocks.receiver import receiver
from ..frame import Frame
from ..jobs.reception import receive
from ..jobs.request import Job
from ..jobs.scenario import ANTENNAS, SNR_DB, main_frame, record_main_job
from ..native import native
from ..phy.samples import to_float
from ..recordings.sigmf import open_recording
from . import on_cores, seconds_per_frame, sized, timed


@dataclass
class Workload:
    frame: Frame
    antennas: int
    stem: Path

    @cached_property
    def stored(self) -> Index:
        """ci16 samples [frame, sample, antenna, 2]."""
        parts = np.fromfile(f"{self.stem}.sigmf-data", np.int16)
        return parts.reshape(-1, self.frame.lengths[0], self.antennas, 2)

    @cached_property
    def fft_rows(self) -> Complex:
        """The same samples as an FFT library likes them: [frame, symbol, antenna, sample]."""
        size = self.frame.fft_size
        starts = (self.frame.cyclic_prefix[0] + size).cumsum() - size
        bodies = to_float(self.stored)[:, starts[:, None] + np.arange(size)]
        return np.ascontiguousarray(bodies.swapaxes(2, 3))

    def flowgraph_seconds(self, cores: int, repeat: int) -> float:
        """For one frame of `mamimo receive --repeat`."""
        with on_cores(cores):
            summary = receive(Job(self.stem, repeat=sized(repeat, 1), threads=cores))
        return seconds_per_frame(summary)

    def processor_seconds(self, repeat: int, threads: int = 1, mapped: bool = True) -> float:
        """Likewise, but of all threads together. Unless `mapped`, the source fills a buffer."""
        top, log, repeat = gr.top_block(), block_log(), sized(repeat, 1)
        monitor = native.AntennaMonitor(self.antennas)
        source = play(open_recording(self.stem), "ci16", repeat, monitor, mapped)
        decoder = receiver(self.frame, self.antennas, datatype="ci16", threads=threads)
        top.connect(source, decoder)
        top.msg_connect(decoder, "pdus", log, "pdus")
        with on_cores(threads):
            seconds = timed(top.run)()
        native.drain(log)
        frames = repeat * len(self.stored)
        if sum(user.passed for user in log.totals()) != frames * self.frame.users:
            raise RuntimeError("the benchmark's blocks did not all decode")
        return seconds / frames


@contextmanager
def workload(
    frame: Frame | None = None,
    antennas: int = ANTENNAS,
    snr_db: float = SNR_DB,
    frames: int | None = None,
    **channel: Any,
) -> Iterator[Workload]:
    """By default, ten slots of the main job."""
    frame, frames = frame or main_frame(), frames or sized(10, 2)
    with tempfile.TemporaryDirectory() as folder:
        yield Workload(
            frame,
            antennas,
            record_main_job(Path(folder), frames, frame, antennas, snr_db, **channel),
        )
