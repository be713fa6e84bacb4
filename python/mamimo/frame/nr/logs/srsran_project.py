"""srsRAN Project from 23.5 on, and its successor OCUDU."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ....base.schema import whole
from ....base.textfiles import parse_yaml
from ....errors import InputError
from ..grant import Cell
from .carriers import from_sib1, uplink_of, width_of
from .model import Block, Entry, Facts, ReaderNotes, Sample, Stack
from .srsran import Reader

# fmt: off
# TS 38.213 Tables 9.3-1 and 9.3-2.
_ACK_BETAS = (1, 2, 2.5, 3.125, 4, 5, 6.25, 8, 10, 12.625, 15.875, 20, 31, 50, 80, 126)
_CSI_BETAS = (1.125, 1.25, 1.375, 1.625, 1.75, 2, 2.25, 2.5, 2.875, 3.125, 3.5, 4, 5, 6.25, 8, 10,
              12.625, 15.875, 20)
# fmt: on
# Each key's name in the configuration, its table, and its stock indices from release 25.04 on.
_BETAS = {
    "uci.ack_beta": ("ack", _ACK_BETAS, (11, 6, 4)),
    "uci.csi1_beta": ("csi_p1", _CSI_BETAS, (13, 10)),
    "uci.csi2_beta": ("csi_p2", _CSI_BETAS, (13, 10)),
}
_EARLIER_INDEX = 9  # of all offsets, up to release 24.10
_CHANGED = "2025-04"
_STOCK_BETAS = {key: [table[i] for i in stock] for key, (_, table, stock) in _BETAS.items()}
_EARLIER_BETAS = {key: [table[_EARLIER_INDEX]] for key, (_, table, _) in _BETAS.items()}
OFFSETS = _STOCK_BETAS, _EARLIER_BETAS
_MCS_TABLES = {"qam64": 1, "qam256": 2, "qam64lowse": 3}

_CELL = re.compile(
    r"parameters for cell: (\d{1,4}), band: (\d{1,3}), dl_arfcn: ?(\d{1,7}), (?:nof_)?crbs: "
    r"(\d{1,3}) scs: ?(\d{2,3})kHz"
)
_CONSOLE_CELL = re.compile(
    r"Cell pci=(\d{1,4}), bw=(\d{1,3}) MHz,[^\n]* \(n(\d{1,3})\),[^\n]* ul_freq=(\d+\.?\d*) MHz"
)
_CONFIGURATION = re.compile(r"Input configuration \([^\n]*\n((?:(?!\d{4}-\d\d-)[^\n]*\n)*)")
_DECISIONS = re.compile(r" ([\d.]+)\] Slot decisions (pci|cell)=(\d{1,4})(.*(?:\n- .*)*)")
_DECISION = re.compile(r"(?:UL|PUSCH): [^,\n]*?rnti=0x([0-9a-f]{1,4}) [^,\n]*?rb=\[(\d{1,3})")
_IDENTITY = re.compile(r"\sn_id=(\d{1,4})\n(?:[ \t][^\n]*\n)*?[ \t]+n_(?:scr|rs)_id=\1\b")
_MOST_DECISIONS = 4096  # that wait for their PUSCH


def _cell_settings(given: dict[str, Any]) -> Facts:
    def number(key: str, among: Any = given) -> int | None:
        return None if among.get(key) is None else whole(str(among[key]).lower().strip("nkhz"))

    facts: Facts = {"cell_id": number("pci"), "band": number("band")}
    if arfcn := number("dl_arfcn"):
        facts |= uplink_of(arfcn, facts["band"])
    if spacing := number("common_scs"):
        facts["subcarrier_spacing"] = 1e3 * spacing
    facts |= width_of(number("channel_bandwidth_MHz") or 0, spacing or 15)
    pusch = given.get("pusch") or {}
    facts["dmrs.additional_position"] = number("dmrs_additional_position", pusch)
    facts["grant_defaults.mcs_table"] = _MCS_TABLES.get(str(pusch.get("mcs_table")).lower())
    if str(pusch.get("enable_transform_precoding")).lower() in ("true", "1", "yes", "on"):
        facts["grant_defaults.transform_precoding"] = True
    for key, (name, table, stock) in _BETAS.items():
        for prefix, usual in (("b", [_EARLIER_INDEX] * len(stock)), ("beta", stock)):
            own = [number(f"{prefix}_offset_{name}_idx_{i + 1}", pusch) for i in range(len(stock))]
            if any(index is not None for index in own):
                facts[key] = [table[b if a is None else a] for a, b in zip(own, usual, strict=True)]
    return {key: value for key, value in facts.items() if value is not None}


def _configured(text: str, name: str) -> list[Facts]:
    """Each entry of `cells` changes `cell_cfg`."""
    if not re.search(r"(?m)^(cell_cfg|cells):", text):
        return []
    given = parse_yaml(text, name)
    try:
        common, cells = given.get("cell_cfg") or {}, []
        for own in given.get("cells") or [{}]:
            pusch = (common.get("pusch") or {}) | (own.get("pusch") or {})
            cells.append(_cell_settings(common | own | {"pusch": pusch}))
    except (ValueError, TypeError, AttributeError, IndexError):
        raise InputError(
            f"{name}: cell_cfg has a value that srsRAN would not take; give the file that the base "
            "station ran with."
        ) from None
    return cells


def _stated(head: str) -> list[Facts]:
    """At its start, in the order of the cells' indices."""
    cells: dict[int, Facts] = {}
    for found in _CELL.finditer(head):
        identity, band, arfcn, blocks, spacing = map(int, found.groups())
        cells[identity] = {"cell_id": identity, "band": band, "resource_blocks": blocks}
        cells[identity] |= {"subcarrier_spacing": 1e3 * spacing} | uplink_of(arfcn, band)
    for identity, _, band, uplink in _CONSOLE_CELL.findall(head):
        own = cells.setdefault(int(identity), {"cell_id": int(identity), "band": int(band)})
        own["carrier_frequency"] = float(round(1e6 * float(uplink)))
    return list(cells.values())


