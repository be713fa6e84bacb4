"""The grants that a block log has seen, as boxes over time and frequency."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Index, Mask, Real
from ..frame.nr.dmrs import SYMBOLS
from ..native import native


class Boxes(NamedTuple):
    """Each is [grant]. Time is in slots, and frequency in resource blocks."""

    user: Index
    passed: Mask
    left: Real
    right: Real
    bottom: Index
    top: Index

    @property
    def corners(self) -> Real:
        """[grant, corner, 2]."""
        across = np.array([self.left, self.right, self.right, self.left])
        return np.stack([across, np.array([self.bottom, self.bottom, self.top, self.top])]).T


def grant_boxes(log: Any, slots: int) -> Boxes:
    """Those of the last so many slots, in the last pass of a recording that repeats."""
    rows = native.logged_grants(log)
    rows = rows[np.flatnonzero(np.diff(rows[:, 0], prepend=np.inf) < 0).max(initial=0) :]
    recent = rows[rows[:, 0] > rows[:, 0].max(initial=0) - slots]
    slot, user, first_rb, rbs, first_symbol, symbols, passed = recent.T
    left = slot + first_symbol / SYMBOLS
    return Boxes(user, passed > 0, left, left + symbols / SYMBOLS, first_rb, first_rb + rbs)
