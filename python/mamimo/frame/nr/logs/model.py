"""What the readers of all stacks share: their results, their notes and their count of slots."""

from __future__ import annotations

import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, NamedTuple

from ....base.wording import counted
from ....errors import InputError
from ..grant import Cell, Request

FRAMES = 1024  # radio frames, after which a logged count starts again
_MOST_CAUSES = 8  # for which grants are left out, that get a warning of their own
PASSED, FAILED, UNKNOWN = 1, 0, -1  # the base station's CRC

# A grant's line, the grant, and the base station's CRC and SINR in dB, which is NaN if not logged.
Entry = tuple[int, Request, int, float]
Block = tuple[int, str]  # whole entries of a log, and the number of their first line
# Keys of a description, with nested ones as `dmrs.type`. `band` is only shown.
Facts = dict[str, Any]


@dataclass
class ReaderNotes:
    """What a reader has to say of a schedule. Notes are no faults."""

    format: str = "messages"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_log: bool = False  # then a line that cannot be served costs only itself
    is_brief: bool = False  # whether some lines leave the DMRS and the UCI offsets open
    left_out: dict[str, list[Any]] = field(default_factory=dict)  # the count, first line and cause
    # The DMRS settings that give the logged sizes where the cell's do not, if many lines ask it.
    better_dmrs: dict[str, int] = field(default_factory=dict)
    unfit: int = 0  # new blocks whose size does not follow from the cell's DMRS
    times: list[tuple[float, int]] = field(default_factory=list)  # Unix time and slot, each second
    sector: int = 0  # the index of our cell in the base station
    # Of each grid that the base station dumped: its slot, sector, offset and size.
    dumped: array[int] = field(default_factory=lambda: array("q"))

    def cut(self, path: Path, line: int) -> None:
        self.warnings.append(f"{path}, line {line} is cut off, so its grant is left out.")

    def leave_out(self, line: int, cause: str, kind: str = "") -> None:
        """Causes of one `kind` are counted together; by default, those that differ in numbers."""
        kind = kind or re.sub(r"\d+|'.*'", "", cause)
        if kind not in self.left_out and len(self.left_out) >= _MOST_CAUSES:
            kind, cause = "", f"they have further faults, such as this: {cause}"
        self.left_out.setdefault(kind, [0, line, cause.rstrip(".")])[0] += 1

    def left_out_warnings(self, path: Path) -> list[str]:
        return [
            f"{path}: {counted(count, 'grant')} {'is' if count == 1 else 'are'} left out, "
            f"{'' if count == 1 else 'the first '}on line {line}: {cause}."
            for count, line, cause in self.left_out.values()
        ]


class Sample(NamedTuple):
    """The parts of a log that tell its stack and its cells."""

    head: str  # its start
    grants: str  # its first entries


class Stack(NamedTuple):
    name: str
    mark: re.Pattern[str]  # finds its grants
    cells: Callable[[Sample], list[Facts]]  # that the log states
    stock: Callable[[Sample], Facts]  # what it uses unless it is told otherwise
    read: Callable[[Path, Sample, Iterable[Block], Cell, ReaderNotes], Iterator[Entry]]
    configured: Callable[[str, str], list[Facts]]  # from a configuration's text and name


def time_of(stamp: str) -> float | None:
    """Of the start of a line. srsRAN writes UTC, and OpenAirInterface may write Unix time."""
    if found := re.search(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}", stamp):
        try:
            return datetime.fromisoformat(found[0]).replace(tzinfo=timezone.utc).timestamp()
        except ValueError:
            return None
    return float(found[0]) if (found := re.search(r"(?<!\d)\d{1,10}\.\d{6}\b", stamp)) else None


class Clock:
    """Undoes the wrap of the logged slot count. Slots count from the log's first cycle."""

    def __init__(self, slots_in_frame: int, notes: ReaderNotes) -> None:
        self.slots, self.wrap, self._notes = slots_in_frame, FRAMES * slots_in_frame, notes
        self._slack = self.wrap // 16  # threads log a little out of order
        self._slot: int | None = None

    def count_of(self, frame: int, index: int) -> int:
        if index >= self.slots:
            raise ValueError(
                f"it has slot {index} of a radio frame, and the description's subcarrier_spacing "
                f"gives {self.slots} slots; correct that"
            )
        return frame * self.slots + index

    def check(self, path: Path, grants: int) -> None:
        """With many slots that a radio frame does not have, the others' numbers are wrong too."""
        for count, line, cause in self._notes.left_out.values():
            if "subcarrier_spacing" in cause and 10 * count > grants:
                raise InputError(f"{path}, line {line}: {cause}.")

    def slot_of(self, logged: int) -> int:
        last = self._slot
        if last is not None:
            logged = last + (logged - last + self._slack) % self.wrap - self._slack
        self._slot = logged
        return logged

    def stamped(self, slot: int, stamp: str) -> int:
        """Takes the time stamp of the slot that was given last, and returns that slot anew.

        A silence may hide whole wraps, which the time stamps show if they are real time.
        """
        times = self._notes.times
        if (time := time_of(stamp)) is None:
            return slot
        if times:
            wraps = ((time - times[-1][0]) * 100 - (slot - times[-1][1]) / self.slots) / FRAMES
            if wraps > 0 and abs(wraps - round(wraps)) < 0.02:
                self._slot = slot = slot + self.wrap * round(wraps)
        if not times or time >= times[-1][0] + 0.5:
            times.append((time, slot))
        return slot
