"""Finds where in a long schedule a recording lies, before it is received.

The synchroniser looks at 20 ms, and a cell that repeats its grants has many places that fit those.
Here each such place is a candidate. Slots in which they differ are decoded once for each different
grant and HARQ history, all through the recording, until the CRCs leave one.
"""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Index
from ..base.wording import counted
from ..frame.nr.frame import ScheduledFrame
from ..frame.nr.likeness import Likeness
from ..frame.nr.schedule import Schedule
from ..native import native
from ..phy import kernels
from ..receivers.table import find_receiver
from ..recordings.model import Recording
from .excerpt import Reader
from .setup import Setup
from .trial import Excerpt, Trial

_ALIKE = 0.7  # of the grants around the lock, that a candidate must share with it
_LEAD = 2  # blocks by which a candidate must trail to be dropped
_PRESENCE = 0.25  # of a block: what a grant counts whose DMRS is heard, or against it if not
_HEARD_DB, _UNHEARD_DB = 0, -10
_MOST_KINDS = 24  # of grants, that are tried on one slot
_MOST_DECODES = 400
_MOST_LOCKS = 12
_STEADY_SECONDS = 0.1  # for which one lock's timing holds: 10 ppm make 1 us
_KEPT_BYTES = 1 << 27  # of grids, for retransmissions
_MARGIN = 256  # samples around a slot, for the front end's filters
_CLOCKS_AGREE_SECONDS = 0.5  # of the capture's computer and the base station's


class Place(NamedTuple):
    slot: int  # in which the recording's first sample lies; negative if before slot 0
    others: list[int]  # the same for the places that fit as well, the nearest first


class _Lock(NamedTuple):
    start: float  # of a slot, in tuned samples from the recording's start
    slot: int
    frequency: float


def _slot_at(schedule: Schedule, time: float) -> int | None:
    """By a log's time stamps. None if they do not reach to this Unix time."""
    times = schedule.findings.times
    if not times or not times[0][0] - 60 < time < times[-1][0] + 60:
        return None
    seconds, slots = np.array(times).T
    beyond = time - np.clip(time, seconds[0], seconds[-1])
    return round(np.interp(time, seconds, slots) + beyond * 100 * schedule.cell.slots_in_frame)


