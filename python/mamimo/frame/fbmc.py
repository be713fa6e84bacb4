"""FBMC/OQAM frames: the PHYDYAS pulse, the interleaved pilots, and where the data lies.

The symbols of a grid are half symbols: the pulses of number n are centred on sample
n * fft_size / 2 of the frame. A QAM value at n sends its real part at n and its imaginary part
at n + 1.

Frames follow each other on one lattice. The last data pulse ends with its frame, and at overlap 4
the next frame's pilot pulse starts under it. The pilots are the same in every frame, so a frame can
be made and received without its neighbours.

The real symbol of subcarrier m (from the centre) and half symbol n rides on
    pulse(l - n M / 2) j^(m + n) exp(2 pi j m l / M)               with `phase: frame`,
    pulse(l - n M / 2) j^(m + n) exp(2 pi j m (l - n M / 2) / M)   with `phase: pulse`.
They differ by (-1)^(m n). The filter banks use the first; for the second, that sign goes into the
pilots and into each QAM value's two sign bits.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..base.arrays import Bits, Complex, Index, Mask, Real
from ..base.schema import Decibels, Section, Whole, one_of
from ..errors import InputError
from .model import Frame
from .nr.gold import gold_bits
from .ofdm import DEFAULT_SPACING, GridDescription, transport_of
from .schemes import GridShape
from .schemes.custom import Custom
from .transport import Transport

MAX_PILOT_PLACES = 2048  # the joint estimator is a dense matrix of this size
_LEAD = 3  # half symbols from a pulse's centre, beyond which it is 40 dB down
# The pulse's spectrum at multiples of 1 / overlap of the subcarrier spacing.
_PHYDYAS = {2: (0.5**0.5,), 3: (0.91143783, 0.41143783), 4: (0.97195983, 0.5**0.5, 0.23514695)}


class Pilots(Section):
    symbols: Whole = Field(1, ge=1, le=8)
    guard: Whole = Field(3, ge=0, le=16)  # empty half symbols before the data
    power: Decibels | None = Field(None, ge=-20, le=30)  # of one pilot over one QAM value
    scheme: Annotated[str, BeforeValidator(one_of("custom"))] | None = None
    file: str | None = None  # [user, half symbol, subcarrier], in place of the three keys above

    @model_validator(mode="after")
    def _one_way(self) -> Pilots:
        if self.scheme and self.file is None:
            raise ValueError("the custom scheme needs a file; name a .npy array of the pilots")
        if self.file is not None and (self.symbols, self.guard, self.power) != (1, 3, None):
            raise ValueError("a file places the pilots; leave symbols, guard and power out")
        return self


class FbmcDescription(GridDescription):
    fft_size: Whole = Field(ge=8, le=MAX_PILOT_PLACES)
    subcarriers: Whole = Field(ge=8)
    overlap: Whole = Field(4, ge=2, le=4)
    phase: Annotated[str, BeforeValidator(one_of("frame", "pulse"))] = "frame"
    pilots: Pilots = Field(default_factory=lambda: Pilots.model_validate({}))

    @model_validator(mode="after")
    def _fits_the_filter_bank(self) -> FbmcDescription:
        if self.fft_size % 4:
            raise ValueError(f"fft_size is {self.fft_size}; use a multiple of 4")
        places = self.pilots.symbols * self.subcarriers
        if self.pilots.file is None and not self.users <= places <= MAX_PILOT_PLACES:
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


@dataclass(frozen=True)
class _SignedTransport(Transport):
    """Some parts of its QAM values are negated. In TS 38.211 5.1, bits 0 and 1 are the signs."""

    negated: bytes = field(default=b"", repr=False)  # [place, (real, imaginary)]

    @cached_property
    def scrambling(self) -> Bits:
        bits = super().scrambling.reshape(self.places, -1).copy()
        bits[:, :2] ^= np.frombuffer(self.negated, np.uint8).reshape(-1, 2)
        return bits.ravel()


def _own_layout(given: FbmcDescription, name: str) -> tuple[Complex, Mask]:
    """The pilots, and where each QAM value's real part lies."""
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
    pilots, is_data = np.zeros(shape, np.complex64), np.zeros(shape, bool)
    is_data[:, data_symbols] = True

    # The users take turns through the places, subcarrier by subcarrier (Fig. 1).
    places = np.arange(keys.symbols * given.subcarriers)
    power = users if keys.power is None else 10 ** (keys.power / 10)
    where = places % users, pilot_symbols[places % keys.symbols], places // keys.symbols
    pilots[where] = np.sqrt(power) * (1.0 - 2.0 * gold_bits(1, len(places)))
    return pilots, is_data


