"""Grants from the PUSCH lines that the base stations of srsRAN 4G and srsRAN Project log.

Such a line has the allocation, the modulation and the size of the transport block, but no MCS:
that is the table entry which gives this size. At debug level, indented lines follow with the rest.
"""

from __future__ import annotations

import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from ....errors import InputError
from ..dmrs import Dmrs
from ..grant import MAX_LAYERS, Cell, read_request

Line = tuple[int, str]  # its number and its text
Keys = tuple[int, dict[str, Any]]  # a line's number and its grant

_ENTRY = re.compile(r"\[\s*(\d{1,6})(?:\.(\d{1,3}))?\] +(PUSCH|PDCCH): (.*)")
_FIELD = re.compile(r"([\w-]+)=(\[[^\])]*[\])]|\([^)]*\)|\{[^}]*\}|[012](?: [012])+(?!\S)|\S+)")
_BITS = {"QPSK": 2, "16QAM": 4, "64QAM": 6, "256QAM": 8}
_FRAMES = 1024  # radio frames, after which the logged count starts again
_LONGEST_DELAY = 32  # slots from a DCI to its PUSCH
_MOST_DETAILS = 256  # indented lines of one entry
_CQI_BITS = 4
_LEFT_OUT = {
    "srsRAN 4G log": "the DMRS settings, the UCI offsets and the data's scrambling identity",
    "srsRAN Project log": "the DMRS settings, the UCI offsets, the scrambling identities, "
    "transform precoding and the start of the bandwidth part",
}


@dataclass
class ReaderNotes:
    """What a reader has to say of a schedule. Notes are no faults."""

    format: str = "messages"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def cut(self, path: Path, line: int) -> None:
        self.warnings.append(f"{path}, line {line} is cut off, so its grant is left out.")


class _Entry(NamedTuple):
    line: int
    slot: int
    channel: str
    fields: dict[str, str]  # of its first line
    details: dict[str, str]  # of the indented lines
    whole: bool  # False if the file ends within it


class _Clock:
    """Undoes the wrap of the logged slot count."""

    def __init__(self, slots_in_frame: int) -> None:
        self._slots, self._wrap = slots_in_frame, _FRAMES * slots_in_frame
        self._slot: int | None = None
        self._time: datetime | None = None

    def slot_of(self, count: str, index: str | None, text: str) -> int:
        if index is not None and int(index) >= self._slots:
            raise ValueError(
                f"it has slot {index} of a radio frame, and the description's subcarrier_spacing "
                f"gives {self._slots} slots; correct that"
            )
        logged = int(count) if index is None else int(count) * self._slots + int(index)
        time = None
        with suppress(ValueError):
            time = datetime.fromisoformat(text[:26]).replace(tzinfo=None)
        if self._slot is not None:
            # Threads log a little out of order.
            step = (logged - self._slot + self._wrap // 16) % self._wrap - self._wrap // 16
            if time and self._time:
                # A silence may hide whole wraps, which the time stamps show if they are real time.
                wraps = ((time - self._time).total_seconds() * 100 - step / self._slots) / _FRAMES
                step += self._wrap * round(wraps) * (wraps > 0 and abs(wraps - round(wraps)) < 0.02)
            logged = self._slot + step
        self._slot, self._time = logged, time
        return logged


def _entries(path: Path, lines: Iterable[Line], cell: Cell) -> Iterator[_Entry]:
    clock, entry = _Clock(cell.slots_in_frame), None
    for number, text in lines:
        found = "CH: " in text and _ENTRY.search(text)
        if entry and not found and text[:1] in (" ", "\t"):
            if len(entry.details) < _MOST_DETAILS and text.endswith("\n"):
                for key, value in _FIELD.findall(text):
                    entry.details.setdefault(key, value)
            continue
        if entry:
            yield entry
        entry = None
        # The LTE cell of srsRAN 4G logs these channels too, with commas between the fields.
        if found and not re.match(r"cc=\d+,", found[4]):
            try:
                slot = clock.slot_of(found[1], found[2], text.lstrip())
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}.") from None
            fields = dict(_FIELD.findall(re.sub(r"\b\w+-rnti=", "rnti=", found[4])))
            # Both base stations log these after all that a grant needs.
            whole = text.endswith("\n") or bool({"epre", "t"} & set(fields))
            entry = _Entry(number, slot, found[3], fields, {}, whole)
    if entry:
        yield entry


