"""OpenAirInterface, whose MAC logs each uplink grant at debug level when it schedules it.

The base station's CRC and SNR follow some slots later, in lines that name the HARQ process.
"""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..dmrs import SYMBOLS
from ..grant import MAX_LAYERS, MOST_SHAPES, Cell, Request, read_request
from .carriers import above_point_a, settings_in
from .model import FAILED, PASSED, UNKNOWN, Block, Clock, Entry, Facts, ReaderNotes, Sample, Stack
from .sizes import dmrs_giving

# All three kinds of line have "UL" or "Ul", which makes the search quick.
_LINE = re.compile(
    r"U(?:LSCH/PUSCH: (?: *(\d{1,4})\. ?\d+ RNTI ([0-9a-f]{4}) UL sched +(\d{1,4})\. ?(\d{1,3}) "
    r"(?:DCI L +\d+ )?start +(\d{1,3}) (RBS .*) HARQ PID +([12]?\d|3[01]) round (\d+) RV ([0-3]) )?"
    r"|lharq id (\d\d?) crc (passed|failed) (?:for RNTI ([0-9a-f]{4})|in all)"
    r"|LSCH sdu from PHY \(rnti ([0-9a-f]{1,4})\) ul_cqi (\d{1,3}))"
)
_SHAPE = re.compile(
    r"RBS +(?P<rbs>\d+) (?:startSymbol +(?P<first>\d+) nb_symbol +(?P<count>\d+)|TDA +(?P<row>\d+))"
    r" dmrs_pos (?P<mask>[0-9a-f]{1,4}) (?:MCS Table +(?P<table>\d+) )?MCS +(?P<mcs>\d+) "
    r"(?:nrOfLayers +(?P<layers>\d) )?(?:num_dmrs_cdm_grps_no_data +(?P<groups>\d) )?"
    r"TBS +(?P<size>\d+)"
)
_ROW = re.compile(r"TDA index (\d+): start (\d+) length (\d+)")
# Its numbers of MCS tables: ours, and whether the grant is transform precoded.
_TABLES = {0: (1, False), 1: (2, False), 2: (3, False), 3: (1, True), 4: (3, True)}
_WAITING = 512  # grants that may still get their CRC
_NO_CQI = 255


def _candidates(given: dict[str, Any], rows: dict[int, tuple[int, int]], cell: Cell) -> Any:
    """The keys that a line leaves possible, the likeliest first."""
    mask = int(given["mask"], 16)
    if given["first"]:
        spans = [(int(given["first"]), int(given["count"]))]
    elif int(given["row"]) in rows:
        spans = [rows[int(given["row"])]]
    else:
        # It uses mapping B, which begins with a DMRS symbol, and leaves the last symbol free.
        first = max(0, (mask & -mask).bit_length() - 1)
        spans = [(first, end - first) for end in (*range(SYMBOLS - 1, first, -1), SYMBOLS)]
    tables = list(_TABLES.values())
    if given["table"]:
        tables = [_TABLES[int(given["table"])]]
    groups = [int(given["groups"])] if given["groups"] else [1, 2]
    counts = [int(given["layers"])] if given["layers"] else [1, 2]
    for first, count in spans:
        try:
            dmrs = dict(dmrs_giving(mask, first, count, "B" if first else "AB"))
        except ValueError:
            if len(spans) == 1:
                raise
            continue
        place = {"first_symbol": first, "symbols": count, "mapping": dmrs.pop("mapping")}
        for table, precoded in tables:
            precoded |= table == 2 and bool(cell.defaults.get("transform_precoding"))
            for own in groups:
                for layers in counts:
                    yield place | {
                        "mcs_table": table,
                        "transform_precoding": precoded,
                        "ports": list(range(min(layers, MAX_LAYERS + 1))),
                        "dmrs": dmrs | {"cdm_groups_without_data": own},
                    }