def _layout_in(array: Complex, given: FbmcDescription) -> tuple[Complex, Mask]:
    """The same from an array that is NaN where a user sends data."""
    free, pilots = np.isnan(array), np.nan_to_num(array)
    piloted, rows = np.flatnonzero(pilots.any(axis=(0, 2))), np.flatnonzero(free.any(axis=(0, 2)))
    if pilots.imag.any():
        raise InputError("it holds complex pilots; give the real symbols, before their j^(m + n).")
    if not pilots.any(axis=(1, 2)).all() or len(piloted) * given.subcarriers > MAX_PILOT_PLACES:
        most = MAX_PILOT_PLACES // given.subcarriers
        raise InputError(f"give each user pilots, in at most {most} half symbols.")
    lead, last = min(given.overlap, _LEAD), 2 * given.symbols - given.overlap
    if piloted[0] < lead or len(rows) == 0 or rows[0] <= piloted[-1] or rows[-1] > last:
        raise InputError(
            f"a frame holds its pulses' tails: begin with {lead} half symbols of zeros, put the "
            f"pilots before the data, and end the data by half symbol {last}."
        )
    real, imag = rows[0::2], rows[1::2]
    if len(real) != len(imag) or (imag - real != 1).any() or (free[:, real] != free[:, imag]).any():
        raise InputError("each QAM value takes two half symbols in a row; mark data in such pairs.")
    free[:, imag] = False
    return pilots, free


def _layout(given: FbmcDescription, name: str, folder: Path) -> tuple[Complex, Mask]:
    if given.pilots.file is None:
        return _own_layout(given, name)
    custom = Custom(scheme="custom", file=given.pilots.file)
    shape = GridShape(given.users, 2 * given.symbols, given.subcarriers, given.fft_size, folder)
    try:
        layout = _layout_in(custom.pilot_array(shape), given)
    except InputError as error:
        cause = str(error).replace("[user, symbol,", "[user, half symbol,")
        raise InputError(f"{name}: pilots.file: {cause}") from None
    given.pilots.file = custom.file
    return layout


def build(given: FbmcDescription, name: str, folder: Path) -> Frame:
    pilots, is_data = _layout(given, name, folder)
    halves, bins = 2 * given.symbols, np.arange(given.subcarriers) - given.subcarriers // 2
    transports = [transport_of(given, u, int(own.sum()), name) for u, own in enumerate(is_data)]
    if given.phase == "pulse":
        odd = (np.outer(np.arange(halves + 1), bins) % 2).astype(np.uint8)
        pilots, signs = np.where(odd[:-1], -pilots, pilots), np.stack([odd[:-1], odd[1:]], axis=2)
        transports = [
            _SignedTransport(**asdict(transport), negated=signs[own].tobytes())
            for transport, own in zip(transports, is_data, strict=True)
        ]
    # Earlier releases read descriptions that leave the usual phase unsaid.
    unsaid = {"phase"} if given.phase == "frame" else set()
    return FbmcFrame(
        name=name,
        description=given.model_dump(exclude_none=True, exclude=unsaid),
        sample_rate=given.sample_rate or given.fft_size * DEFAULT_SPACING,
        fft_size=given.fft_size,
        cyclic_prefix=np.zeros((1, halves), int),
        symbol_phase=np.ones((1, halves), complex),
        window_advance=0,
        pilots=pilots,
        pilot_scrambling=np.ones((1, *pilots.shape[1:]), np.complex64),
        data_gain=is_data.astype(np.float32),
        transports=tuple(transports),
        overlap=given.overlap,
        pilot_symbols=np.flatnonzero(pilots.any(axis=(0, 2))),
    )
