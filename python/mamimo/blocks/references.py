"""Locks a radio's boards to their frequency and time references."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from fractions import Fraction

from ..errors import InputError
from ..frame import Frame
from .drivers import SECOND, Driver

_OWN = ("", "internal", "none")  # names of a reference that no other board shares
_LOCK_SECONDS, _PPS_SECONDS = 1.2, 1.2
# In nanoseconds. A radio counts ticks, and a B210's second is no whole number of them, so a right
# time reads back up to a tick off. One that was just set also drifts, unless the clock is shared.
_IN_STEP, _TAKEN = 100, 1_000_000
_NOTICE = 0.3  # the least seconds from choosing a start to that start


def _comes_true(holds: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if holds():
            return True
        time.sleep(0.01)
    return holds()


def is_shared(name: str) -> bool:
    return name.lower() not in _OWN


def choose_references(driver: Driver, kind: str, given: str) -> list[str]:
    """Sets `clock` or `time` from one name, or from one for each board. Returns each board's."""
    names = [name.strip() for name in given.split(",")]
    if len(names) not in (1, driver.boards):
        raise InputError(
            f"{driver.place}: {kind} has {len(names)} names; give one, or {driver.boards}."
        )
    boards = range(driver.boards)
    found = [driver.reference(kind, board, names[board % len(names)]) for board in boards]
    # One board may run on its own reference and hand it on to the others.
    if sum(not is_shared(name) for name in found) > 1:
        raise InputError(
            f"{driver.place}: the {driver.boards} boards have no common {kind}; connect 10 MHz and "
            "PPS to each, and set clock and time to external (or gpsdo)."
        )
    return found


def boards_whose_lock_is(state: str | None, driver: Driver, clocks: list[str]) -> list[int]:
    """Of those on a shared clock. `state` is true, false, or None where there is no sensor."""

    def sensor(clock: str) -> str:
        return "mimo_locked" if clock == "mimo" else "ref_locked"

    return [
        board
        for board, clock in enumerate(clocks)
        if is_shared(clock) and driver.sensor(sensor(clock), board) == state
    ]


def unlocked_boards(driver: Driver, clocks: list[str]) -> list[int]:
    return boards_whose_lock_is("false", driver, clocks)


def wait_for_lock(driver: Driver, clocks: list[str]) -> None:
    if not _comes_true(lambda: not unlocked_boards(driver, clocks), _LOCK_SECONDS):
        board = (unlocked_boards(driver, clocks) or [0])[0]
        raise InputError(
            f"{driver.place}: board {board} does not lock to its {clocks[board]} clock "
            "(ref_locked is false); check the 10 MHz cable and its level."
        )


def _next_edge(driver: Driver) -> None:
    before = driver.last_pps(0)
    if not _comes_true(lambda: driver.last_pps(0) != before, _PPS_SECONDS):
        raise InputError(f"{driver.place}: no PPS edge came; check the PPS cable, or the GPS fix.")


def set_common_time(driver: Driver, source: str) -> float:
    """Sets all boards to Unix time at a PPS edge, by GPS if that is the source, else by the host.

    Returns the seconds from the edge to the nearest whole second of that clock.
    """
    by_gps = source.lower().startswith("gps")
    if by_gps and driver.sensor("gps_locked", 0) == "false":
        raise InputError(f"{driver.place}: the GPS has no fix; check its antenna, and wait.")
    driver.settle_clock()
    _next_edge(driver)
    edge = time.time()
    if by_gps:
        # The sensor tells of the last edge only once the GPS has sent its sentence.
        time.sleep(0.2)
        edge = float(driver.sensor("gps_time", 0) or edge)

    def wrong_boards(second: int, slack: int = _TAKEN) -> list[int]:
        boards = range(driver.boards)
        return [b for b in boards if abs(driver.last_pps(b) - second * SECOND) > slack]

    second = round(edge)
    if wrong_boards(second, _IN_STEP):
        driver.set_next_pps(second + 1)
        # Some boards latch the old time at the edge that sets the new one.
        later = (second + 1, second + 2, second + 3)
        if not _comes_true(lambda: not all(map(wrong_boards, later)), 2 * _PPS_SECONDS):
            board = min(map(wrong_boards, later), key=len)[:1] or [0]
            raise InputError(
                f"{driver.place}: board {board[0]} did not take the time at the PPS edge; check "
                "its PPS cable."
            )
    return abs(edge - second)


def cycle_of(frame: Frame) -> Fraction:
    """The seconds after which the pilots, and a schedule that repeats, begin again."""
    return frame.samples_in(math.lcm(frame.period, frame.cycle or 1)) / Fraction(frame.sample_rate)


def first_start(frame: Frame, now: int, second: int | None) -> int:
    """When slot 0 first begins from that Unix second on, or from the next one that is in reach.

    Frames count from the epoch, so users who start in different seconds are still in step.
    """
    if second is None:
        second = math.ceil(Fraction(now, SECOND) + Fraction(_NOTICE))
    cycle = cycle_of(frame)
    return round(math.ceil(second / cycle) * cycle * SECOND)
