"""Hands out frames until every case has enough.

A case ends at the first frame at which its own frames, in order, meet the stopping rule. Frames
past that are dropped, so the result does not depend on how the work was split or interrupted.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass

import numpy as np

from ..base.terminal import progress_bar
from .cases import Case
from .cluster import Workers
from .description import Stop
from .journal import Journal
from .worker import Outcome, Records, Task, run_task

TASK_SECONDS = 0.5


class Tally:
    """The frames of one case."""

    def __init__(self, case: Case, stop: Stop) -> None:
        self.case, self._stop = case, stop
        self._pieces: list[Records] = []
        self._early: dict[int, Records] = {}  # those that wait for the frames before them
        self.frames = self.issued = self._errors = 0
        self.done = False

    def add(self, first: int, records: Records) -> None:
        self._early[first] = records
        while not self.done and self._early and (first := min(self._early)) <= self.frames:
            piece = self._early.pop(first)[self.frames - first :]
            errors = self._errors + piece["failed"].sum(axis=1).cumsum()
            counts = self.frames + 1 + np.arange(len(piece))
            enough = (errors >= self._stop.errors) & (counts >= self._stop.least)
            ends = np.flatnonzero(enough | (counts >= self._stop.most))
            self.done = len(ends) > 0
            self._pieces.append(piece[: ends[0] + 1] if self.done else piece)
            self.frames += len(self._pieces[-1])
            self._errors += int(self._pieces[-1]["failed"].sum())
        self.issued = max(self.issued, self.frames)

    @property
    def expected(self) -> int:
        """The frames that it will have at the end, as far as one can tell."""
        if self.done:
            return self.frames
        needed = math.ceil(self.frames * self._stop.errors / max(self._errors, 0.5))
        return min(max(needed, self._stop.least, self.frames + 1), self._stop.most)

    @property
    def horizon(self) -> int:
        """How far it is worth handing out frames now."""
        return 0 if self.done else min(self.expected, max(self._stop.least, 8 * self.frames))

    @property
    def records(self) -> Records:
        return np.concatenate(self._pieces)


@dataclass
class _Group:
    """The cases of one scene, which share each frame's signal."""

    tallies: list[Tally]
    seconds: float = math.inf  # for one frame of one case

    def next_parts(self) -> list[tuple[Tally, range]]:
        wanting = [tally for tally in self.tallies if tally.issued < tally.horizon]
        if not wanting:
            return []
        count = max(1, int(TASK_SECONDS / (self.seconds * len(wanting))))
        end = min(tally.issued for tally in wanting) + count
        parts = [(t, range(t.issued, min(end, t.horizon))) for t in wanting if t.issued < end]
        for tally, frames in parts:
            tally.issued = frames.stop
        return parts


def run_cases(tallies: Iterable[Tally], workers: Workers, journal: Journal) -> None:
    """Returns when every tally is done."""
    tallies, groups = list(tallies), dict[str, _Group]()
    for tally in tallies:
        for piece in journal.pieces(tally.case.key):
            tally.add(*piece)
        groups.setdefault(tally.case.scene.key, _Group([])).tallies.append(tally)
    running: dict[Future[Outcome], tuple[_Group, list[tuple[Tally, range]]]] = {}
    with progress_bar(None, "frames", "studying") as bar:
        while not all(tally.done for tally in tallies):
            room = workers.room()
            for group in groups.values():
                while len(running) < room and (parts := group.next_parts()):
                    task = Task([(tally.case, frames) for tally, frames in parts])
                    running[workers.submit(run_task, task)] = group, parts
            for future in wait(running, 1, FIRST_COMPLETED).done:
                (group, parts), outcome = running.pop(future), workers.result(future)
                group.seconds = outcome.seconds / sum(len(frames) for _, frames in parts)
                pieces = [(t, f.start, r) for (t, f), r in zip(parts, outcome.records, strict=True)]
                journal.add((tally.case.key, first, own) for tally, first, own in pieces)
                for tally, first, own in pieces:
                    tally.add(first, own)
            if not bar.disable:
                bar.total = sum(tally.expected for tally in tallies)
                bar.update(sum(tally.frames for tally in tallies) - bar.n)
    for future in running:
        future.cancel()
