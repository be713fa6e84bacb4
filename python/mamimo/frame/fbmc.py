"""FBMC/OQAM frames: the PHYDYAS pulse, the interleaved pilots, and where the data lies.

The symbols of a grid are half symbols: the pulses of number n are centred on sample
n * fft_size / 2 of the frame. A QAM value at n sends its real part at n and its imaginary part
at n + 1.

Frames follow each other on one lattice. The last data pulse ends with its frame, and at overlap 4
the next frame's pilot pulse starts under it. The pilots are the same in every frame, so a frame can
be made and received without its neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from pydantic import Field, model_validator

from ..base.arrays import Complex, Index, Real
from ..base.schema import Decibels, Section, Whole
from ..errors import InputError
from .gold import gold_bits
from .model import Frame
from .ofdm import DEFAULT_SPACING, GridDescription, transport_of

MAX_PILOT_PLACES = 2048  # the joint estimator is a dense matrix of this size
_LEAD = 3  # half symbols from a pulse's centre, beyond which it is 40 dB down
# The pulse's spectrum at multiples of 1 / overlap of the subcarrier spacing.
_PHYDYAS = {2: (0.5**0.5,), 3: (0.91143783, 0.41143783), 4: (0.97195983, 0.5**0.5, 0.23514695)}


class Pilots(Section):
    symbols: Whole = Field(1, ge=1, le=8)
    guard: Whole = Field(3, ge=0, le=16)  # empty half symbols before the data
    power: Decibels | None = Field(None, ge=-20, le=30)  # of one pilot over one QAM value


class FbmcDescription(GridDescription):
    fft_size: Whole = Field(ge=8, le=MAX_PILOT_PLACES)
    subcarriers: Whole = Field(ge=8)
    overlap: Whole = Field(4, ge=2, le=4)
    pilots: Pilots = Field(default_factory=lambda: Pilots.model_validate({}))

    @model_validator(mode="after")
    def _fits_the_filter_bank(self) -> FbmcDescription:
        if self.fft_size % 4:
            raise ValueError(f"fft_size is {self.fft_size}; use a multiple of 4")
        places = self.pilots.symbols * self.subcarriers
        if not self.users <= places <= MAX_PILOT_PLACES:
            raise ValueError(
                f"pilots.symbols x subcarriers is {places}; make it at least the {self.users} "
                f"users and at most {MAX_PILOT_PLACES}"
            )
        return self


@dataclass(frozen=True, eq=False, repr=False)
class FbmcFrame(Frame):
    overlap: int
    pilot_symbols: Index  # the half symbols that hold pilots

    @cached_property
    def lengths(self) -> Index:
        return np.array([self.symbols * self.fft_size // 2])

    @cached_property
    def pulse(self) -> Real:
        """[overlap * fft_size], of unit energy, centred on the element half-way along."""
        size = self.overlap * self.fft_size
        turns = np.outer(np.arange(size) / size - 0.5, np.arange(1, self.overlap))
        pulse = 1 + 2 * np.cos(2 * np.pi * turns) @ _PHYDYAS[self.overlap]
        pulse[0] = 0  # it has no twin at the other end
        return pulse / np.linalg.norm(pulse)

    def pulse_at(self, offsets: Index) -> Real:
        """The pulse so many samples after its centre."""
        centre = len(self.pulse) // 2
        return self.pulse[np.where(np.abs(offsets) < centre, offsets + centre, 0)]

    def phases(self, symbols: Index) -> Complex:
        """[symbol, subcarrier]: the quarter turns of (2)."""
        return np.array([1, 1j, -1, -1j])[np.add.outer(symbols, self.bins) % 4]


def as_fbmc(frame: Frame, what: str) -> FbmcFrame:
    frame.require(fbmc=True, what=what)
    assert isinstance(frame, FbmcFrame)
    return frame


def build(given: FbmcDescription, name: str, folder: Path) -> Frame:
    users, halves, keys = given.users, 2 * given.symbols, given.pilots
    pilot_symbols = min(given.overlap, _LEAD) + 2 * np.arange(keys.symbols)
    first_data = pilot_symbols[-1] + keys.guard + 1
    data_symbols = np.arange(first_data, halves - given.overlap, 2)
    if len(data_symbols) == 0:
        raise InputError(
            f"{name}: the pilots, the guard and the pulses' tails fill all {given.symbols} "
            f"symbols; use at least {(first_data + given.overlap) // 2 + 1}."
        )
    shape = (users, halves, given.subcarriers)
    pilots, data_gain = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    data_gain[:, data_symbols] = 1

    # The users take turns through the places, subcarrier by subcarrier (Fig. 1).
    places = np.arange(keys.symbols * given.subcarriers)
    power = users if keys.power is None else 10 ** (keys.power / 10)
    where = places % users, pilot_symbols[places % keys.symbols], places // keys.symbols
    pilots[where] = np.sqrt(power) * (1.0 - 2.0 * gold_bits(1, len(places)))
    return FbmcFrame(
        name=name,
        description=given.model_dump(exclude_none=True),
        sample_rate=given.sample_rate or given.fft_size * DEFAULT_SPACING,
        fft_size=given.fft_size,
        cyclic_prefix=np.zeros((1, halves), int),
        symbol_phase=np.ones((1, halves), complex),
        window_advance=0,
        pilots=pilots,
        pilot_scrambling=np.ones((1, *shape[1:]), np.complex64),
        data_gain=data_gain,
        transports=tuple(
            transport_of(given, user, len(data_symbols) * given.subcarriers, name)
            for user in range(users)
        ),
        overlap=given.overlap,
        pilot_symbols=pilot_symbols,
    )
