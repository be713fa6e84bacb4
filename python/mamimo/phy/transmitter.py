"""Payloads to each user's grid."""

from __future__ import annotations

from collections.abc import Sequence

from ..base.arrays import Complex
from ..frame import Frame
from . import transport


def fill_grid(frame: Frame, payloads: Sequence[bytes], slot: int = 0) -> Complex:
    """Returns [symbol, subcarrier, user]."""
    grid = frame.pilots_in(slot).astype(complex)
    for user, (own, payload) in enumerate(zip(frame.transports, payloads, strict=True)):
        data = transport.modulate(own, payload)
        grid[user, frame.is_data[user]] += frame.data_gain[user, frame.is_data[user]] * data
    return grid.transpose(1, 2, 0)