def _span(text: str) -> tuple[int, int]:
    """The first and the count, of `(5,18)`, which includes its end, or of `[5, 19)`."""
    if text.startswith("{"):
        raise ValueError("its resource blocks are not contiguous, which is not supported")
    first, last = map(int, re.findall(r"\d+", text))
    return first, last - first + text.startswith("(")


def _count_of(bits: str) -> int:
    return len(re.sub(r"\s", "", bits))


def _beta(text: str) -> float:
    """The offsets of TS 38.213 9.3 are eighths, and srsRAN 4G logs two decimals."""
    return round(8 * float(text)) / 8


def _dmrs_positions(mask: str, first: int, count: int) -> dict[str, Any]:
    """The settings that give the DMRS symbols `{2, [10, 12)}`, or a mask that ends in symbol 0."""
    bits = 0 if mask.startswith("{") else int(mask, 2)
    for start, end, single in re.findall(r"\[(\d\d?), (\d\d?)\)|(\d\d?)", mask * (not bits)):
        bits |= 1 << int(single) if single else (1 << int(end)) - (1 << int(start))
    for mapping, length, front, more in product("AB"[first > 0 :], (1, 2), (2, 3), range(4)):
        keys = {"length": length, "type_a_position": front, "additional_position": more}
        with suppress(ValueError, IndexError):
            if Dmrs.model_construct(None, **keys).symbol_mask(mapping, first, count) == bits:
                return keys | {"mapping": mapping}
    raise ValueError(f"dmrs_mask={mask} is no pattern of TS 38.211 for these symbols")


def _add_details(keys: dict[str, Any], given: dict[str, str]) -> None:
    """What the debug level adds. The names of both base stations stand side by side."""
    dmrs, uci = keys["dmrs"], keys["uci"]
    names = {
        "type": (dmrs, "type"),
        "dmrs_type": (dmrs, "type"),
        "add_pos": (dmrs, "additional_position"),
        "typeA_pos": (dmrs, "type_a_position"),
        "nof_dmrs_cdm_grps": (dmrs, "cdm_groups_without_data"),
        "n_cdm_g_wd": (dmrs, "cdm_groups_without_data"),
        "n_scr_id": (dmrs, "scrambling_id"),
        "n_rs_id": (dmrs, "scrambling_id"),
        "o_ack": (uci, "ack_bits"),
        "oack": (uci, "ack_bits"),
        "o_csi1": (uci, "csi1_bits"),
        "ocsi1": (uci, "csi1_bits"),
        "n_id": (keys, "scrambling_id"),
    }
    for name in names.keys() & given.keys():
        section, key = names[name]
        section[key] = int(given[name])
    if "dmrs_mask" in given:
        dmrs |= _dmrs_positions(given["dmrs_mask"], keys["first_symbol"], keys["symbols"])
        keys |= {"mapping": dmrs.pop("mapping"), "transform_precoding": "n_rs_id" in given}
    if "n_rs_id" in given:
        dmrs |= {"type": 1, "cdm_groups_without_data": 2}
    if "len" in given:
        dmrs["length"] = 1 + (given["len"] == "double")
    if "n_scid" in given:
        dmrs["n_scid"] = int(given["n_scid"] in ("1", "true"))
    if "mapping" in given:
        keys["mapping"] = given["mapping"]
    if "bwp" in given:
        keys["first_rb"] += _span(given["bwp"])[0]
    if "tbs_lbrm" in given:
        keys["tbs_lbrm"] = 8 * int(given["tbs_lbrm"].removesuffix("bytes"))
    if int(given.get("nof_layers", 1)) > 1:
        keys["ports"] = list(range(min(int(given["nof_layers"]), MAX_LAYERS + 1)))
    betas = re.findall(r"[\d.]+", given.get("betas", "")) or [
        given.get(f"beta_{name}_offset", "0") for name in ("harq_ack", "csi_part1")
    ]
    for name, beta in zip(("ack_beta", "csi1_beta", "csi2_beta"), map(_beta, betas), strict=False):
        uci |= {name: beta} if beta else {}
    uci |= {"scaling": float(given["alpha"])} if float(given.get("alpha", 0)) else {}


