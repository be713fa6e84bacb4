"""Grants from the PUSCH lines that srsRAN 4G, srsRAN Project and OCUDU log.

Such a line has the allocation, the modulation and the size of the transport block, but no MCS:
that is the table entry which gives this size. At debug level, indented lines follow with the rest.

A busy cell logs thousands of grants a second, in few shapes. So the loop parses only the slot, the
RNTI, the process and the first resource block, and looks the rest of the text up.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, ClassVar

from ..grant import MAX_LAYERS, MAX_SLOT, MOST_SHAPES, Cell, Request, read_request
from .model import FAILED, PASSED, Block, Clock, Entry, ReaderNotes
from .sizes import SizeFitter, dmrs_giving

# The LTE cell of srsRAN 4G logs this channel too, with commas between the fields.
_PUSCH = re.compile(
    r"\] PUSCH: (?!cc=\d+,)(?:(?:cc=\d+ )?(?:\w+-)?rnti=(?:0x)?([0-9a-fA-F]{1,4})"
    r"(?: h(?:arq)?_id=([12]?\d|3[01]))? (?:(?!h(?:arq)?_id|prb)\S+ )*"
    r"prb=[\[(](\d{1,3}), ?(\d{1,3})\)"
    r" (symb=(?:\S+ +)+?rv=([0-3]) +(?:\S+ +)*?)(?:crc|CRC)=(OK|KO))?(.*)((?:\n[ \t]+[A-Za-z].*)*)"
)
_BETWEEN = re.compile(
    r"\] (?:PDCCH: |RX_SYMBOL: sector=(\d{1,3}) offset=(\d{1,15}) size=(\d{1,9})\n)"
)
_SLOT = re.compile(r"\[ *(\d{1,6})(?:\.(\d{1,3}))?\]")
_FIELD = re.compile(r"([\w-]+)=(\[[^\])]*[\])]|\([^)]*\)|\{[^}]*\}|[012](?: [012])+(?!\S)|\S+)")
_UCI = re.compile(r" (?:ack|csi[12]?|cqi)=(?:[012](?: [012])+(?!\S)|\S+)")
_A_BIT = re.compile(r"(?<=[=\d ])\d")  # only their number matters
_BITS = {"QPSK": 2, "16QAM": 4, "64QAM": 6, "256QAM": 8}
_CQI_BITS = 4
# The details that are whole numbers. The names of all stacks stand side by side.
_NUMBERS = {
    "type": ("dmrs", "type"),
    "dmrs_type": ("dmrs", "type"),
    "add_pos": ("dmrs", "additional_position"),
    "typeA_pos": ("dmrs", "type_a_position"),
    "nof_dmrs_cdm_grps": ("dmrs", "cdm_groups_without_data"),
    "n_cdm_g_wd": ("dmrs", "cdm_groups_without_data"),
    "n_scr_id": ("dmrs", "scrambling_id"),
    "n_rs_id": ("dmrs", "scrambling_id"),
    "o_ack": ("uci", "ack_bits"),
    "oack": ("uci", "ack_bits"),
    "o_csi1": ("uci", "csi1_bits"),
    "ocsi1": ("uci", "csi1_bits"),
    "ocsi2": ("uci", "csi2_bits"),
}
_DETAILS = re.compile(
    rf"\n[ \t]+((?:{'|'.join(_NUMBERS)}|n_id|dmrs_mask|len|n_scid|mapping|bwp|tbs_lbrm|nof_layers"
    r"|betas|beta_\w+_offset|alpha|tcr|new_data|xoverhead)=.*)"
)


def fields_of(text: str) -> dict[str, str]:
    """The first of each name."""
    return dict(reversed(_FIELD.findall(text)))


def _span(text: str) -> tuple[int, int]:
    """The first and the count, of `(5,18)`, which includes its end, or of `[5, 19)`."""
    if not (found := re.fullmatch(r"[\[(](\d{1,4}), ?(\d{1,4})\)", text)):
        raise ValueError(f"{text[:20]!r} is no range")
    return int(found[1]), int(found[2]) - int(found[1]) + text.startswith("(")


def _mask_of(text: str) -> int:
    """Of `{2, [10, 12)}`, or of one digit for each symbol from symbol 0 on."""
    if not text.startswith("{"):
        return int(text[::-1], 2)
    mask = 0
    for start, end, single in re.findall(r"\[(\d\d?), (\d\d?)\)|(\d\d?)", text):
        mask |= 1 << int(single) if single else max(0, (1 << int(end)) - (1 << int(start)))
    return mask


def _add_details(keys: dict[str, Any], given: dict[str, str]) -> None:
    """What the debug level adds."""
    dmrs, uci = keys["dmrs"], keys["uci"]
    for name in _NUMBERS.keys() & given.keys():
        section, key = _NUMBERS[name]
        keys[section][key] = int(given[name])
    if "dmrs_mask" in given:
        first, mask = keys["first_symbol"], _mask_of(given["dmrs_mask"])
        dmrs |= dmrs_giving(mask, first, keys["symbols"], "B" if first else "AB")
        keys |= {"mapping": dmrs.pop("mapping"), "transform_precoding": "n_rs_id" in given}
    if "n_rs_id" in given:
        dmrs |= {"type": 1, "cdm_groups_without_data": 2}
    if "len" in given:
        dmrs["length"] = 1 + (given["len"] == "double")
    if "n_scid" in given:
        dmrs["n_scid"] = int(given["n_scid"] in ("1", "true"))
    for name, key in (("mapping", "mapping"), ("n_id", "scrambling_id"), ("xoverhead", "overhead")):
        keys |= {key: given[name]} if name in given else {}
    # The older `lbrm` is the longest code block, which limits nothing.
    if "tbs_lbrm" in given:
        keys["tbs_lbrm"] = 8 * int(given["tbs_lbrm"].removesuffix("bytes"))
    if int(given.get("nof_layers", 1)) > 1:
        keys["ports"] = list(range(min(int(given["nof_layers"]), MAX_LAYERS + 1)))
    betas = re.findall(r"[\d.]+", given.get("betas", "")) or [
        given.get(f"beta_{name}_offset", "0") for name in ("harq_ack", "csi_part1", "csi_part2")
    ]
    for name, text in zip(("ack_beta", "csi1_beta", "csi2_beta"), betas, strict=False):
        # The offsets of TS 38.213 9.3 are eighths, and srsRAN 4G logs two decimals.
        if beta := round(8 * float(text)) / 8:
            uci[name] = beta
    uci |= {"scaling": float(given["alpha"])} if float(given.get("alpha", 0)) else {}


def _layout(symbols: str, control: str, details: dict[str, str], cell: Cell) -> Request:
    """A request with all but the resource blocks, the size and the MCS."""
    first, count = _span(symbols)
    given = fields_of(control)
    sizes = {name: len(bits.replace(" ", "")) for name, bits in given.items()}
    uci = {f"{name}_bits": sizes[name] for name in ("ack", "csi1", "csi2") if name in given}
    if "cqi" in given or "csi" in given:
        uci["csi1_bits"] = _CQI_BITS * ("cqi" in given) + sizes.get("csi", 0)
    if "..." in given.get("ack", "") and "o_ack" not in details:
        raise ValueError("the info level shortens an ACK of over 9 bits; log the PHY at debug")
    keys: dict[str, Any] = dict.fromkeys(("slot", "rnti", "first_rb", "mcs"), 0) | {"rbs": 1}
    keys |= {"first_symbol": first, "symbols": count, "dmrs": {}, "uci": uci}
    if first or count < 4:
        keys["mapping"] = "B"
    _add_details(keys, details)
    return read_request(keys, cell)


def _why_unread(text: str) -> str:
    """Of a line that the pattern does not take; empty if it carries no transport block."""
    given = fields_of(text)
    if given.get("tbs") == "0" or ("mod" in given and not {"tbs", "rv"} & given.keys()):
        return ""
    if given.get("prb", "").startswith("{"):
        return "its resource blocks are not contiguous, which is not supported"
    return "this PUSCH line is not laid out as srsRAN writes it"


# A process's last transmission: its slot, its size as logged, its CRC, and its DCI's NDI.
Sent = tuple[int, str, bool, str | None]


class Reader:
    """A stack's subclass reads the lines between the grants."""

    left_open: ClassVar[str]  # by the info level
    single_layer: ClassVar[bool] = False
    reads_between = False  # whether `between` must see all text, or only enough for the clock

    def __init__(self, path: Path, cell: Cell, notes: ReaderNotes) -> None:
        self.path, self.cell, self.notes = path, cell, notes
        self.clock, self._fitter = Clock(cell.slots_in_frame, notes), SizeFitter()
        self._processes: dict[int, dict[int, Sent]] = defaultdict(dict)
        self._usual: dict[int, tuple[int, int]] = {}  # each RNTI's last table and layers
        self._shapes: dict[tuple[Any, ...], Any] = {}
        self._layouts: dict[tuple[Any, ...], Request] = {}
        self._stamp, self._count = "", 0

    def between(self, text: str, start: int, end: int, line: int) -> None:
        """Takes the text between two grants. `line` is the number of the line at `start`."""
        for found in _BETWEEN.finditer(text, start, end):
            try:
                slot = self.slot_at(text, found.start())
                if found[1] and slot >= 0:
                    self.notes.dumped.extend((slot, *map(int, found.groups())))
            except ValueError:
                continue

    def dci_of(self, slot: int, rnti: int, first: int, rbs: int, rv: str) -> dict[str, str]:
        """The fields of the DCI that gave this grant, if the log has it."""
        return {}

    def other_cell(self, text: str, at: int, rnti: int, first: int, details: str) -> int | None:
        """The identity of the grant's cell, if that is not ours."""
        return None

    def slot_at(self, text: str, at: int) -> int:
        """Of the line whose slot's bracket closes at `at`."""
        start = text.rfind("\n", 0, at) + 1
        if not (found := _SLOT.match(text, max(start, text.rfind("[", start, at)))):
            raise ValueError("it has no slot number")
        count, index = found.groups()
        clock = self.clock
        slot = clock.slot_of(clock.count_of(int(count), int(index)) if index else int(count))
        if (second := text[start : start + 19]) != self._stamp:
            self._stamp = second
            return clock.stamped(slot, text[start:at])
        return slot

    def _process_without_dci(self, rnti: int, size: str, rv: str) -> int:
        """The oldest failed block of this size, or else the stalest process."""
        known = self._processes[rnti]
        failed = [h for h, last in known.items() if not last[2] and last[1] == size]
        among = failed if rv != "0" and failed else range(16, 32)
        return min(among, key=lambda h: known[h][0] if h in known else -1)

    def _shape(self, key: tuple[Any, ...]) -> Any:
        """The rest of a request, the bandwidth part's start, the table and layers, the misfit."""
        rbs, text, control, details, new_data, usual, mcs = key
        if len(self._shapes) >= MOST_SHAPES:
            self._shapes.clear()
            self._layouts.clear()
        try:
            given, more = fields_of(text), fields_of(" ".join(details)) if details else {}
            if given["tbs"] == "0":
                return ""
            if "BPSK" in given["mod"].upper():
                return "pi/2-BPSK is not supported; turn it off in the base station"
            if not (rbs > 0 and 3 <= int(given["tbs"]) <= 159749):
                return "its resource blocks or its size are out of range"
            place = given["symb"], control + "".join(_UCI.findall(text)), details
            if (layout := self._layouts.get(place)) is None:
                layout = self._layouts[place] = _layout(place[0], place[1], more, self.cell)
            sent = {"rbs": rbs, "rv": int(given["rv"]), "tbs": 8 * int(given["tbs"])}
            request, misfit = self._fitter.fit(
                layout._replace(new_data=new_data, **sent),  # type: ignore[arg-type]
                _BITS[given["mod"]],
                usual or (layout.mcs_table, len(layout.ports)),
                layers_known=self.single_layer or "nof_layers" in more,
                dmrs_known=bool({"dmrs_mask", "add_pos"} & more.keys()),
                rate=float(more["tcr"]) if "tcr" in more else None,
                mcs=int(mcs or -1),
            )
            start = _span(more["bwp"])[0] - self.cell.common_rb if "bwp" in more else 0
        except KeyError as error:
            return f"this PUSCH line lacks or misspells {error}"
        except (ValueError, OverflowError) as error:
            return str(error)
        self.notes.is_brief |= not details
        return request[4:], start, (request.mcs_table, len(request.ports)), misfit

    def _entry(self, text: str, found: re.Match[str], line: int) -> Entry | None:
        name, stated, low, high, shape, rv, crc, rest, details = found.groups()
        at, rnti, first = found.start(), int(name, 16), int(low)
        if (details or self.reads_between) and (
            other := self.other_cell(text, at, rnti, first, details)
        ) is not None:
            cause = f"that is the cell with identity {other}, which `--cell {other}` chooses"
            self.notes.leave_out(line, cause, f"cell {other}")
            return None
        slot, rbs = self.slot_at(text, at), int(high) - first + (shape[5] == "(")
        dci = self.dci_of(slot, rnti, first, rbs, rv) if self.single_layer else None
        ndi = mcs = None
        if dci:
            if "refused" in dci:
                return None
            stated, ndi, mcs = dci["harq_id"], dci["ndi"], dci.get("mcs")
        size = shape.partition("tbs=")[2].partition(" ")[0]
        process = int(stated) if stated else self._process_without_dci(rnti, size, rv)
        known = self._processes[rnti]
        last = known.get(process)
        if details and "new_data=" in details:
            repeats = "new_data=false" in details
        elif rv != "0":
            repeats = not (last and ndi and last[3] not in (None, ndi))
        else:
            repeats = bool(stated and last and not last[2] and last[1] == size and ndi == last[3])
        known[process] = slot, size, crc == "OK", ndi

        before, _, after = rest.partition("nr=")
        has_uci = "ack=" in rest or " c" in before or " csi" in after
        control = _A_BIT.sub("1", "".join(_UCI.findall(rest))) if has_uci else ""
        usual = self._usual.get(rnti)
        steady = tuple(_DETAILS.findall(details)) if details else ()
        key = rbs, shape, control, steady, not repeats, usual, mcs
        if (own := self._shapes.get(key)) is None:
            own = self._shapes[key] = self._shape(key)
        if type(own) is str:
            if own:
                raise ValueError(own)
            return None
        tail, start, coding, misfit = own
        self._fitter.new_blocks += not repeats
        if misfit is None:
            self._usual[rnti] = coding
        elif not repeats:
            self._fitter.misfit(line, misfit)
        if slot < 0:
            return None
        if slot > MAX_SLOT or first + start < 0:
            raise ValueError("its slot or its bandwidth part is out of range")
        try:
            sinr = float(after.partition(" ")[0].rstrip("dB"))
        except ValueError:
            sinr = math.nan
        request = tuple.__new__(Request, (slot, rnti, first + start, process) + tail)  # noqa: RUF005
        return line, request, PASSED if crc == "OK" else FAILED, sinr

    def entries(self, blocks: Iterable[Block]) -> Iterator[Entry]:
        for line, text in blocks:
            done = 0
            for found in _PUSCH.finditer(text):
                at = found.start()
                # The other lines matter to the clock only where the grants pause.
                if self.reads_between or not text.startswith(
                    self._stamp or "\n", text.rfind("\n", 0, at) + 1
                ):
                    self.between(text, done, at, line)
                line += text.count("\n", done, at)
                done, self._count = at, self._count + 1
                try:
                    # All stacks log these after what a grant needs.
                    if found.end(8) == len(text) and not re.search(r" (t|epre)=", found[8]):
                        self.notes.cut(self.path, line)
                    elif found[1] is None:
                        if cause := _why_unread(found[8]):
                            raise ValueError(cause)
                    elif entry := self._entry(text, found, line):
                        yield entry
                except ValueError as error:
                    self.notes.leave_out(line, str(error))
            self.between(text, done, len(text), line)
        self._finish()

    def _finish(self) -> None:
        self.clock.check(self.path, self._count)
        self._fitter.report(self.path, self.cell.dmrs, self.notes)
        if self.notes.is_brief:
            self.notes.notes.insert(0, f"The log's info level leaves out {self.left_open}.")
