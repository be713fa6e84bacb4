"""`mamimo receive --record` on a virtual radio that runs twice as fast as the machine can receive.

A costly receiver on a loaded array keeps the recording within a disk's speed: about 200 MB/s.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from ..blocks.sources import Capture
from ..frame.description import load_frame
from ..jobs.reception import receive
from ..jobs.request import Job
from ..jobs.scenario import record_main_job
from ..recordings.sigmf import open_recording
from . import Result, sized
from .memory import resident_mb

ANTENNAS, SNR_DB, STORED_FRAMES = 16, 40, 10
RECEIVER = "wdrced"
KEYS = {
    "waveform": "ofdm",
    "fft_size": 256,
    "cyclic_prefix": 32,
    "subcarriers": 240,
    "symbols": 56,
    "users": 14,
    "modulation": "64qam",
    "coding": {"ldpc": 0.5},
    "pilots": {"scheme": "block"},
}


def _described(folder: Path, rate: float) -> Path:
    path = folder / "overload.frame.yaml"
    path.write_text(yaml.safe_dump(KEYS | {"sample_rate": rate}))
    return path


@contextmanager
def _watching_memory() -> Iterator[list[float]]:
    sizes, done = [resident_mb()], threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            sizes.append(resident_mb())

    threading.Thread(target=watch, daemon=True).start()
    yield sizes
    done.set()


def at_twice_the_load(folder: Path, seconds: float) -> Iterator[Result]:
    frame = load_frame(_described(folder, 3.84e6))
    stem = record_main_job(folder, sized(STORED_FRAMES, 2), frame, ANTENNAS, SNR_DB, doppler=0)
    job = Job(stem, receiver=RECEIVER, sync=True, repeat=sized(40, 1))
    rate = round(2 * frame.sample_rate * receive(job)["realtime_factor"], -3)
    seconds = max(seconds, 4 * frame.lengths[0] / rate)
    device = f"soapy:driver=mamimo,play={open_recording(stem).data},buffer=0.05"
    job = Job(device, _described(folder, rate), RECEIVER, duration=seconds, record=folder / "live")
    with _watching_memory() as sizes:
        live = receive(replace(job, capture=Capture(antennas=ANTENNAS, frequency=3.5e9)))
    frames = live["frames"] + live["frames_skipped"]
    played = receive(Job(folder / "live", receiver="lmmse", sync=True))
    quarters = np.array_split(np.repeat(sizes, 4), 4)
    growth = float(np.median(quarters[3]) / np.median(quarters[1]))
    breaks = live["gaps"] + live["sync"]["pauses"]
    passed, again = (100 * own["blocks_ok"] / (frames * frame.users) for own in (live, played))
    yield Result("overload_rate", "Twice the sample rate that can be received", rate / 1e6, "MS/s")
    yield Result(
        "overload_breaks", f"Overflows and lost locks in {seconds:g} s", breaks, "", at_most=0
    )
    yield Result("overload_passed", "Transport blocks decoded", passed, "%", at_least=40)
    yield Result("overload_played", "The same from the recording", again, "%", at_least=100)
    yield Result("overload_memory", "Memory, last quarter over second", growth, at_most=1.05)
