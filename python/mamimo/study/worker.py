"""What a worker does: makes frames, runs receivers on them, and scores each against the truth.

A stage that hides results inside it may offer them for the frame that it last ran:
`last_estimate()`, `last_symbols()`, and `last_values()`, a dict of numbers that become columns.
"""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import __version__
from ..chain.kind import Receiver
from ..chain.python_stages import native_estimate, native_symbols
from ..errors import InputError
from ..frame.description import load_frame
from ..native import native
from ..phy import kernels
from ..receivers.table import receiver_kinds
from ..sim.air import Air
from .cases import Case, Scene

# One element for each frame. Its fields are `seconds`, `value:NAME` and, for each user,
# `bit_errors`, `failed`, `symbols` (score_symbols) and `channel` (score_channel), where known.
Records = NDArray[Any]

_SET_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(1, dtype=np.uint8)


@dataclass(frozen=True)
class Task:
    """Some frames for each of some cases of one scene."""

    parts: list[tuple[Case, range]]
    version: str = __version__


class Outcome(NamedTuple):
    records: list[Records]  # for each part
    seconds: float  # without setting up


class Chain:
    """A receiver's stages, run one by one so that what passes between them can be scored."""

    def __init__(self, case: Case, air: Air) -> None:
        receiver = Receiver(receiver_kinds()[case.receiver], case.settings)
        frame, antennas = air.frame, air.antennas
        self._air, self._stages = air, receiver.tracked_stages(frame, antennas, air.truth)
        self._rejector = receiver.demodulator(frame, antennas) if receiver.rejects else None
        self._relearning = receiver.relearning(frame, antennas, self._stages)
        self._cleaned = native.Rows()
        self._estimate = self._symbols = None

    def receive(self, grid: Any) -> list[Any]:
        """The blocks, one for each user."""
        slot, samples = self._air.slot, self._air.samples
        if self._rejector and samples is not None:
            grid = self._rejector.run(samples, slot, self._cleaned)
        elif self._rejector and self._rejector.run_on_grid(grid, slot, self._cleaned):
            grid = self._cleaned
        if self._relearning:
            return self._relearning.run(grid, slot)
        for stage in self._stages[:-1]:
            if isinstance(stage, native.Estimator):
                self._estimate = stage.run(grid, slot, self._estimate)
            else:
                given = self._estimate if isinstance(stage, native.Detector) else slot
                self._symbols = stage.run(grid, given, self._symbols)
        last = self._stages[-1]
        return last.run(self._symbols) if isinstance(last, native.Decoder) else last.run(grid, slot)

    def _offered(self, name: str) -> list[Any]:
        stages = [self._relearning] if self._relearning else self._stages
        return [getattr(stage, name)() for stage in stages if hasattr(stage, name)]

    def score(self, grid: Any) -> dict[str, Any]:
        """The fields of one frame's record."""
        began = time.thread_time()
        blocks = self.receive(grid)
        record: dict[str, Any] = {"seconds": time.thread_time() - began}
        frame, truth = self._air.frame, self._air.truth
        record["bit_errors"] = errors = [
            0
            if got == sent
            else _SET_BITS[np.frombuffer(got, "u1") ^ np.frombuffer(sent, "u1")].sum()
            for (got, _, _), sent in zip(blocks, truth.payloads, strict=True)
        ]
        record["failed"] = [n > 0 or b[1] is False for n, b in zip(errors, blocks, strict=True)]
        layout = kernels.layout(frame)
        if (symbols := [self._symbols, *self._offered("last_symbols")][-1]) is not None:
            symbols = native_symbols(frame, symbols)
            record["symbols"] = native.score_symbols(layout, truth.sent, self._air.slot, symbols)
        if (estimate := [self._estimate, *self._offered("last_estimate")][-1]) is not None:
            record["channel"] = native.score_channel(
                layout, native_estimate(estimate), truth.estimate
            )
        for values in self._offered("last_values"):
            record |= {f"value:{name}": float(value) for name, value in values.items()}
        return record


class _Setting:
    """One thread's signal and receivers for one scene."""

    def __init__(self, scene: Scene) -> None:
        frame = load_frame(scene.description)
        self.air = Air(frame, scene.antennas, scene.model, scene.seed, scene.domain)
        self._chains: dict[str, Chain] = {}

    def chain(self, case: Case) -> Chain:
        if case.receiver_key not in self._chains:
            self._chains[case.receiver_key] = Chain(case, self.air)
        return self._chains[case.receiver_key]


_local = threading.local()


def _bench(scene: Scene) -> _Setting:
    if not hasattr(_local, "benches"):
        _local.benches = lru_cache(maxsize=4)(_Setting)
    return _local.benches(scene)


def forget_scenes() -> None:
    """Frees what this thread has set up."""
    vars(_local).clear()


def check_case(case: Case) -> None:
    """Raises the InputError that setting this case up on a worker would."""
    bench = _bench(case.scene)
    bench.air.check()
    bench.chain(case)


def _as_records(rows: list[dict[str, Any]]) -> Records:
    fields = [(name, float, np.shape(value)) for name, value in rows[0].items()]
    return np.array([tuple(row[name] for name in rows[0]) for row in rows], fields)


def run_task(task: Task) -> Outcome:
    if task.version != __version__:
        raise InputError(
            f"a worker has gr-mamimo {__version__}, not {task.version}; install the same one there."
        )
    bench = _bench(task.parts[0][0].scene)
    chains = [bench.chain(case) for case, _ in task.parts]
    by_snr = sorted(range(len(chains)), key=lambda index: task.parts[index][0].snr_db)
    rows: list[list[dict[str, Any]]] = [[] for _ in chains]
    began = time.perf_counter()
    for number in sorted({number for _, frames in task.parts for number in frames}):
        bench.air.start(number)
        snr_db = grid = None
        for index in by_snr:
            case, frames = task.parts[index]
            if number not in frames:
                continue
            if case.snr_db != snr_db:
                snr_db, grid = case.snr_db, bench.air.grid(case.snr_db)
            try:
                rows[index].append(chains[index].score(grid))
            except ValueError as error:
                raise InputError(f"receiver {case.receiver}: {error}") from None
    return Outcome([_as_records(own) for own in rows], time.perf_counter() - began)
