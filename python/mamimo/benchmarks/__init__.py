"""Speed and memory, as ratios measured in one run. table.py lists them."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

import numpy as np

_Size = TypeVar("_Size")
_quick = ContextVar("quick", default=False)


@dataclass(frozen=True)
class Result:
    key: str
    measure: str
    value: float
    unit: str = "x"
    at_most: float | None = None
    at_least: float | None = None

    @property
    def target(self) -> str:
        if self.at_most is not None:
            return f"at most {self.at_most:g}"
        return "" if self.at_least is None else f"at least {self.at_least:g}"

    @property
    def holds(self) -> bool | None:
        if self.at_most is not None:
            return bool(self.value <= self.at_most)
        return None if self.at_least is None else bool(self.value >= self.at_least)

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"value": float(self.value), "holds": self.holds}


@contextmanager
def quickly() -> Iterator[None]:
    """Makes the benchmarks so small that they only show that they run."""
    token = _quick.set(True)
    try:
        yield
    finally:
        _quick.reset(token)


def sized(full: _Size, quick: _Size) -> _Size:
    return quick if _quick.get() else full


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Keeps every thread of the process, the libraries' pools too, on so many cores."""

    def allow(cores: Iterable[int]) -> None:
        for thread in os.listdir("/proc/self/task"):
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)

    before = os.sched_getaffinity(0)
    allow(sorted(before)[-count:])
    try:
        yield
    finally:
        allow(before)


def timed(work: Callable[[], Any]) -> Callable[[], float]:
    """A function that does the work and returns the seconds that the process computed for."""

    def measure() -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    return measure


def seconds_per_frame(summary: dict[str, Any]) -> float:
    """The wall time in a reception's summary. A run that did not decode has none."""
    if not 0 < summary["blocks"] == summary["blocks_ok"]:
        raise RuntimeError("the benchmark's blocks did not all decode")
    return float(summary["seconds"] / summary["frames"])


def in_turns(*measures: Callable[[], float], rounds: int = 9) -> list[float]:
    """The median of each, after a round to warm up. Taking turns gives all the same machine."""
    values = [[measure() for measure in measures] for _ in range(sized(rounds + 1, 1))]
    return [float(median) for median in np.median(values[-rounds:], axis=0)]
