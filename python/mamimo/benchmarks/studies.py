"""What a study spends beside its receivers, and what a second worker buys."""

from __future__ import annotations

import importlib
import itertools
import time
from collections.abc import Callable, Iterator

from ..blocks.receiver import usable_cores
from ..jobs.scenario import ANTENNAS, SNR_DB, main_frame
from ..phy import kernels
from ..receivers.table import find_receiver
from ..sim.air import Air
from ..sim.models.table import read_channel
from . import Result, in_turns, on_cores, sized, timed

FRAMES = 10


def _making(doppler: float, domain: str) -> Callable[[], float]:
    model = read_channel({"model": "tdl-c", "doppler": doppler})
    air, numbers = Air(main_frame(), ANTENNAS, model, 1, domain), itertools.count()

    def make() -> None:
        for number in itertools.islice(numbers, FRAMES):
            air.start(number)
            air.grid(SNR_DB)

    return timed(make)


def signal() -> Iterator[Result]:
    """Each frame with a new channel, and for one receiver at one SNR: a study's worst case."""
    from ..blocks.arrays import simulate

    frame = main_frame()
    samples = simulate(frame, ANTENNAS, snr_db=SNR_DB, frames=FRAMES, doppler=10)[0]
    demodulator, rest = kernels.demodulator(frame), find_receiver("lmmse").chain(frame, ANTENNAS)
    grid = demodulator.run(samples)

    def receive() -> None:
        for slot, own in enumerate(samples.reshape(FRAMES, -1, ANTENNAS)):
            rest.run(demodulator.run(own, slot, grid), slot)

    with on_cores(1):
        makers = _making(0, "auto"), _making(10, "auto"), _making(10, "time")
        received, still, moving, filtered = in_turns(timed(receive), *makers, rounds=5)
    what = "Making a study's 64x8 slot over receiving it"
    yield Result("signal_still", f"{what}, still", still / received, at_most=3)
    yield Result("signal_moving", f"{what}, moving", moving / received, at_most=3)
    yield Result("signal_in_time", f"{what}, time domain", filtered / received)


def workers() -> Iterator[Result]:
    from ..study.cluster import Workers
    from ..study.loading import load_study
    from ..study.runner import run_studies

    if usable_cores() < 2:
        return
    keys = {"frame": main_frame(), "antennas": ANTENNAS, "receivers": ["mr", "lmmse", "genie"]}
    snrs, frames = sized(([-10, -8, -6, -4], 1200), ([-4], 2))
    study = load_study(keys | {"axes": {"snr": snrs}, "stop": {"frames": frames}})
    importlib.import_module("distributed")  # or the first run alone would pay for it
    seconds = []
    for count in (1, 2):
        began = time.perf_counter()
        with Workers(count) as pool:
            run_studies([study], pool, None)
        seconds.append(time.perf_counter() - began)
    yield Result("one_worker_s", "A study on one worker, start-up included", seconds[0], "s")
    yield Result("two_workers", "Two workers over one", seconds[0] / seconds[1], at_least=1.7)
