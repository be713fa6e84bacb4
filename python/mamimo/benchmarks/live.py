"""What synchronising, watching the antennas and interleaving cost on the main job."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks.files import block_log, play
from ..blocks.radios import interleaver
from ..blocks.receiver import receiver
from ..blocks.simulation import propagate, random_payloads, transmit
from ..blocks.sources import Capture
from ..blocks.sync import synchronizer
from ..frame import Frame
from ..jobs.reception import receive
from ..jobs.request import Job
from ..jobs.scenario import ANTENNAS, main_frame, record_main_job
from ..native import native
from ..recordings.encoding import encoding_of
from ..recordings.opening import open_files
from ..recordings.sigmf import open_recording
from . import Result, in_turns, on_cores, sized, timed

FRAMES = 10
EXTRA = 16  # samples that a clock 21 ppm fast adds to that file, which still fills whole pages


def _copies() -> int:
    """Of those frames in a file, and the passes over it."""
    return sized(10, 1)


def _long_files(stem: Path) -> tuple[Path, Path]:
    """Raw ci16: the recording as it is, and as a radio gives it. Each joins up with itself."""
    clean, impaired = stem.with_name("clean.ci16"), stem.with_name("impaired.ci16")
    once = np.fromfile(open_recording(stem).data, np.int16).reshape(-1, ANTENNAS, 2)
    whole = np.tile(once, (_copies(), 1, 1))
    whole.tofile(clean)
    extra = sized(EXTRA, 0)
    # The correction with its signs reversed adds 4300 Hz and the drift.
    length, turn = len(whole) + extra, -4300 / main_frame().sample_rate
    whole = native.correct(whole, -extra // 2, length, [0] * ANTENNAS, turn, -extra / length, True)
    np.add(whole, np.int16(once.std() / 4), out=whole).tofile(impaired)
    return clean, impaired


def _checked(seconds: float, blocks: int) -> float:
    if blocks != _copies() ** 2 * FRAMES * main_frame().users:
        raise RuntimeError("the benchmark's blocks did not all decode")
    return seconds / (_copies() ** 2 * FRAMES)


def _mapped_seconds(path: Path, sync: bool = False) -> float:
    """The lock is gained in the first pass, and holds from one pass into the next."""
    frame = main_frame()
    capture = Capture(encoding_of("ci16"), ANTENNAS, frame.sample_rate)
    job = Job(path, Path(frame.name), repeat=_copies(), threads=1, sync=sync, capture=capture)
    summary = receive(job)
    return _checked(summary["seconds"], summary["blocks_ok"])


def _streamed_seconds(path: Path, sync: bool = False, apart: bool = False) -> float:
    """From a source that writes a stream buffer, as a radio does."""
    frame, top, log = main_frame(), gr.top_block(), block_log()
    source = play(open_files(path, encoding_of("ci16"), ANTENNAS), "ci16", _copies())
    front = [synchronizer(frame, ANTENNAS, datatype="ci16")] if apart else []
    decoder = receiver(frame, ANTENNAS, datatype="ci16", threads=1, sync=sync)
    top.connect(source, *front, decoder)
    top.msg_connect(decoder, "pdus", log, "pdus")
    seconds = timed(top.run)()
    return _checked(seconds, sum(user.passed for user in log.totals()))


def _added(more: Callable[[], float], plain: Callable[[], float], rounds: int) -> float:
    """Each run counts against the next, since a machine's pace drifts by more than the share."""
    return in_turns(lambda: more() / plain(), rounds=rounds)[0] - 1


def sync() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder, on_cores(1):
        clean, impaired = _long_files(record_main_job(Path(folder), FRAMES))
        # The source shows the monitor each piece while that is in the cache.
        piece = np.fromfile(clean, np.int16, 1 << 18).reshape(-1, ANTENNAS, 2)
        observe = partial(native.AntennaMonitor(ANTENNAS).observe, piece)
        mapped, streamed = partial(_mapped_seconds, clean), partial(_streamed_seconds, clean)
        from_file = _added(partial(_mapped_seconds, impaired, sync=True), mapped, 11)
        from_stream = _added(partial(_streamed_seconds, impaired, sync=True), streamed, 11)
        apart = _added(partial(_streamed_seconds, impaired, apart=True), streamed, 3)
        receiving, watching = in_turns(
            mapped, timed(lambda: [observe() for _ in range(1000)]), rounds=1
        )
    watching *= main_frame().lengths[0] / (1000 * len(piece) * receiving)
    yield Result("sync_share", "Time that --sync adds, from a file", from_file, at_most=0.15)
    yield Result("stream_share", "The same from a stream", from_stream, at_most=0.15)
    yield Result("sync_block_share", "The same with the separate block", apart)
    yield Result("watch_share", "Watching antennas over receiving", watching, at_most=0.03)


def _interleaved_rate(block: Any, samples: int) -> float:
    from gnuradio import blocks

    top, source, head = gr.top_block(), blocks.null_source(8), blocks.head(8, samples)
    top.connect(source, head)
    for port in range(ANTENNAS):
        top.connect(head, (block, port))
    top.connect(block, blocks.null_sink(8 * ANTENNAS))
    return samples / timed(top.run)()


def interleaving() -> Iterator[Result]:
    from gnuradio.blocks import streams_to_vector

    with on_cores(1):
        ours, stock = in_turns(
            lambda: _interleaved_rate(interleaver(ANTENNAS, 1e6), sized(1 << 21, 1 << 12)),
            lambda: _interleaved_rate(streams_to_vector(8, ANTENNAS), sized(1 << 18, 1 << 12)),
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
        passed.append(receive(job(sync=search, receiver="lmmse"))["blocks_ok"])
    return passed


def sync_loss() -> Iterator[Result]:
    frame, seeds = main_frame(), range(sized(3, 1))
    snrs = sized(np.arange(-11, -9.2, 0.25), np.array([-11, -9]))
    with tempfile.TemporaryDirectory() as folder:
        passed = [[_blocks_passed(frame, snr, s, Path(folder)) for s in seeds] for snr in snrs]
    shares = np.sum(passed, axis=1) / (len(seeds) * FRAMES * frame.users)
    if shares[0].max() > 0.5 or shares[-1].min() < 0.9:
        raise RuntimeError("the benchmark's SNRs do not span the decoder's threshold")
    known, found = (float(np.interp(0.9, np.maximum.accumulate(own), snrs)) for own in shares.T)
    yield Result("sync_threshold", "SNR for 10% block errors, known timing", known, "dB")
    yield Result("sync_loss", "More SNR that --sync needs", found - known, "dB", at_most=0.3)
