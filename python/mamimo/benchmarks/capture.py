"""What the front end costs, and what a search in noise does."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..blocks.arrays import receive, simulate
from ..blocks.front_end import plan_for as front_end_plan
from ..blocks.sync import plan_for
from ..native import native
from ..phy.samples import from_float, to_float
from ..receivers.table import find_receiver
from ..sync.front_end import Tuning
from ..sync.plan import least_offset_share, offset_span
from . import Result, in_turns, on_cores, sized, timed
from .workload import workload

_RATE, _OFFSET = 10e6, 2e6


def front_end_loss() -> Iterator[Result]:
    """On the same noisy samples, which an ideal resampler took to 10 MS/s and 2 MHz off."""
    from scipy.signal import resample

    with workload(frames=2) as load:
        frame = load.frame
    plan, losses = front_end_plan(frame, 16, Tuning(_RATE, _OFFSET)), []
    for snr_db in (0, 30):
        samples = simulate(frame, 16, snr_db=snr_db, frames=sized(10, 1))[0]
        taken = resample(samples, round(len(samples) * _RATE / frame.sample_rate))
        taken *= np.exp(2j * np.pi * _OFFSET / _RATE * np.arange(len(taken)))[:, None]
        both = samples, native.run_front_end(plan, np.ascontiguousarray(taken, np.complex64))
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
        tuning = Tuning(_RATE, _OFFSET)
        front = front_end_plan(frame, load.antennas, tuning)
        usual, search, tuned = in_turns(
            timed(receiving),
            timed(lambda: native.find_frames(plan, noise, *known, 1)),
            timed(lambda: native.run_front_end(front, stored)),
            rounds=5,
        )
    yield Result(
        "search", "Searching noise over receiving as many samples", search / usual, at_most=1
    )
    measure = "Resampling from 10 MS/s and retuning, over receiving"
    yield Result("front_end", measure, tuned * front.step / usual)
