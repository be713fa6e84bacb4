"""What synchronising, watching the antennas and interleaving cost on the main job."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from ..api.files import block_log, sigmf_source
from ..api.radios import interleaver
from ..api.receiver import receiver
from ..api.simulation import propagate, random_payloads, transmit
from ..api.sync import synchronizer
from ..frame import Frame
from ..main_job import ANTENNAS, main_frame, record_main_job
from ..native import native
from ..reception import Job, receive
from ..recordings.sigmf import open_recording
from ..running import logged_frames
from ..sources import Capture
from . import Benchmark, Result, in_turns, on_cores, timed

FRAMES = 10
REPEAT = 30


def _frame_seconds(stem: Path, **keys: Any) -> float:
    """The lock holds from one pass into the next, and is gained in the first."""
    summary = receive(Job(stem, repeat=REPEAT, threads=1, **keys))
    if summary["blocks_ok"] != REPEAT * FRAMES * len(summary["users"]):
        raise RuntimeError("the benchmark's blocks did not all decode")
    return float(summary["seconds"] / summary["frames"])


def _streamed_seconds(stem: Path) -> float:
    """With the synchroniser as a block behind its source, as it is behind a radio."""
    frame, top = main_frame(), gr.top_block()
    front = synchronizer(frame, ANTENNAS, datatype="ci16")
    decoder, log = receiver(frame, ANTENNAS, datatype="ci16", threads=1), block_log()
    top.connect(sigmf_source(stem, repeat=REPEAT, as_stored=True), front, decoder)
    top.msg_connect(decoder, "pdus", log, "pdus")
    return timed(top.run)() / logged_frames(log)


def sync() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder, on_cores(1):
        stem = record_main_job(Path(folder), FRAMES)
        # The source shows the monitor each piece while that is in the cache.
        piece = np.fromfile(open_recording(stem).data, np.int16, 1 << 18).reshape(-1, ANTENNAS, 2)
        observe = partial(native.AntennaMonitor(ANTENNAS).observe, piece)
        plain, locked, streamed, watching = in_turns(
            partial(_frame_seconds, stem),
            partial(_frame_seconds, stem, sync=True),
            partial(_streamed_seconds, stem),
            timed(lambda: [observe() for _ in range(1000)]),
            rounds=3,
        )
    watching *= main_frame().lengths[0] / (1000 * len(piece))
    yield Result(
        "sync_share", "Time that --sync adds, from a file", locked / plain - 1, at_most=0.15
    )
    yield Result("stream_share", "The same from a stream", streamed / plain - 1, at_most=0.15)
    yield Result("watch_share", "Watching antennas over receiving", watching / plain, at_most=0.03)


def _interleaved_rate(block: Any, samples: int) -> float:
    from gnuradio import blocks

    top, source, head = gr.top_block(), blocks.null_source(8), blocks.head(8, samples)
    top.connect(source, head)
    for port in range(ANTENNAS):
        top.connect(head, (block, port))
    top.connect(block, blocks.null_sink(8 * ANTENNAS))
    began = time.perf_counter()
    top.run()
    return samples / (time.perf_counter() - began)


def interleaving() -> Iterator[Result]:
    from gnuradio.blocks import streams_to_vector

    with on_cores(1):
        ours, stock = in_turns(
            lambda: _interleaved_rate(interleaver(ANTENNAS, 1e6), 1 << 21),
            lambda: _interleaved_rate(streams_to_vector(8, ANTENNAS), 1 << 18),
            rounds=3,
        )
    yield Result("interleaver_rate", "Interleaving 64 cf32 ports on one core", ours / 1e6, "MS/s")
    yield Result("interleaver", "Interleaver over streams_to_vector", ours / stock, at_least=2)


def _blocks_passed(frame: Frame, snr_db: float, seed: int, folder: Path) -> list[int]:
    """With known timing, and found in the same samples with 1.37 subcarriers of offset."""
    sent = transmit(frame, random_payloads(frame, FRAMES, seed=seed))
    samples = propagate(frame, sent, ANTENNAS, "tdl-c", snr_db, seed=seed, doppler=10)
    turn = np.exp(2j * np.pi * 1.37 / frame.fft_size * np.arange(len(samples)))
    job = partial(
        Job, folder / "x.npy", Path(frame.name), capture=Capture(sample_rate=frame.sample_rate)
    )
    passed = []
    for search in (False, True):
        np.save(
            folder / "x.npy", samples * turn.astype(np.complex64)[:, None] if search else samples
        )
        passed.append(receive(job(sync=search))["blocks_ok"])
    return passed


def sync_loss() -> Iterator[Result]:
    frame, snrs, seeds = main_frame(), np.arange(-11, -9.2, 0.25), range(3)
    with tempfile.TemporaryDirectory() as folder:
        passed = [[_blocks_passed(frame, snr, s, Path(folder)) for s in seeds] for snr in snrs]
    shares = np.sum(passed, axis=1) / (len(seeds) * FRAMES * frame.users)
    if shares[0].max() > 0.5 or shares[-1].min() < 0.9:
        raise RuntimeError("the benchmark's SNRs do not span the decoder's threshold")
    known, found = (float(np.interp(0.9, np.maximum.accumulate(own), snrs)) for own in shares.T)
    yield Result("sync_threshold", "SNR for 10% block errors, known timing", known, "dB")
    yield Result("sync_loss", "More SNR that --sync needs", found - known, "dB", at_most=0.3)


BENCHMARKS = (
    Benchmark("sync", sync),
    Benchmark("interleaver", interleaving, by_default=False),
    Benchmark("sync-loss", sync_loss, by_default=False),
)