class _Reader:
    def __init__(self, path: Path, sample: Sample, cell: Cell, notes: ReaderNotes) -> None:
        self.path, self.cell, self.notes = path, cell, notes
        self._clock, self._stamp = Clock(cell.slots_in_frame, notes), -1
        self._rows = {int(i): (int(a), int(b)) for i, a, b in _ROW.findall(sample.head)}
        self._shapes: dict[tuple[str, bool, str], Any] = {}
        self._layouts: dict[tuple[Any, ...], list[Request]] = {}
        self._waiting: deque[list[Any]] = deque()
        self._open: dict[tuple[int, int], list[Any]] = {}  # by RNTI and process

    def _shape(self, text: str, new_data: bool, rv: int) -> tuple[Any, ...]:
        """The rest of the first request that gives the logged size; else of the likeliest."""
        if not (found := _SHAPE.fullmatch(text)):
            raise ValueError("this ULSCH/PUSCH line is not laid out as OpenAirInterface writes it")
        given = found.groupdict()
        rbs, mcs, size = (int(given.pop(key)) for key in ("rbs", "mcs", "size"))
        if not (rbs > 0 and mcs < 32 and 3 <= size <= 159749 and int(given["table"] or 0) < 5):
            raise ValueError("its resource blocks, its MCS or its size are out of range")
        if (key := tuple(given.values())) not in self._layouts:
            least = {"slot": 0, "rnti": 0, "first_rb": 0, "rbs": 1, "mcs": 0}
            every = _candidates(given, self._rows, self.cell)
            self._layouts[key] = [read_request(least | keys, self.cell) for keys in every]
        requests = (
            own._replace(rbs=rbs, mcs=mcs, tbs=8 * size, rv=rv, new_data=new_data)
            for own in self._layouts[key]
        )
        likeliest = None
        for own in requests:
            likeliest = likeliest or own
            with suppress(ValueError, IndexError):
                if (
                    own.block_size(own.places_in_block(own.dmrs_symbols), *own.mcs_rows[mcs])
                    == own.tbs
                ):
                    return own[4:]
        if likeliest is None or new_data:
            raise ValueError("its MCS and its symbols do not give its size; check overhead")
        return likeliest[4:]

    def _grant(self, text: str, found: re.Match[str], line: int) -> None:
        now, name, frame, index, first, shape, process, turn, rv = found.groups()[:9]
        if name is None:
            raise ValueError("this ULSCH/PUSCH line is not laid out as OpenAirInterface writes it")
        slot = self._clock.slot_of(self._clock.count_of(int(frame), int(index)))
        if int(now) // 50 != self._stamp:
            self._stamp, at = int(now) // 50, found.start()
            slot = self._clock.stamped(slot, text[text.rfind("\n", 0, at) + 1 : at])
        if (tail := self._shapes.get(key := (shape, turn == "0", rv))) is None:
            if len(self._shapes) >= MOST_SHAPES:
                self._shapes.clear()
                self._layouts.clear()
            tail = self._shapes[key] = self._shape(shape, turn == "0", int(rv))
        who = int(name, 16), int(process)
        request = tuple.__new__(Request, (slot, who[0], int(first), who[1]) + tail)  # noqa: RUF005
        if slot >= 0:
            self._open[who] = entry = [line, request, UNKNOWN, math.nan]
            self._waiting.append(entry)

    def _outcome(self, text: str, found: re.Match[str]) -> None:
        process, crc, name, heard, cqi = found.groups()[9:]
        before = text[text.rfind("\n", 0, found.start()) + 1 : found.start()]
        if heard:
            named = re.search(r"\[PUSCH (\d\d?)\]", before)
            entry = self._open.get((int(heard, 16), int(named[1]))) if named else None
            if entry and int(cqi) != _NO_CQI:
                entry[3] = int(cqi) / 2 - 64  # FAPI's steps of 0.5 dB
            return
        name = name or "".join(re.findall(r"RNTI ([0-9a-f]{4}): $", before))
        entry = self._open.get((int(name, 16), int(process))) if name else None
        if entry and entry[2] == UNKNOWN:
            entry[2] = PASSED if crc == "passed" else FAILED

    def _oldest(self) -> Entry:
        line, request, crc, sinr = entry = self._waiting.popleft()
        if self._open.get(who := (request.rnti, request.harq)) is entry:
            del self._open[who]
        return line, request, crc, sinr

    def entries(self, blocks: Iterable[Block]) -> Iterator[Entry]:
        count = 0
        for line, text in blocks:
            done = 0
            for found in _LINE.finditer(text):
                if found[10] or found[13]:
                    self._outcome(text, found)
                    continue
                line += text.count("\n", done, found.start())
                done, count = found.start(), count + 1
                try:
                    if found[2] is None and text.find("\n", done) < 0:
                        self.notes.cut(self.path, line)
                    else:
                        self._grant(text, found, line)
                except ValueError as error:
                    self.notes.leave_out(line, str(error))
                if len(self._waiting) > _WAITING:
                    yield self._oldest()
        while self._waiting:
            yield self._oldest()
        self._clock.check(self.path, count)
        self.notes.notes.append(
            "The log leaves out Msg3, the scrambling identities and the bandwidth part's start."
        )


def _read(
    path: Path, sample: Sample, blocks: Iterable[Block], cell: Cell, notes: ReaderNotes
) -> Iterator[Entry]:
    return _Reader(path, sample, cell, notes).entries(blocks)


def _cells(sample: Sample) -> list[Facts]:
    """It runs one cell."""
    facts: Facts = {}
    if found := re.search(r"\(PhysCellId (\d{1,4}), ABSFREQSSB \d+, DLBand (\d{1,3})", sample.head):
        facts |= {"cell_id": int(found[1]), "band": int(found[2])}
    elif found := re.search(r"\(Nid_cell (\d{1,4}),DL freq", sample.head):
        facts["cell_id"] = int(found[1])
    if found := re.search(r"frame parms for mu (\d), N_RB (\d{1,3})", sample.head):
        facts |= {"subcarrier_spacing": 15e3 * 2 ** int(found[1]), "resource_blocks": int(found[2])}
    if found := re.search(r"UL frequency (\d{6,12}) Hz", sample.head):
        facts["carrier_frequency"] = float(found[1])
    return [facts]


def _configured(text: str, _: str) -> list[Facts]:
    """In libconfig's syntax or as YAML."""
    given = settings_in(text)
    if "physCellId" not in given:
        return []

    def uplink(name: str) -> Any:
        return given.get(f"ul_{name}", given.get(f"dl_{name}"))

    facts = {"cell_id": given["physCellId"], "band": uplink("frequencyBand")}
    point_a, spacing = uplink("absoluteFrequencyPointA"), uplink("subcarrierSpacing")
    if point_a and spacing in range(5) and (blocks := uplink("carrierBandwidth")):
        facts |= above_point_a(point_a, uplink("offstToCarrier") or 0, 15e3 * 2**spacing, blocks)
    return [{key: value for key, value in facts.items() if value is not None}]


STACK = Stack(
    "OpenAirInterface", re.compile("ULSCH/PUSCH: "), _cells, lambda _: {}, _read, _configured
)
