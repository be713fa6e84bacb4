"""What the default receiver's feedback costs over plain `lmmse`, from samples to payloads."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..blocks.arrays import simulate
from ..frame import Frame
from ..jobs.scenario import ANTENNAS, SNR_DB, main_frame
from ..receivers.table import find_receiver
from . import Result, in_turns, on_cores, sized, timed

# With as many antennas as users, the SNRs at which each loses about a tenth of the blocks.
TENTH_LOST_DB = {"lmmse": 6.0, "miced": 1.0}


def _compare(
    frame: Frame, antennas: int, snr_db: float, slots: int, **channel: Any
) -> tuple[float, dict[str, float]]:
    """The default's time over `lmmse`'s, and the BLER of each, over slots on new channels."""
    samples = [
        simulate(frame, antennas, "tdl-c", snr_db, seed=seed, **channel)[0]
        for seed in range(sized(slots, 2))
    ]
    chains = [find_receiver(name).chain(frame, antennas) for name in TENTH_LOST_DB]
    grid = chains[0].demodulator().run(samples[0])

    def passes(chain: Any) -> list[bool]:
        grids = (chain.demodulator().run(own, 0, grid) for own in samples)
        return [crc for own in grids for _, crc, _ in chain.run(own)]

    with on_cores(1):
        plain, fed = in_turns(*(timed(partial(passes, own)) for own in chains), rounds=21)
    rates = (1 - float(np.mean(passes(chain))) for chain in chains)
    return fed / plain, dict(zip(TENTH_LOST_DB, rates, strict=True))


def feedback() -> Iterator[Result]:
    frame = main_frame()
    cost, _ = _compare(frame, ANTENNAS, SNR_DB, 10)
    yield Result("miced_over_lmmse", "miced over lmmse when all decode", cost, at_most=1.02)
    silent = [0] * 6 + [-100] * 2
    cost, _ = _compare(frame, ANTENNAS, SNR_DB, 10, user_powers=silent)
    yield Result("feedback_silent", "The same with two of eight silent", cost, at_most=1.3)

    for name, snr_db in TENTH_LOST_DB.items():
        cost, rates = _compare(frame, frame.users, snr_db, 50)
        measure = f"The same at 8x8, where {name} loses {rates[name]:.0%}"
        yield Result(f"feedback_loaded_{name}", measure, cost, at_most=2.5)
