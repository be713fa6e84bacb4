"""MICED's pilots. Each subcarrier is one coherence block, as long as the frame."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from pydantic import Field

from ...base.arrays import Complex, Real
from ...base.schema import Number, Whole
from ...errors import InputError
from ..model import Frame
from ..nr.gold import gold_qpsk
from . import GridShape, Scheme
from .orthogonal import zadoff_chu_book


def _sequences(shape: GridShape, length: int) -> Complex:
    """[user, length, subcarrier]. Shifts by multiples of the users serve other cells."""
    return zadoff_chu_book(shape.users, length)[:, :, None] * gold_qpsk(1, shape.subcarriers)


class Regular(Scheme):
    """The first `reuse` times `users` symbols hold orthogonal sequences, for `reuse` cells."""

    name: ClassVar[str] = "regular"
    reuse: Whole = Field(1, ge=1)

    def pilot_array(self, shape: GridShape) -> Complex:
        length, array = self.reuse * shape.users, shape.all_data()
        if length >= shape.symbols:
            raise InputError(
                f"{shape.users} users at reuse {self.reuse} take {length} pilot symbols, which "
                f"leaves none of the {shape.symbols} for data; add symbols, or lower reuse."
            )
        array[:, :length] = _sequences(shape, length)
        return array


class Superimposed(Scheme):
    """Orthogonal sequences as long as the frame, added to the data with `share` of the power."""

    name: ClassVar[str] = "superimposed"
    share: Number = Field(0.3, ge=0.01, le=0.99)

    def arrange(self, shape: GridShape) -> tuple[Complex, Real]:
        if shape.symbols <= shape.users:
            raise InputError(
                f"{shape.symbols} symbols cannot hold the sequences of {shape.users} users and "
                "their data; use more symbols than users."
            )
        pilots = np.sqrt(self.share) * _sequences(shape, shape.symbols)
        return pilots, np.full(pilots.shape, np.sqrt(1 - self.share))


def sequence_length(frame: Frame) -> int | None:
    """The symbols that the frame's pilots span. None unless its scheme is one of these two."""
    keys = frame.description.get("pilots") if frame.waveform == "ofdm" else None
    if not keys or keys["scheme"] not in (Regular.name, Superimposed.name):
        return None
    return keys["reuse"] * frame.users if keys["scheme"] == Regular.name else frame.symbols
