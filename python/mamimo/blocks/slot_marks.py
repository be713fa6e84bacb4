"""Tells a receiver the slots of grids that do not simply count from slot 0."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..base.arrays import Index


class slot_marks(gr.sync_block):
    """Passes grids of `places` items on, and tags those whose slot does not follow the one before.

    Grid n is of slot `slots[n]`. Past their end the slots begin again if `cyclic`, and else go on.
    """

    def __init__(self, item_bytes: int, places: int, slots: Index, cyclic: bool) -> None:
        item = [(np.uint8, item_bytes)]
        gr.sync_block.__init__(self, "mamimo_slot_marks", item, item)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        jumps = np.r_[0, 1 + np.flatnonzero(np.diff(slots) != 1)]
        self._marks = dict(zip(jumps.tolist(), slots[jumps].tolist(), strict=True))
        self._places, self._cycle = places, len(slots) if cyclic else 1 << 62

    def work(self, taken: list[Any], given: list[Any]) -> int:
        first, count = self.nitems_written(0), len(given[0])
        given[0][:] = taken[0][:count]
        for grid in range(-(-first // self._places), -(-(first + count) // self._places)):
            if (slot := self._marks.get(grid % self._cycle)) is not None:
                mark = pmt.to_pmt({"slot": slot})
                self.add_item_tag(0, grid * self._places, pmt.intern("frame_start"), mark)
        return count
