"""Any other OFDM frame: one prefix length, one modulation, and pilots from a scheme."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..base.schema import Number, Section, Whole, one_of, squeeze
from ..errors import InputError
from .model import MAX_FFT_SIZE, Description, Frame
from .schemes import GridShape
from .schemes.table import read_scheme
from .transport import Transport, payload_size

MODULATIONS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
MAX_GRID_VALUES = 1 << 23  # users times symbols times subcarriers
DEFAULT_SPACING = 15e3


def _modulation(name: Any) -> str:
    aliases = {"4qam": "qpsk", **{f"qam{size}": f"{size}qam" for size in (16, 64, 256)}}
    return one_of(*MODULATIONS)(aliases.get(squeeze(name), name))


def _coding(value: Any) -> Any:
    if isinstance(value, str) and squeeze(value) != "none":
        raise ValueError("write none, or a code rate as {ldpc: 0.5}")
    return None if isinstance(value, str) else value


class Coding(Section):
    ldpc: Number = Field(ge=0.1, le=0.93)


class GridDescription(Description):
    """The keys that plain OFDM and FBMC share."""

    fft_size: Whole = Field(ge=1, le=MAX_FFT_SIZE)
    subcarriers: Whole = Field(ge=1)
    symbols: Whole = Field(ge=1, le=4096)
    users: Whole = Field(ge=1, le=32)
    modulation: Annotated[str, BeforeValidator(_modulation)]
    coding: Annotated[Coding | None, BeforeValidator(_coding)] = None

    @model_validator(mode="after")
    def _fits(self) -> GridDescription:
        for key in ("subcarriers", "cyclic_prefix"):
            if getattr(self, key, 0) > self.fft_size:
                raise ValueError(f"{key} is above fft_size; use at most {self.fft_size}")
        if self.users * self.symbols * self.subcarriers > MAX_GRID_VALUES:
            raise ValueError(
                f"users x symbols x subcarriers is over the limit of {MAX_GRID_VALUES}; "
                "use fewer symbols in a frame"
            )
        return self


class OfdmDescription(GridDescription):
    cyclic_prefix: Whole = Field(ge=0)
    pilots: dict[Any, Any]


def transport_of(given: GridDescription, user: int, places: int, name: str) -> Transport:
    bits = MODULATIONS[given.modulation]
    if places == 0:
        raise InputError(
            f"{name}: the pilots leave user {user} no resource element for data; add symbols."
        )
    if given.coding is None:
        return Transport(places, bits, places * bits)
    rate = given.coding.ldpc
    transport = Transport(places, bits, payload_size(places, bits, rate), rate, (user + 1) << 15)
    if transport.payload_bits + transport.crc_bits >= places * bits:
        raise InputError(
            f"{name}: the {places * bits} bits of user {user} cannot hold a coded block with its "
            "CRC; use a larger frame or a lower code rate."
        )
    return transport


def build(given: OfdmDescription, name: str, folder: Path) -> Frame:
    scheme = read_scheme(given.pilots, name)
    shape = GridShape(given.users, given.symbols, given.subcarriers, given.fft_size, folder)
    try:
        pilots, data_gain = scheme.arrange(shape)
    except InputError as error:
        raise InputError(f"{name}: pilots: {error}") from None
    description = given.model_dump(exclude_none=True)
    description["pilots"] = scheme.model_dump(exclude_none=True)
    places = (data_gain > 0).sum(axis=(1, 2))
    return Frame(
        name=name,
        description=description,
        sample_rate=given.sample_rate or given.fft_size * DEFAULT_SPACING,
        fft_size=given.fft_size,
        cyclic_prefix=np.full((1, given.symbols), given.cyclic_prefix),
        symbol_phase=np.ones((1, given.symbols), complex),
        # The channel may fill the whole prefix.
        window_advance=0,
        pilots=pilots.astype(np.complex64),
        pilot_scrambling=np.ones((1, given.symbols, given.subcarriers), np.complex64),
        data_gain=data_gain.astype(np.float32),
        transports=tuple(transport_of(given, u, int(n), name) for u, n in enumerate(places)),
    )
