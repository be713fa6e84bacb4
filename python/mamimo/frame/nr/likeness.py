"""Which slots of a schedule put the same on the air, as hashes that compare many places at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...base.arrays import Index
from .grant import Grant
from .schedule import Schedule

# What the DMRS shows of a grant, and what else its data depends on.
_RESOURCES = ("first_rb", "rbs", "dmrs_symbols", "dmrs_type", "dmrs_id", "n_scid", "port_digits")
_SIGNAL = (
    "first_symbol", "symbols", "cdm_groups", "precoded", "scrambler", "bits_per_symbol",
    "payload_bits", "rv", "ack_places", "csi1_places", "csi2_places",
)  # fmt: skip
_EARLIER = 3  # transmissions of a block that count


def _mixed(hashes: Any, values: Any) -> Any:
    hashes = (hashes ^ values.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    return hashes ^ hashes >> np.uint64(29)


class Likeness:
    def __init__(self, schedule: Schedule) -> None:
        shape = schedule.count, len(Grant._fields)
        table = np.memmap(schedule.file, np.int32, "r", shape=shape)
        column = dict(zip(Grant._fields, np.asarray(table).T, strict=True))
        resources = np.ones(schedule.count, np.uint64)
        for name in _RESOURCES:
            resources = _mixed(resources, column[name])
        signals = resources
        for name in _SIGNAL:
            signals = _mixed(signals, column[name])

        # [grant]: the transmission before it of the same block, or -1.
        self._slot, order = (
            column["slot"].astype(np.int64),
            np.argsort(column["block"], kind="stable"),
        )
        self._before = np.full(schedule.count, -1)
        follows = np.diff(column["block"][order]) == 0
        self._before[order[1:][follows]] = order[:-1][follows]
        histories, gaps = signals, self._slot - self._slot[self._before]
        for _ in range(_EARLIER):
            longer = _mixed(_mixed(signals, gaps), histories[self._before])
            histories = np.where(self._before < 0, signals, longer)

        self.slots, firsts = np.unique(self._slot, return_index=True)  # that have grants
        self._hashes = np.add.reduceat(np.stack([resources, signals, histories]), firsts, axis=1)

    def at(self, slots: Index) -> Any:
        """[3, slot]: of the resources, the signal, and that with its HARQ history; 0 if idle."""
        index = np.searchsorted(self.slots, slots).clip(0, len(self.slots) - 1)
        return np.where(self.slots[index] == slots, self._hashes[:, index], np.uint64(0))

    def earlier(self, slot: int) -> list[int]:
        """The slots in which this one's blocks were sent before, in their order."""
        grants, found = np.arange(*np.searchsorted(self._slot, [slot, slot + 1])), set()
        for _ in range(_EARLIER):
            grants = self._before[grants]
            grants = grants[grants >= 0]
            found |= set(self._slot[grants].tolist())
        return sorted(found)
