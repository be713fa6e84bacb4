"""A cell's grants in the order of their slots, checked against each other.

They stand in a temporary file, which the kernels read too, so that memory does not grow with them.
"""

from __future__ import annotations

import bisect
import math
import os
import struct
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, product
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..model import Sender
from .grant import RATE_STEPS, Cell, Grant, GrantResolver, Request
from .logs.model import Entry, ReaderNotes
from .schedule_files import read_entries, refusal

LIVE = "live"  # in place of a file's name: the grants come through a message port
RECORD = struct.Struct(f"={len(Grant._fields)}i")
_VERDICT = struct.Struct("=bf")  # the base station's CRC and SINR
MAX_OVERLAPPING_LAYERS = 24
MAX_GRANTS_IN_SLOT = 512
_REORDERING = 2048  # grants; a file that is further out of order is sorted in memory
_CHUNK = 1024
_WORTH_SHARING = 1 << 18  # bytes


def _conflict(new: Grant, old: Grant) -> str:
    """What makes two grants of one slot impossible together, with {} for the older one."""
    if new.rnti == old.rnti and new.shares_symbols(old):
        return f"RNTI {new.rnti} already sends in these symbols, by {{}}; keep one of them"
    if (new.rnti, new.harq) == (old.rnti, old.harq) and not new.new_data:
        return "this repeats a transport block in its own slot, after {}; check harq and new_data"
    alike = (new.dmrs_id, new.n_scid) == (old.dmrs_id, old.n_scid)
    if alike and new.dmrs_symbols & old.dmrs_symbols and new.overlaps(old):
        for port in set(new.ports) & set(old.ports):
            return (
                f"RNTI {new.rnti} collides on DMRS port {port} with RNTI {old.rnti} of {{}}, in "
                f"resource block {max(new.first_rb, old.first_rb)}; give them different ports"
            )
    return ""


class Schedule:
    """Without a `path` it is live: it checks grants as they come, and stores none."""

    def __init__(self, cell: Cell, path: Path | None = None, period: int = 0) -> None:
        self.cell, self.path, self.period = cell, path, period
        self.users: list[Sender] = []
        self.findings = ReaderNotes()
        self.count = self.end = 0  # `end` is the slot after the last grant
        self.most_layers = self.widest = 0  # on one resource element; in resource blocks
        self._resolver = GrantResolver(cell)
        self._in_slot: list[tuple[Grant, str | int]] = []
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        self.verdicts = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        weakref.finalize(self, self.verdicts.close)

    @property
    def live(self) -> bool:
        return self.path is None

    @property
    def blocks(self) -> int:
        """The transport blocks that its grants carry."""
        return self._resolver.blocks

    @property
    def rntis(self) -> list[int]:
        """[user]."""
        return list(self._resolver.users)

    def _check_beside_others(self, grant: Grant) -> None:
        if len(self._in_slot) >= MAX_GRANTS_IN_SLOT:
            raise ValueError(f"slot {grant.slot} is over the limit of {MAX_GRANTS_IN_SLOT} grants")
        near, rnti, first = [grant], grant.rnti, grant.first_rb
        end = first + grant.rbs
        for other, place in self._in_slot:
            if other.rnti != rnti and not first - other.rbs < other.first_rb < end:
                continue
            if fault := _conflict(grant, other):
                raise ValueError(fault.format(f"line {place}" if type(place) is int else place))
            if other.overlaps(grant):
                near.append(other)
        if len(near) == 1 and grant.layers <= self.most_layers:
            return
        if sum(own.layers for own in near) <= self.most_layers:
            return
        for block, symbol in product({o.first_rb for o in near}, {o.first_symbol for o in near}):
            layers = sum(
                own.layers
                for own in near
                if 0 <= block - own.first_rb < own.rbs
                and 0 <= symbol - own.first_symbol < own.symbols
            )
            if layers > MAX_OVERLAPPING_LAYERS:
                raise ValueError(
                    f"resource block {block} is over the limit of {MAX_OVERLAPPING_LAYERS} layers; "
                    "check the grants of this slot"
                )
            self.most_layers = max(self.most_layers, layers)

    def admit(self, request: Request, place: str | int) -> Grant:
        """Checks the next grant and counts it. `place` is its line, or names it.

        Raises ValueError with the cause and the fix, and then the grant leaves no trace.
        """
        if request.slot < self.end - 1:
            raise ValueError(f"slot {request.slot} comes after slot {self.end - 1}; keep the order")
        if self.period and request.slot >= self.period:
            raise ValueError(f"slot {request.slot} is past the schedule_period of {self.period}")
        grant = self._resolver.resolve(request)
        if grant.slot >= self.end:
            self._in_slot = []
        if self._in_slot or grant.layers > self.most_layers:
            self._check_beside_others(grant)
        self._resolver.accept(grant)
        if grant.user == len(self.users):
            self.users.append(Sender(grant.rnti))
        self._in_slot.append((grant, place))
        self.count, self.end = self.count + 1, grant.slot + 1
        if grant.rbs > self.widest:
            self.widest = grant.rbs
        user = self.users[grant.user]
        user.blocks += 1
        if grant.layers > user.layers:
            user.layers = grant.layers
        user.modulations.add(grant.bits_per_symbol)
        user.rate_sum += grant.rate_steps / RATE_STEPS
        return grant

    def _stored(self, first: int, count: int) -> Iterator[Grant]:
        raw = os.pread(self.file.fileno(), count * RECORD.size, first * RECORD.size)
        return map(Grant._make, RECORD.iter_unpack(raw))

    def _index_of(self, slot: int) -> int:
        """That of the first grant from this slot on."""
        every = range(0 if self.live else self.count)
        return bisect.bisect_left(every, slot, key=lambda i: next(self._stored(i, 1)).slot)

    def judged(self, first: int) -> Iterator[tuple[Grant, int, float]]:
        """A log's grants from this slot on, with the base station's CRC and SINR."""
        for index in range(self._index_of(first), self.count * self.findings.is_log, _CHUNK):
            raw = os.pread(self.verdicts.fileno(), _CHUNK * _VERDICT.size, index * _VERDICT.size)
            verdicts = _VERDICT.iter_unpack(raw)
            for grant, (crc, sinr) in zip(self._stored(index, _CHUNK), verdicts, strict=True):
                yield grant, crc, sinr

    def _in_file(self, first: int, end: int) -> Iterator[Grant]:
        for index in range(self._index_of(first), 0 if self.live else self.count, _CHUNK):
            for grant in self._stored(index, _CHUNK):
                if grant.slot >= end:
                    return
                yield grant

    def grants(self, first: int = 0, end: int | None = None) -> Iterator[Grant]:
        """Those of the slots from `first` to before `end`; by default, of one period."""
        end = max(self.end, self.period) if end is None else end
        if not self.period:
            yield from self._in_file(first, end)
            return
        for origin in range(first - first % self.period, end, self.period):
            for grant in self._in_file(first - origin, end - origin):
                yield grant._replace(slot=grant.slot + origin)

    def describe(self) -> dict[str, Any]:
        """For a summary."""
        return {
            "file": self.path and str(self.path),
            "format": self.findings.format,
            "grants": self.count,
            "grants_left_out": sum(own[0] for own in self.findings.left_out.values()),
            "notes": list(self.findings.notes),
        }