def _identities(sample: Sample) -> list[int]:
    found = [cell["cell_id"] for cell in _stated(sample.head)]
    found += [int(n) for _, kind, n, _ in _DECISIONS.findall(sample.grants) if kind == "pci"]
    return list(dict.fromkeys(found + [int(n) for n in _IDENTITY.findall(sample.grants)]))


def _cells(sample: Sample) -> list[Facts]:
    configured: list[Facts] = []
    if found := _CONFIGURATION.search(sample.head):
        with suppress(InputError):
            configured = _configured(found[1], "the log")
    stated = {cell["cell_id"]: cell for cell in _stated(sample.head)}
    identities = _identities(sample)
    cells = []
    for identity in identities:
        own = next((c for c in configured if c.get("cell_id", identity) == identity), {})
        sib1 = from_sib1(sample.head) if len(identities) == 1 else {}
        cells.append({"cell_id": identity} | own | stated.get(identity, {}) | sib1)
    return cells or configured


def _stock(sample: Sample) -> Facts:
    """Also what the grants of a debug log suggest, for one whose start is missing."""
    if ends := re.findall(r"\sbwp=\[\d+, (\d{1,3})\)", sample.grants):
        indices = [int(n) for n in re.findall(r"\.(\d\d?)\] PUSCH: ", sample.grants)]
        slots = next((n for n in (10, 20) if max(indices, default=0) < n), 40)
        return {"resource_blocks": max(map(int, ends)), "subcarrier_spacing": 1500.0 * slots}
    date = re.search(r"\d{4}-\d\d(?=-\d\dT)", sample.grants)
    earlier = ", crbs:" in sample.head or (date and date[0] < _CHANGED)
    return {"dmrs.additional_position": 2} | (_EARLIER_BETAS if earlier else _STOCK_BETAS)


class _Reader(Reader):
    """A PUSCH line does not name its cell. The scheduler's lines do, and so do the details."""

    left_open = (
        "the DMRS settings, the UCI offsets, the scrambling identities, transform precoding and "
        "the start of the bandwidth part"
    )

    def __init__(self, path: Path, sample: Sample, cell: Cell, notes: ReaderNotes) -> None:
        super().__init__(path, cell, notes)
        self._identities = _identities(sample)
        self._is_known = cell.cell_id in self._identities
        notes.sector = self._identities.index(cell.cell_id) if self._is_known else 0
        self._ours = f" n_id={cell.cell_id}\n"
        self._has_others = self._is_known and len(self._identities) > 1
        self.reads_between = self._has_others or "] RX_SYMBOL: " in sample.head + sample.grants
        self._by_grant: dict[tuple[str, int, int], list[int]] = {}
        self._by_rnti: dict[int, int] = {}

    def between(self, text: str, start: int, end: int, line: int) -> None:
        super().between(text, start, end, line)
        for found in _DECISIONS.finditer(text, start, end) if self._has_others else ():
            identity = int(found[3])
            if found[2] == "cell" and identity < len(self._identities):
                identity = self._identities[identity]
            for rnti, first in _DECISION.findall(found[4]):
                self._by_rnti[int(rnti, 16)] = identity
                self._by_grant.setdefault((found[1], int(rnti, 16), int(first)), []).append(
                    identity
                )
                if len(self._by_grant) > _MOST_DECISIONS:
                    del self._by_grant[next(iter(self._by_grant))]

    def other_cell(self, text: str, at: int, rnti: int, first: int, details: str) -> int | None:
        if not self._is_known or self._ours in details:
            return None
        if found := _IDENTITY.search(details):
            identity = int(found[1])
        else:
            key = text[text.rfind("[", 0, at) + 1 : at].strip(), rnti, first
            waiting = self._by_grant.get(key)
            identity = waiting.pop(0) if waiting else self._by_rnti.get(rnti, self.cell.cell_id)
        return None if identity == self.cell.cell_id else identity


def _read(
    path: Path, sample: Sample, blocks: Iterable[Block], cell: Cell, notes: ReaderNotes
) -> Iterator[Entry]:
    return _Reader(path, sample, cell, notes).entries(blocks)


STACK = Stack(
    "srsRAN Project",
    re.compile(r"\] PUSCH: rnti=[^\n]* symb=\["),
    _cells,
    _stock,
    _read,
    _configured,
)