def _allocation(entry: _Entry) -> dict[str, Any]:
    """The keys that one PUSCH entry states outright."""
    given = entry.fields
    if "BPSK" in given["mod"].upper():
        raise ValueError("pi/2-BPSK is not supported; turn it off in the base station")
    (first_rb, rbs), (first_symbol, symbols) = _span(given["prb"]), _span(given["symb"])
    uci = {f"{k}_bits": _count_of(given[k]) for k in ("ack", "csi1", "csi2") if k in given}
    if "cqi" in given or "csi" in given:
        uci["csi1_bits"] = _CQI_BITS * ("cqi" in given) + _count_of(given.get("csi", ""))
    keys = {
        "slot": entry.slot,
        "rnti": int(given["rnti"], 16),
        "first_rb": first_rb,
        "rbs": rbs,
        "first_symbol": first_symbol,
        "symbols": symbols,
        "rv": int(given["rv"]),
        "tbs": 8 * int(given["tbs"]),
        "dmrs": {},
        "uci": uci,
    }
    if first_symbol or symbols < 4:
        keys["mapping"] = "B"
    _add_details(keys, entry.details)
    if "..." in given.get("ack", "") and "o_ack" not in entry.details:
        raise ValueError("the info level shortens an ACK of over 9 bits; log the PHY at debug")
    return keys


class _Block(NamedTuple):
    """A HARQ process's last transmission."""

    slot: int
    size: int
    passed: bool
    ndi: str | None


