"""The NR base station of srsRAN 4G. Its DCI lines have each grant's process and new-data flag."""

from __future__ import annotations

import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..grant import Cell
from .carriers import frequency_of, from_sib1, settings_in, uplink_of
from .model import Block, Entry, Facts, ReaderNotes, Sample, Stack
from .srsran import Reader

_PDCCH = re.compile(r"\] PDCCH: (?!cc=\d+,)(.*)\n")
_CELL = re.compile(
    r"Cell idx=\d+, pci=(\d{1,4}), nr_dl_arfcn=\d+, nr_ul_arfcn=(\d{1,7}), band=(\d{1,3}), "
    r"duplex=\w+, n_rb_dl=(\d{1,3})"
)
OFFSETS: Facts = {"uci.ack_beta": [12.625], "uci.csi1_beta": [2.25], "uci.csi2_beta": [2.25]}
_LONGEST_DELAY = 32  # slots from a DCI to its PUSCH


class _Reader(Reader):
    left_open = "the DMRS settings, the UCI offsets and the data's scrambling identity"
    single_layer = reads_between = True

    def __init__(self, path: Path, cell: Cell, notes: ReaderNotes) -> None:
        super().__init__(path, cell, notes)
        # By RNTI: the slot in which each was sent, its allocation, and its fields.
        self._dcis: dict[int, deque[tuple[int, int, dict[str, str]]]] = defaultdict(
            lambda: deque(maxlen=_LONGEST_DELAY)
        )

    def between(self, text: str, start: int, end: int, line: int) -> None:
        for found in _PDCCH.finditer(text, start, end):
            is_uplink = " dci=0_" in found[1]
            # A downlink's matters only to the clock, which needs one a second.
            begin = text.rfind("\n", 0, found.start()) + 1
            if not is_uplink and text.startswith(self._stamp or "\n", begin):
                continue
            try:
                slot = self.slot_at(text, found.start())
                if is_uplink and not self._note(slot, found[1]):
                    own = line + text.count("\n", start, found.start())
                    self.notes.leave_out(own, "frequency hopping is not supported; turn it off")
            except (ValueError, KeyError):
                continue  # its PUSCH is read as one without a DCI

    def _note(self, slot: int, text: str) -> bool:
        """Returns whether its grant can be served."""
        given = dict(field.split("=", 1) for field in text.split() if "=" in field)
        rnti = int(text.partition("rnti=")[2].partition(" ")[0], 16)
        slot += (int(given.get("tti_tx", slot)) - slot) % self.clock.wrap
        if given.get("hop", "n") not in ("n", "0"):
            given["refused"] = "hop"
        if 0 <= int(given["harq_id"]) < 32 and {"ndi", "rv"} <= given.keys():
            self._dcis[rnti].append((slot, int(given["f_alloc"], 16), given))
        return "refused" not in given

    def dci_of(self, slot: int, rnti: int, first: int, rbs: int, rv: str) -> dict[str, str]:
        """The oldest waiting DCI that fits. Those before it went unanswered."""
        waiting, width = self._dcis[rnti], self.cell.resource_blocks
        # The resource indication value of TS 38.214 6.1.2.2.2.
        value = width * (rbs - 1) + first
        if rbs - 1 > width // 2:
            value = width * (width - rbs + 1) + width - 1 - first
        for index, (sent, allocation, given) in enumerate(waiting):
            fits = given["rv"] == rv and (allocation == value or "refused" in given)
            if fits and 0 <= slot - sent <= _LONGEST_DELAY:
                for _ in range(index + 1):
                    waiting.popleft()
                return given
        return {}


def _read(
    path: Path, _: Sample, blocks: Iterable[Block], cell: Cell, notes: ReaderNotes
) -> Iterator[Entry]:
    return _Reader(path, cell, notes).entries(blocks)


def _cells(sample: Sample) -> list[Facts]:
    """It runs one NR cell."""
    facts = from_sib1(sample.head)
    if found := _CELL.search(sample.head):
        identity, arfcn, band, blocks = map(int, found.groups())
        facts |= {"cell_id": identity, "band": band, "resource_blocks": blocks}
        facts |= {"carrier_frequency": frequency_of(arfcn)} if arfcn else {}
    return [facts]


def _stock(sample: Sample) -> Facts:
    brief = {} if "add_pos=" in sample.grants else {"dmrs.additional_position": 2} | OFFSETS
    return {"subcarrier_spacing": 15e3} | brief


def _configured(text: str, _: str) -> list[Facts]:
    """rr.conf. The carrier's width stands in enb.conf, and not as resource blocks of NR."""
    given = settings_in("".join(re.split(r"(?m)^\s*nr_cell_list", text)[1:2]))
    if "pci" not in given:
        return []
    facts = {"cell_id": given["pci"]} | ({"band": given["band"]} if "band" in given else {})
    if given.get("ul_arfcn"):
        return [facts | {"carrier_frequency": frequency_of(given["ul_arfcn"])}]
    return [
        facts | (uplink_of(given["dl_arfcn"], given.get("band")) if "dl_arfcn" in given else {})
    ]


STACK = Stack(
    "srsRAN 4G",
    re.compile(r"\] PUSCH: (?!cc=\d+,)[^\n]* symb=\(|\] PDCCH: cc=\d+ [^\n]* dci=0_"),
    _cells,
    _stock,
    _read,
    _configured,
)
