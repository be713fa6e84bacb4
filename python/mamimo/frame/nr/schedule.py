"""A cell's grants in the order of their slots, checked against each other.

They stand in a temporary file, which the kernels read too, so that memory does not grow with them.
"""

from __future__ import annotations

import bisect
import heapq
import os
import struct
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..model import Sender
from .grant import RATE_STEPS, Cell, Grant, GrantResolver, Request, read_request
from .schedule_files import ReaderNotes, read_grant_keys

LIVE = "live"  # in place of a file's name: the grants come through a message port
RECORD = struct.Struct(f"={len(Grant._fields)}i")
MAX_OVERLAPPING_LAYERS = 24
MAX_GRANTS_IN_SLOT = 512
_REORDERING = 2048  # grants; a file that is further out of order is sorted in memory
_CHUNK = 1024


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
        self._in_slot: list[tuple[Grant, str]] = []
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.close)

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
        for other, place in self._in_slot:
            if fault := _conflict(grant, other):
                raise ValueError(fault.format(place))
        near = [other for other, _ in self._in_slot if other.overlaps(grant)] + [grant]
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

    def admit(self, request: Request, place: str) -> Grant:
        """Checks the next grant and counts it. Raises ValueError with the cause and the fix."""
        if request.slot < self.end - 1:
            raise ValueError(f"slot {request.slot} comes after slot {self.end - 1}; keep the order")
        if self.period and request.slot >= self.period:
            raise ValueError(f"slot {request.slot} is past the schedule_period of {self.period}")
        grant = self._resolver.resolve(request)
        if grant.user == len(self.users):
            self.users.append(Sender(grant.rnti))
        if grant.slot >= self.end:
            self._in_slot = []
        self._check_beside_others(grant)
        self._in_slot.append((grant, place))
        self.count, self.end = self.count + 1, grant.slot + 1
        self.widest = max(self.widest, grant.rbs)
        user = self.users[grant.user]
        user.blocks += 1
        user.layers = max(user.layers, grant.layers)
        user.modulations.add(grant.bits_per_symbol)
        user.rate_sum += grant.rate_steps / RATE_STEPS
        return grant

    def _stored(self, first: int, count: int) -> Iterator[Grant]:
        raw = os.pread(self.file.fileno(), count * RECORD.size, first * RECORD.size)
        return map(Grant._make, RECORD.iter_unpack(raw))

    def _in_file(self, first: int, end: int) -> Iterator[Grant]:
        count = 0 if self.live else self.count
        start = bisect.bisect_left(range(count), first, key=lambda i: next(self._stored(i, 1)).slot)
        for index in range(start, count, _CHUNK):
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
            "notes": list(self.findings.notes),
        }


class _OutOfOrder(Exception):
    pass


_Line = tuple[int, int, int, Request]  # the slot, the rank in the file, the line, and the request


def _requests(path: Path, cell: Cell, findings: ReaderNotes) -> Iterator[_Line]:
    for rank, (line, keys) in enumerate(read_grant_keys(path, cell, findings)):
        try:
            request = read_request(keys, cell)
        except ValueError as error:
            raise _refusal(path, line, error) from None
        yield request.slot, rank, line, request


def _refusal(path: Path, line: int, error: ValueError) -> InputError:
    return InputError(f"{path}, line {line}: {error}" + "." * (not str(error).endswith("?")))


def _nearly_sorted(lines: Iterable[_Line]) -> Iterator[_Line]:
    waiting: list[_Line] = []
    given = 0
    for line in lines:
        if line[0] < given:
            raise _OutOfOrder
        heapq.heappush(waiting, line)
        if len(waiting) > _REORDERING:
            given = waiting[0][0]
            yield heapq.heappop(waiting)
    yield from sorted(waiting)


def _filled(path: Path, cell: Cell, period: int, in_order: Any) -> Schedule:
    schedule = Schedule(cell, path, period)
    lines = in_order(_requests(path, cell, schedule.findings))
    for _, _, line, request in lines:
        try:
            schedule.file.write(RECORD.pack(*schedule.admit(request, f"line {line}")))
        except ValueError as error:
            # The block that this grant repeats may stand further down.
            if not request.new_data:
                for _ in lines:
                    pass
            raise _refusal(path, line, error) from None
    schedule.file.flush()
    if not schedule.count:
        raise InputError(
            f"{path}: it holds no grant; give JSON Lines or CSV with slot, rnti, first_rb, rbs and "
            "mcs, or an srsRAN log whose PHY level is info or debug."
        )
    return schedule


def read_schedule(path: Path, cell: Cell, period: int = 0) -> Schedule:
    """With a `period`, the file's grants repeat after so many slots."""
    try:
        return _filled(path, cell, period, _nearly_sorted)
    except _OutOfOrder:
        return _filled(path, cell, period, sorted)
