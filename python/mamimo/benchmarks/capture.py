"""What the front end costs, and what a search in noise does."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..base.arrays import Complex
from ..blocks.arrays import receive, simulate
from ..blocks.front_end import plan_for as front_end_plan
from ..blocks.sync import plan_for
from ..frame import Frame, load_frame
from ..jobs.scenario import ANTENNAS, SNR_DB, main_frame
from ..native import native
from ..phy.samples import from_float, to_float
from ..receivers.table import find_receiver
from ..sync.front_end import Tuning
from ..sync.plan import least_offset_share, offset_span
from . import Result, in_turns, on_cores, sized, timed
from .fresh import frame_seconds
from .workload import workload

_RATE, _OFFSET = 10e6, 2e6


def _as_taken(frame: Frame, samples: Complex) -> Complex:
    """By an ideal resampler, at 10 MS/s and 2 MHz off."""
    from scipy.signal import resample

    taken = resample(samples, round(len(samples) * _RATE / frame.sample_rate))
    taken *= np.exp(2j * np.pi * _OFFSET / _RATE * np.arange(len(taken)))[:, None]
    return np.ascontiguousarray(taken, np.complex64)


def front_end_loss() -> Iterator[Result]:
    """On the same noisy samples."""
    with workload(frames=2) as load:
        frame = load.frame
    plan, losses = front_end_plan(frame, 16, Tuning(_RATE, _OFFSET)), []
    for snr_db in (0, 30):
        samples = simulate(frame, 16, snr_db=snr_db, frames=sized(10, 1))[0]
        both = samples, native.run_front_end(plan, _as_taken(frame, samples))
        sinrs = [np.mean([[b.sinr_db for b in own] for own in receive(frame, x)]) for x in both]
        losses.append(float(sinrs[0] - sinrs[1]))
    measure = "SINR lost to resampling and retuning, the worse of 0 and 30 dB"
    yield Result("front_end_loss", measure, max(losses), "dB", at_most=0.1)


def speed() -> Iterator[Result]:
    with workload(frames=sized(20, 4)) as load, on_cores(1):
        frame, stored = load.frame, np.concatenate(list(load.stored))
        rest = find_receiver("lmmse").chain(frame, load.antennas)
        demodulator = rest.demodulator()

        def receiving() -> None:
            grid = None
            for number, own in enumerate(load.stored):
                grid = demodulator.run(own, number % frame.period, grid)
                rest.run(grid, number % frame.period)

        parts = np.random.default_rng(0).standard_normal(stored.shape, np.float32)
        noise = from_float(parts.view(np.complex64)[..., 0] * to_float(stored).std(), "ci16")
        plan, known = (
            native.SyncPlan(plan_for(frame)),
            (least_offset_share(frame), offset_span(frame)),
        )
        usual, search = in_turns(
            timed(receiving),
            timed(lambda: native.find_frames(plan, noise, *known, 1)),
            rounds=5,
        )
    yield Result(
        "search", "Searching noise over receiving as many samples", search / usual, at_most=1
    )


def _tuned_over_own(antennas: int, users: int, snr_db: float, repeat: int) -> float:
    keys = main_frame().description
    frame = load_frame(keys | {"users": keys["users"][:users]})
    with workload(frame, antennas, snr_db, sized(40, 2)) as load:
        path = Path(f"{load.stem}.ci16")
        from_float(_as_taken(frame, to_float(np.concatenate(list(load.stored)))), "ci16").tofile(
            path
        )
        options = ["--frame", f"{load.stem}.frame.yaml", "--antennas", antennas, "--resample"]
        tuned = frame_seconds(path, *options, "--rate", _RATE, "--offset", _OFFSET, repeat=repeat)
        own = frame_seconds(load.stem, repeat=repeat)
        return in_turns(lambda: tuned() / own(), rounds=5)[0]


def front_end() -> Iterator[Result]:
    cases = (2, 1, 25, 100), (8, 2, 20, 50), (ANTENNAS, 8, SNR_DB, 15)
    for case in sized(cases, cases[:1]):
        measure = f"At 10 MS/s and off centre, over its own rate, {case[0]}x{case[1]}"
        yield Result(f"front_end_{case[0]}", measure, _tuned_over_own(*case), at_most=2)
