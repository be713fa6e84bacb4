"""What a radio costs: 8 antennas and 2 users in 20 MHz, through the virtual radio and SoapySDR.

The measurements run in a process of their own, where no other driver can load.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks.files import block_log, play
from ..blocks.radios import soapy_source
from ..blocks.receiver import receiver
from ..errors import InputError
from ..frame import Frame
from ..jobs.running import logged_frames, silence_gnuradio
from ..jobs.scenario import record_main_job
from ..native import native
from ..recordings.sigmf import open_recording
from . import Result, in_turns, isolation, on_cores, quickly, sized
from .few_antennas import frame_in_20_mhz
from .overload import at_twice_the_load

ANTENNAS, SNR_DB = 8, 20
STORED_FRAMES = 40
MAX_LATENCY = 0.02


class _Chain:
    def __init__(
        self, frame: Frame, source: Any, sync: bool, threads: int, limit: float = 0
    ) -> None:
        self.top, self.log = gr.top_block(), block_log()
        self.receiver = receiver(
            frame, ANTENNAS, datatype="ci16", threads=threads, sync=sync, max_latency=limit
        )
        self.top.connect(source, self.receiver)
        self.top.msg_connect(self.receiver, "pdus", self.log, "pdus")
        self._source = source

    def run(self, seconds: float) -> float:
        """Returns the processor time for a frame, once the first frames have touched buffers."""
        self.top.start()
        while logged_frames(self.log) < 2 * STORED_FRAMES:
            if failure := self._source.error() or self.receiver.error():
                raise RuntimeError(failure)
            time.sleep(0.01)
        began, first = time.process_time(), logged_frames(self.log)
        time.sleep(seconds)
        while logged_frames(self.log) == first:
            time.sleep(0.01)
        spent, frames = time.process_time() - began, logged_frames(self.log) - first
        self.top.stop(), self.top.wait()
        return spent / frames

    def passed(self) -> float:
        users = self.log.totals()
        return float(sum(user.passed for user in users) / sum(user.blocks for user in users))


def _radio(frame: Frame, stem: Path, paced: bool) -> soapy_source:
    device = (
        f"driver=mamimo,play={open_recording(stem).data},paced={paced:d},time_set=1,buffer=0.05"
    )
    return soapy_source(device, ANTENNAS, frame.sample_rate, 3.5e9, datatype="ci16")


def _cost(frame: Frame, stem: Path, seconds: float) -> Iterator[Result]:
    def spent(source: Any, sync: bool) -> float:
        chain = _Chain(frame, source, sync, threads=1)
        each = chain.run(seconds)
        if chain.passed() < 0.99:
            raise RuntimeError("the benchmark's blocks did not all decode")
        return each

    live: list[float] = []

    def over_file(sync: bool) -> float:
        mapped = play(open_recording(stem), "ci16", 0, mapped=True)
        live.append(spent(_radio(frame, stem, paced=False), True))
        return live[-1] / spent(mapped, sync)

    with on_cores(1):
        plain, synced = in_turns(lambda: over_file(False), lambda: over_file(True), rounds=5)
    measure = "Processor time of a radio and --sync over a file, 8 antennas"
    yield Result(
        "radio_slot", "One slot from a radio, on one core", 1e3 * float(np.median(live)), "ms"
    )
    yield Result("radio_cost", measure, plain, at_most=1.3)
    yield Result("radio_cost_synced", "The same over the file with --sync", synced)


def _stream(frame: Frame, stem: Path, seconds: float) -> Iterator[Result]:
    radio, clock = _radio(frame, stem, paced=True), native.PduClock(frame.users)
    chain = _Chain(frame, radio, sync=True, threads=0, limit=MAX_LATENCY)
    chain.top.msg_connect(chain.receiver, "pdus", clock.sink, "pdus")
    each, skipped = chain.run(seconds), chain.receiver.shed()["frames_skipped"]
    share = skipped / (skipped + logged_frames(chain.log))
    load = each * (1 - share) * frame.sample_rate / frame.lengths[0]
    status, first = radio.status(), chain.receiver.status()["first_sample"]
    numbers, times = np.transpose(clock.arrivals())
    ends = (first + (numbers + 1) * frame.lengths[0]) / frame.sample_rate
    latencies = 1e3 * (times - status["start"] - ends)
    yield Result(
        "radio_overflows", f"Overflows in {seconds:g} s", status["overflows"], "", at_most=0
    )
    yield Result("radio_skipped", "Frames skipped for a limit of 20 ms", 100 * share, "%")
    yield Result("radio_passed", "Transport blocks that passed", 100 * chain.passed(), "%")
    yield Result("radio_load", "Cores that the stream keeps busy", load, "")
    for name, rank in (("median", 50), ("99th percentile", 99), ("worst", 100)):
        value = float(np.percentile(latencies, rank))
        yield Result(
            f"radio_latency_{rank}",
            f"Antenna to PDU, {name}",
            value,
            "ms",
            at_most=25 if rank == 99 else None,
        )


def _isolated(name: str, seconds: float) -> Iterator[Result]:
    if obstacle := isolation.obstacle():
        raise InputError(f"{obstacle}.")
    arguments = name, str(sized(seconds, 0.02)), sized("full", "quick")
    command = [*isolation.WITHOUT_NETWORK, sys.executable, "-m", __name__, *arguments]
    lines = subprocess.check_output(command, env=isolation.environment(), text=True).splitlines()
    return (Result(**json.loads(line)) for line in lines)


def cost() -> Iterator[Result]:
    return _isolated("cost", 0.7)


def stream(seconds: float = 60) -> Iterator[Result]:
    return _isolated("stream", seconds)


def overload(seconds: float = 60) -> Iterator[Result]:
    return _isolated("overload", seconds)


def _main(name: str, seconds: str, form: str) -> None:
    silence_gnuradio()
    frame = frame_in_20_mhz(users=2, mcs=14)
    with tempfile.TemporaryDirectory() as folder, quickly() if form == "quick" else nullcontext():
        if name == "overload":
            results = at_twice_the_load(Path(folder), float(seconds))
        else:
            stem = record_main_job(Path(folder), STORED_FRAMES, frame, ANTENNAS, SNR_DB)
            results = {"cost": _cost, "stream": _stream}[name](frame, stem, float(seconds))
        for result in results:
            print(json.dumps(vars(result)))


if __name__ == "__main__":
    _main(*sys.argv[1:])