class _Slots:
    """The grids of a recording's first unbroken stretch. Index 0 is the slot of the first lock."""

    def __init__(self, reader: Reader, setup: Setup, window: int) -> None:
        self._reader, self._setup, self._window = reader, setup, window
        self._frame, self._demodulator = setup.frame, kernels.demodulator(setup.frame)
        recording = reader.recording
        self._end = min([recording.samples, *(at for at, _ in recording.breaks if at)])
        self.length = float(self._frame.lengths.mean())
        self._grids: OrderedDict[int, Any] = OrderedDict()
        self._room = max(2, _KEPT_BYTES // int(8 * max(8, recording.antennas) * self.length))
        self._locks = 0
        spread = np.linspace(0, max(0, self._end - window), 5)[1:].astype(int).tolist()
        firsts = [at for at in dict.fromkeys([0, window, *spread]) if at < self._end]
        self.first = self._anchor = next(filter(None, map(self._lock_from, firsts)), None)

    def _read(self, first: int, count: int) -> Excerpt:
        return Excerpt(self._reader.read(first, min(count, self._end - first)), True)

    def _lock_from(self, first: int) -> _Lock | None:
        self._locks += 1
        excerpt = self._read(first, self._window)
        found = Trial(excerpt, self._setup).sightings if excerpt.samples.any() else []
        if not found:
            return None
        return _Lock(first / self._setup.step + found[0].start, found[0].slot, found[0].frequency)

    @property
    def indices(self) -> range:
        assert self.first
        before = min(self.first.start / self.length, _STEADY_SECONDS * 100 * self._frame.period)
        after = (self._end / self._setup.step - self.first.start) / self.length
        return range(-int(before), int(after + 0.01))

    def _start_of(self, index: int) -> float:
        assert self.first and self._anchor
        own = round((self._anchor.start - self.first.start) / self.length)
        # Whole radio frames on, so that both counts are positive.
        origin = self.first.slot % self._frame.period + 1024 * self._frame.period
        apart = self._frame.samples_in(origin + index) - self._frame.samples_in(origin + own)
        return self._anchor.start + apart

    def grid(self, index: int) -> Any:
        """None if the timing is not known there."""
        if index in self._grids:
            return self._grids[index]
        assert self.first and self._anchor
        frame, step = self._frame, self._setup.step
        if self._start_of(index) - self._anchor.start > _STEADY_SECONDS * frame.sample_rate:
            at = max(0, int(self._start_of(index) * step) - _MARGIN)
            if self._locks >= _MOST_LOCKS or not (lock := self._lock_from(at)):
                return None
            self._anchor = lock
        start, slot = self._start_of(index), (self.first.slot + index) % frame.period
        first = max(0, int((start - _MARGIN) * step))
        excerpt = self._read(first, math.ceil((self.length + 3 * _MARGIN) * step))
        found = (
            round(start - first / step),
            slot,
            [0j] * excerpt.antennas,
            self._anchor.frequency,
            0,
        )
        grid = native.demodulate_impaired(self._demodulator, excerpt.tuned(self._setup), *found)
        self._grids[index] = grid
        if len(self._grids) > self._room:
            self._grids.popitem(last=False)
        return grid

    def kept(self, index: int) -> Any:
        """As `grid`, for an earlier slot, if that needs no other lock."""
        assert self.first and self._anchor
        apart = abs(self._start_of(index) - self._anchor.start) / self._frame.sample_rate
        usable = index in self._grids or (index in self.indices and apart < _STEADY_SECONDS)
        return self.grid(index) if usable else None


class _Contest:
    """`places` has each candidate's slot at index 0."""

    def __init__(
        self, frame: ScheduledFrame, antennas: int, slots: _Slots, alike: Likeness
    ) -> None:
        self._slots, self._alike, self.decodes = slots, alike, 0
        self._chain = find_receiver("lmmse").chain(frame, antennas)

    def _blocks(self, index: int, place: int) -> list[Any]:
        """Of the slot at `index`, after the earlier transmissions of its blocks."""
        self._chain.forget()
        for slot in self._alike.earlier(place + index):
            if (grid := self._slots.kept(slot - place)) is not None:
                self._chain.run(grid, slot)
                self.decodes += 1
        self.decodes += 1
        return self._chain.run(self._slots.grid(index), place + index)

    def scores(self, index: int, places: Index, favourite: int) -> Any:
        """What the slot at `index` says for each candidate."""
        resources, signals, histories = self._alike.at(places + index)
        kinds, firsts, counts = np.unique(histories, return_index=True, return_counts=True)
        counts[kinds == histories[favourite]] = len(places) + 1
        passed, presence = np.zeros(len(places)), np.zeros(len(places))
        tried, met = np.zeros(len(places), bool), set()
        for kind in np.argsort(-counts, kind="stable")[:_MOST_KINDS]:
            if not kinds[kind]:
                continue
            one, same = firsts[kind], histories == kinds[kind]
            blocks = self._blocks(index, int(places[one]))
            count = sum(bool(crc) for _, crc, _ in blocks)
            # Those that are not tried have the benefit of the doubt.
            untried = ~tried & (signals == signals[one])
            passed[untried] = np.maximum(passed[untried], count)
            passed[same], tried[same] = count, True
            if resources[one] not in met:
                met.add(resources[one])
                heard = sum((sinr > _HEARD_DB) - (sinr < _UNHEARD_DB) for *_, sinr in blocks)
                presence[resources == resources[one]] = _PRESENCE * heard
        return passed + presence


def _candidates(alike: Likeness, lock: int, indices: range, period: int) -> Index:
    """The places whose resources are those of the lock's, in most of its first granted slots."""
    first = alike.slots[0] - indices.stop
    places = np.arange(first + (lock - first) % period, alike.slots[-1] + 1, period)
    own = alike.slots[(alike.slots >= lock) & (alike.slots < lock + indices.stop)] - lock
    granted = own[own < own[0] + 2 * period] if len(own) else own
    shared = np.zeros(len(places))
    for index in granted:
        shared += alike.at(places + index)[0] == alike.at(np.array([lock + index]))[0]
    return places[shared >= _ALIKE * len(granted)] if len(granted) else np.array([lock])


def _differences(alike: Likeness, indices: range, places: list[Index]) -> Iterator[int]:
    """The indices at which the candidates that are left, `places[0]`, differ."""
    for index in indices:
        if len(places[0]) < 2:
            return
        histories = alike.at(places[0] + index)[2]
        if (histories != histories[0]).any():
            yield index


def _find_place(reader: Reader, setup: Setup, window: int, near: int | None) -> Place | None:
    """Of the places that fit, the one nearest to the slot `near`. None without a lock.

    A search looks at `window` samples.
    """
    frame = setup.frame
    assert isinstance(frame, ScheduledFrame)
    slots = _Slots(reader, setup, window)
    if slots.first is None:
        return None
    alike, lock = Likeness(frame.schedule), slots.first.slot
    left = [_candidates(alike, lock, slots.indices, frame.period)]
    before = math.ceil(slots.first.start / slots.length - 0.5)
    wanted = lock if near is None else near + before
    contest, scores = (
        _Contest(frame, reader.recording.antennas, slots, alike),
        np.zeros(len(left[0])),
    )
    for index in _differences(alike, slots.indices, left):
        if contest.decodes > _MOST_DECODES:
            break
        if slots.grid(index) is not None:
            scores += contest.scores(
                index, left[0], np.lexsort((abs(left[0] - wanted), -scores))[0]
            )
            kept = scores > scores.max() - _LEAD
            left[0], scores = left[0][kept], scores[kept]
    best = left[0][scores == scores.max()]
    nearest, *others = (best[np.argsort(abs(best - wanted), kind="stable")] - before).tolist()
    return Place(nearest, others)


def _time_of(recording: Recording) -> float | None:
    """The Unix time of its first sample. A radio's clock may count from the epoch."""
    if recording.time is None and recording.origin and recording.sample_rate:
        return recording.origin / recording.sample_rate
    return recording.time


class Placement:
    """The slot in which a recording begins, and what stays in doubt."""

    def __init__(self, wished: int | None) -> None:
        self._wished = wished
        self.slot: int | None = None
        self.others: list[int] = []
        self.warnings: list[str] = []

    def find(self, reader: Reader, setup: Setup, window: int) -> None:
        assert isinstance(setup.frame, ScheduledFrame)
        time, near, second = _time_of(reader.recording), self._wished, 100 * setup.frame.period
        if near is None and time is not None:
            near = _slot_at(setup.frame.schedule, time)
        if (place := _find_place(reader, setup, window, near)) is None:
            return
        self.slot, self.others = place
        doubts, by = place.others, ""
        if self._wished is not None:
            doubts = []
        elif near is not None:
            by = " as the nearest to the capture's time"
            doubts = [own for own in doubts if abs(own - near) < _CLOCKS_AGREE_SECONDS * second]
        if doubts:
            self.warnings.append(
                f"the place in the schedule is ambiguous: the samples may begin in slot "
                f"{place.slot}, which is taken{by}, or in {counted(len(doubts), 'other')}, such as "
                f"{doubts[0]}. The payloads hold, but the slot numbers may be whole frames off; "
                "pass --start-slot N."
            )
