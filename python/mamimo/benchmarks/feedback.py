"""What the default receiver's feedback costs over plain `lmmse`, from samples to payloads."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ..blocks.arrays import simulate
from ..frame import Frame, load_frame
from ..jobs.scenario import ANTENNAS, SNR_DB, main_frame
from ..receivers.table import find_receiver
from . import Result, in_turns, on_cores, sized, timed

# Where the default receiver loses a tenth of the blocks with as many antennas as users.
LOADED_SNR_DB = 4.0


def _compare(
    frame: Frame, antennas: int, snr_db: float, slots: int, **channel: Any
) -> tuple[float, float]:
    """The default's time over `lmmse`'s, and its BLER. Each slot has a channel of its own."""
    samples = [
        simulate(frame, antennas, "tdl-c", snr_db, seed=seed, **channel)[0]
        for seed in range(sized(slots, 2))
    ]
    chains = [find_receiver(name).chain(frame, antennas) for name in ("lmmse", "miced")]
    grid = chains[0].demodulator().run(samples[0])

    def passes(chain: Any) -> list[bool]:
        grids = (chain.demodulator().run(own, 0, grid) for own in samples)
        return [crc for own in grids for _, crc, _ in chain.run(own)]

    with on_cores(1):
        plain, fed = in_turns(*(timed(lambda own=own: passes(own)) for own in chains), rounds=21)  # type: ignore[misc]
    passed = passes(chains[1])
    return fed / plain, 1 - sum(passed) / len(passed)


def feedback() -> Iterator[Result]:
    frame = main_frame()
    cost, _ = _compare(frame, ANTENNAS, SNR_DB, 10)
    yield Result("miced_over_lmmse", "miced over lmmse when all decode", cost, at_most=1.02)
    silent = [0] * 6 + [-100] * 2
    cost, _ = _compare(frame, ANTENNAS, SNR_DB, 10, user_powers=silent)
    yield Result("feedback_silent", "The same with two of eight silent", cost, at_most=1.3)

    users = [user | {"mcs": 14} for user in frame.description["users"]]
    loaded = load_frame(frame.description | {"users": users})
    cost, bler = _compare(loaded, frame.users, LOADED_SNR_DB, 50)
    yield Result("feedback_loaded", "The same with 8 antennas and 16-QAM", cost, at_most=2.5)
    yield Result("feedback_loaded_bler", "miced's BLER there", bler, "")
