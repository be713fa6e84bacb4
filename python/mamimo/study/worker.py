"""What a worker does: makes frames, runs receivers on them, and scores each against the truth."""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import __version__
from ..chain.build import Chain
from ..chain.kind import Receiver
from ..errors import InputError
from ..frame.description import load_frame
from ..frame.nr.frame import ScheduledFrame
from ..native import native
from ..receivers.table import receiver_kinds
from ..sim.air import Air
from .cases import Case, Scene
from .harq import Loop

# One element for each frame. Its fields are `seconds`, `value:NAME` and, for each user,
# `bit_errors`, `failed`, `symbols` (score_symbols) and `channel` (score_channel), where known.
# With a schedule, the errors are those of all its blocks together after their last transmission,
# and `load` has those blocks, their bits, the bits delivered, and the bits of all transmissions.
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


def _bit_errors(got: bytes, sent: bytes) -> int:
    if got == sent:
        return 0
    return int(_SET_BITS[np.frombuffer(got, "u1") ^ np.frombuffer(sent, "u1")].sum())


class _Setting:
    """One thread's signal and receivers for one scene."""

    def __init__(self, scene: Scene) -> None:
        frame = load_frame(scene.description)
        self.air = Air(frame, scene.antennas, scene.model, scene.seed, scene.domain)
        self._loop = Loop(frame, scene.harq) if isinstance(frame, ScheduledFrame) else None
        self._chains: dict[str, Chain] = {}
        self._holds: tuple[int, float] | None = None  # the frame and the SNR of self._grid

    def chain(self, case: Case) -> Chain:
        if case.receiver_key not in self._chains:
            receiver, air = Receiver(receiver_kinds()[case.receiver], case.settings), self.air
            self._chains[case.receiver_key] = receiver.chain(air.frame, air.antennas, air.truth)
            self._holds = None
        return self._chains[case.receiver_key]

    def _first_grid(self, number: int, snr_db: float) -> Any:
        if not self._holds or self._holds[0] != number:
            self.air.start(number, self._loop.allocation(number, 0) if self._loop else None)
        if self._holds != (number, snr_db):
            self._grid, self._holds = self.air.grid(snr_db), (number, snr_db)
        return self._grid

    def _receive(self, chain: Chain, grid: Any) -> tuple[list[int], list[bool]]:
        """[transmission]: its bit errors, and whether it failed."""
        air = self.air
        if air.samples is None:
            grid = chain.without_interference(grid, air.allocation) or grid
        else:
            grid = chain.demodulator(air.allocation).run(air.samples, air.slot)
        blocks = chain.run(grid, air.allocation)
        errors = [
            _bit_errors(b[0], sent) for b, sent in zip(blocks, air.truth.payloads, strict=True)
        ]
        return errors, [n > 0 or b[1] is False for n, b in zip(errors, blocks, strict=True)]

    def score(self, case: Case, number: int) -> dict[str, Any]:
        """The fields of one frame's record."""
        chain, air = self.chain(case), self.air
        grid, began = self._first_grid(number, case.snr_db), time.thread_time()
        chain.forget()
        errors, failed = self._receive(chain, grid)
        record: dict[str, Any] = {
            "seconds": time.thread_time() - began,
            "bit_errors": errors,
            "failed": failed,
        }
        record["symbols"] = native.score_symbols(
            air.allocation, air.truth.sent, chain.last_symbols()
        )
        if (channel := chain.score_channel(air.truth.estimate)) is not None:
            record["channel"] = channel
        record |= {f"value:{name}": value for name, value in chain.last_values().items()}
        if self._loop:
            record |= self._retransmit(self._loop, case, number, errors, failed)
        return record

    def _retransmit(
        self, loop: Loop, case: Case, number: int, errors: list[int], failed: list[bool]
    ) -> dict[str, Any]:
        payloads = self.air.truth.payloads
        bits = 8 * np.array([len(payload) for payload in payloads])
        sent = bits.sum()
        for attempt in range(1, len(loop.harq.versions)):
            if not (again := {i: payloads[i] for i in range(len(failed)) if failed[i]}):
                break
            self._holds, sent = None, sent + bits[list(again)].sum()
            allocation = loop.allocation(number, attempt, list(again))
            self.air.start(number, allocation, again, attempt * loop.harq.delay)
            now = self._receive(self.chain(case), self.air.grid(case.snr_db))
            for index in again:
                errors[index], failed[index] = now[0][index], now[1][index]
        load = len(bits), bits.sum(), bits[~np.array(failed)].sum(), sent
        return {"bit_errors": [sum(errors)], "failed": [sum(failed)], "load": load}


_local = threading.local()


def _setting(scene: Scene) -> _Setting:
    if not hasattr(_local, "settings"):
        _local.settings = lru_cache(maxsize=4)(_Setting)
    return _local.settings(scene)


def forget_scenes() -> None:
    """Frees what this thread has set up."""
    vars(_local).clear()


def check_case(case: Case) -> None:
    """Raises the InputError that setting this case up on a worker would."""
    setting = _setting(case.scene)
    setting.air.check()
    setting.chain(case)


def _as_records(rows: list[dict[str, Any]]) -> Records:
    fields = [(name, float, np.shape(value)) for name, value in rows[0].items()]
    return np.array([tuple(row[name] for name in rows[0]) for row in rows], fields)


def run_task(task: Task) -> Outcome:
    if task.version != __version__:
        raise InputError(
            f"a worker has gr-mamimo {__version__}, not {task.version}; install the same one there."
        )
    setting = _setting(task.parts[0][0].scene)
    for case, _ in task.parts:
        setting.chain(case)
    by_snr = sorted(range(len(task.parts)), key=lambda index: task.parts[index][0].snr_db)
    rows: list[list[dict[str, Any]]] = [[] for _ in task.parts]
    began = time.perf_counter()
    for number in sorted({number for _, frames in task.parts for number in frames}):
        for index in by_snr:
            case, frames = task.parts[index]
            try:
                if number in frames:
                    rows[index].append(setting.score(case, number))
            except ValueError as error:
                raise InputError(f"receiver {case.receiver}: {error}") from None
    return Outcome([_as_records(own) for own in rows], time.perf_counter() - began)