class _Reader:
    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.unfit: list[int] = []  # the first line whose size no MCS gives, and their count
        self._dcis: dict[int, deque[_Entry]] = defaultdict(lambda: deque(maxlen=_LONGEST_DELAY))
        self._processes: dict[int, dict[int, _Block]] = defaultdict(dict)
        self._usual: dict[int, tuple[int, int]] = {}  # each RNTI's last table and layers

    def note_dci(self, entry: _Entry) -> None:
        given = entry.fields
        if given.get("dci", "").startswith("0_") and {"harq_id", "ndi", "rv"} <= given.keys():
            if given.get("hop", "n") not in ("n", "0"):
                raise ValueError("frequency hopping is not supported; turn it off")
            sent = int(given.get("tti_tx", entry.slot))
            wait = (sent - entry.slot) % (_FRAMES * self.cell.slots_in_frame)
            self._dcis[int(given["rnti"], 16)].append(entry._replace(slot=entry.slot + wait))

    def _dci_of(self, keys: dict[str, Any]) -> dict[str, str]:
        """The oldest waiting DCI that fits. Those before it went unanswered."""
        waiting, width = self._dcis[keys["rnti"]], self.cell.resource_blocks
        first, count = keys["first_rb"], keys["rbs"]
        # The resource indication value of TS 38.214 6.1.2.2.2.
        value = width * (count - 1) + first
        if count - 1 > width // 2:
            value = width * (width - count + 1) + width - 1 - first
        for index, dci in enumerate(waiting):
            fits = int(dci.fields.get("f_alloc", "-1"), 16) == value
            fits &= int(dci.fields["rv"]) == keys["rv"]
            if fits and 0 <= keys["slot"] - dci.slot <= _LONGEST_DELAY:
                for _ in range(index + 1):
                    waiting.popleft()
                return dci.fields
        return {}

    def _guess_process(self, keys: dict[str, Any]) -> int:
        """Without a DCI: the oldest failed block of this size, or else the stalest process."""
        known = self._processes[keys["rnti"]]
        failed = [h for h, last in known.items() if not last.passed and last.size == keys["tbs"]]
        among = failed if keys["rv"] and failed else range(16, 32)
        return min(among, key=lambda h: known[h].slot if h in known else -1)

    def _add_harq(self, keys: dict[str, Any], entry: _Entry, dci: dict[str, str]) -> None:
        stated = entry.fields.get("h_id") or dci.get("harq_id")
        process = keys["harq"] = int(stated) if stated else self._guess_process(keys)
        last, ndi = self._processes[keys["rnti"]].get(process), dci.get("ndi")
        if "new_data" in entry.details:
            repeats = entry.details["new_data"] == "false"
        elif keys["rv"] or last is None:
            repeats = keys["rv"] != 0 and not (last and ndi and last.ndi not in (None, ndi))
        else:
            repeats = bool(stated) and not last.passed and ndi == last.ndi
            repeats &= last.size == keys["tbs"]
        keys["new_data"] = not repeats
        passed = (entry.fields.get("CRC") or entry.fields["crc"]) == "OK"
        self._processes[keys["rnti"]][process] = _Block(keys["slot"], keys["tbs"], passed, ndi)

    def _add_mcs(self, keys: dict[str, Any], entry: _Entry, dci: dict[str, str]) -> None:
        """Finds the table, the layers and the index that give the logged size."""
        bits, request = _BITS[entry.fields["mod"]], read_request(keys | {"mcs": 0}, self.cell)
        places = request.places_in_block(request.dmrs_symbols)
        usual = self._usual.get(keys["rnti"], (request.mcs_table, len(request.ports)))
        counts = [usual[1], *range(1, MAX_LAYERS + 1)]
        # srsRAN 4G has one layer, and a retransmission's size tells nothing of its own.
        if "nof_layers" in entry.details or "CRC" in entry.fields:
            counts = [len(request.ports)]
        elif not keys["new_data"]:
            counts = counts[:1]
        stated, nearest = int(dci.get("mcs", -1)), []
        for order, (layers, table) in enumerate(product(counts, (usual[0], 1, 2, 3))):
            ports = request.ports if layers == len(request.ports) else tuple(range(layers))
            trial = request._replace(mcs_table=table, ports=ports)
            for mcs, (own, rate) in enumerate(trial.mcs_rows):
                if own == bits:
                    miss = abs(trial.block_size(places, bits, rate) - keys["tbs"])
                    other = abs(rate - float(entry.details.get("tcr", rate))) > 1e-3
                    nearest.append((miss, other, order, mcs != stated, mcs, table, ports))
            if nearest and min(nearest)[:2] == (0, False):
                break
        miss, *_, keys["mcs"], keys["mcs_table"], keys["ports"] = min(nearest)
        if miss == 0:
            self._usual[keys["rnti"]] = keys["mcs_table"], len(keys["ports"])
        elif keys["new_data"]:
            self.unfit = [self.unfit[0], self.unfit[1] + 1] if self.unfit else [entry.line, 1]

    def grant_of(self, entry: _Entry) -> dict[str, Any]:
        keys = _allocation(entry)
        dci = self._dci_of(keys)
        self._add_harq(keys, entry, dci)
        self._add_mcs(keys, entry, dci)
        return keys


def read_log(
    path: Path, lines: Iterable[Line], cell: Cell, findings: ReaderNotes
) -> Iterator[Keys]:
    """Other lines are passed over. Slots count from the start of the log's first system frame."""
    reader, brief = _Reader(cell), False
    for entry in _entries(path, lines, cell):
        is_grant = entry.channel == "PUSCH" and entry.fields.get("tbs") != "0" and entry.slot >= 0
        try:
            if not entry.whole:
                if is_grant:
                    findings.cut(path, entry.line)
            elif entry.channel == "PDCCH":
                reader.note_dci(entry)
            elif is_grant and "prb" in entry.fields:
                findings.format = f"srsRAN {'4G' if 'CRC' in entry.fields else 'Project'} log"
                brief |= not entry.details
                yield entry.line, reader.grant_of(entry)
        except KeyError as error:
            raise InputError(
                f"{path}, line {entry.line}: this {entry.channel} line lacks or misspells {error}; "
                "give a log of an srsRAN base station, or remove the line."
            ) from None
        except ValueError as error:
            raise InputError(f"{path}, line {entry.line}: {error}.") from None
    if brief:
        findings.notes.append(
            f"The log's info level leaves out {_LEFT_OUT[findings.format]}; the description's "
            "values are used."
        )
    if reader.unfit:
        findings.warnings.append(
            f"{path}: no MCS gives the logged transport block size of {reader.unfit[1]} grants, "
            f"the first on line {reader.unfit[0]}; check dmrs in the description."
        )