class _OutOfOrder(Exception):
    pass


def _slot_of(entry: Entry) -> int:
    return entry[1][0]


def _sorted(entries: Iterable[Entry]) -> Iterator[Entry]:
    return iter(sorted(entries, key=_slot_of))


def _nearly_sorted(entries: Iterator[Entry]) -> Iterator[Entry]:
    waiting: list[Entry] = []
    given = 0
    while more := list(islice(entries, _REORDERING)):
        waiting = sorted(waiting + more, key=_slot_of)
        if _slot_of(waiting[0]) < given:
            raise _OutOfOrder
        if ready := waiting[:-_REORDERING]:
            given, waiting = _slot_of(ready[-1]), waiting[-_REORDERING:]
            yield from ready
    yield from waiting


def _filled(path: Path, cell: Cell, period: int, in_order: Any) -> Schedule:
    schedule = Schedule(cell, path, period)
    findings, store, judge = schedule.findings, schedule.file.write, schedule.verdicts.write
    entries = in_order(read_entries(path, cell, findings))
    for line, request, crc, sinr in entries:
        try:
            store(RECORD.pack(*schedule.admit(request, line)))
            judge(_VERDICT.pack(crc, sinr if -1e3 < sinr < 1e3 else math.nan))
        except ValueError as error:
            if findings.is_log:
                findings.leave_out(line, str(error))
                continue
            # The block that this grant repeats may stand further down.
            if not request.new_data:
                for _ in entries:
                    pass
            raise refusal(path, line, error) from None
    schedule.file.flush()
    schedule.verdicts.flush()
    if not schedule.count:
        for _, line, cause in findings.left_out.values():
            raise refusal(path, line, cause)
        raise InputError(
            f"{path}: it holds no grant; give JSON Lines or CSV with slot, rnti, first_rb, rbs and "
            "mcs, an srsRAN or OCUDU log whose PHY level is info or debug, or an OpenAirInterface "
            "log whose MAC level is debug."
        )
    findings.warnings += findings.left_out_warnings(path)
    return schedule


# Frames that differ only in their carrier or rate share their grants, since a long log takes
# seconds.
_loaded: weakref.WeakValueDictionary[str, Schedule] = weakref.WeakValueDictionary()


def read_schedule(path: Path, cell: Cell, period: int = 0) -> Schedule:
    """With a `period`, the file's grants repeat after so many slots."""
    key = ""
    with suppress(OSError):
        status = path.stat()
        # The time stamps of a small file may hide a change, and it loads at once.
        if status.st_size > _WORTH_SHARING:
            key = repr((path.absolute(), status.st_size, status.st_ctime_ns, cell, period))
    if (schedule := _loaded.get(key)) is None:
        try:
            schedule = _filled(path, cell, period, _nearly_sorted)
        except _OutOfOrder:
            schedule = _filled(path, cell, period, _sorted)
        if key:
            _loaded[key] = schedule
    return schedule
