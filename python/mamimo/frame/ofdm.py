"""Any other OFDM frame: its prefixes, its modulations, and pilots from a scheme."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..base.arrays import Index
from ..base.schema import Number, Section, Whole, listed, one_of, squeeze, whole
from ..errors import InputError
from .model import MAX_FFT_SIZE, Description, Frame
from .schemes import GridShape
from .schemes.table import read_scheme
from .transport import Transport, payload_size

MODULATIONS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
OFDM_MODULATIONS = {"bpsk": 1} | MODULATIONS
MAX_GRID_VALUES = 1 << 23  # users times symbols times subcarriers
DEFAULT_SPACING = 15e3

Modulation = str | dict[int, str]  # or the symbols from which each holds


def _qam(name: Any, names: Iterable[str] = MODULATIONS) -> str:
    aliases = {"4qam": "qpsk", **{f"qam{size}": f"{size}qam" for size in (16, 64, 256)}}
    return one_of(*names)(aliases.get(squeeze(name), name))


def _by_symbol(value: Any) -> Modulation:
    if not isinstance(value, dict):
        return _qam(value, OFDM_MODULATIONS)
    changes = {whole(symbol): _qam(name, OFDM_MODULATIONS) for symbol, name in value.items()}
    if not changes or len(changes) < len(value) or min(changes) < 0:
        raise ValueError("name each symbol at which it changes once, as {2: bpsk, 3: 16qam}")
    return dict(sorted(changes.items()))


def _by_user(value: Any) -> Modulation | list[Modulation]:
    if isinstance(value, list) or (isinstance(value, str) and "," in value):
        return [_by_symbol(own) for own in listed(value)]
    return _by_symbol(value)


def _prefixes(value: Any) -> int | list[int]:
    lengths = [whole(own) for own in (value if isinstance(value, list) else [value])]
    if not lengths or min(lengths) < 0:
        raise ValueError("give 0 or more samples, or a list with those of each symbol")
    return lengths if len(lengths) > 1 else lengths[0]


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
    modulation: Annotated[str, BeforeValidator(_qam)]
    coding: Annotated[Coding | None, BeforeValidator(_coding)] = None

    @model_validator(mode="after")
    def _fits(self) -> GridDescription:
        for key in ("subcarriers", "cyclic_prefix"):
            if np.max(getattr(self, key, 0)) > self.fft_size:
                raise ValueError(f"{key} is above fft_size; use at most {self.fft_size}")
        if self.users * self.symbols * self.subcarriers > MAX_GRID_VALUES:
            raise ValueError(
                f"users x symbols x subcarriers is over the limit of {MAX_GRID_VALUES}; "
                "use fewer symbols in a frame"
            )
        return self


class OfdmDescription(GridDescription):
    modulation: Annotated[Any, BeforeValidator(_by_user)]
    cyclic_prefix: Annotated[Any, BeforeValidator(_prefixes)]
    pilots: dict[Any, Any]
    invert_bits: bool | None = None
    bit_order: Annotated[str, BeforeValidator(one_of("msb-first", "lsb-first"))] | None = None

    @model_validator(mode="after")
    def _lists_fit(self) -> OfdmDescription:
        if np.size(self.cyclic_prefix) > self.symbols:
            raise ValueError(
                f"cyclic_prefix has over {self.symbols} lengths; give one for each symbol"
            )
        if isinstance(self.modulation, list) and len(self.modulation) != self.users:
            raise ValueError(
                f"modulation lists {len(self.modulation)} users, not {self.users}; give one for "
                "each user, or change it within a frame as {2: bpsk, 3: 16qam}"
            )
        if any(isinstance(own, dict) and max(own) >= self.symbols for own in self.modulations):
            raise ValueError(
                f"modulation changes after the frame; use symbols 0 to {self.symbols - 1}"
            )
        if self.coding and (self.invert_bits or self.bit_order == "lsb-first"):
            raise ValueError("invert_bits and bit_order serve uncoded frames; leave them out")
        return self

    @property
    def modulations(self) -> list[Modulation]:
        """[user]."""
        return (
            self.modulation if isinstance(self.modulation, list) else [self.modulation] * self.users
        )

    @property
    def prefixes(self) -> Index:
        """[symbol]. The last length that is given holds on."""
        given = np.atleast_1d(self.cyclic_prefix)
        return np.pad(given, (0, self.symbols - len(given)), "edge")


def transport_of(
    given: GridDescription, user: int, places: int, name: str, bits: int = 0
) -> Transport:
    bits = bits or MODULATIONS[given.modulation]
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


def _own_transport(given: OfdmDescription, user: int, places: Index, name: str) -> Transport:
    """places: [symbol]."""
    own = given.modulations[user]
    changes = own if isinstance(own, dict) else {0: own}
    bits = np.zeros(given.symbols, int)
    for number, (symbol, modulation) in enumerate(changes.items()):
        bits[symbol if number else 0 :] = OFDM_MODULATIONS[modulation]
    used = set(bits[places > 0].tolist())
    transport = transport_of(given, user, int(places.sum()), name, max(used, default=2))
    if len(used) > 1:
        if given.coding:
            raise InputError(
                f"{name}: a transport block has one modulation, and user {user}'s changes within "
                "the frame; keep to one, or set coding: none."
            )
        by_symbol = tuple(zip(places.tolist(), bits.tolist(), strict=True))
        transport = replace(transport, payload_bits=int(places @ bits), by_symbol=by_symbol)
    lsb_first = given.bit_order == "lsb-first"
    if lsb_first and transport.payload_bits % 8:
        raise InputError(
            f"{name}: user {user} sends {transport.payload_bits} bits, and bit_order: lsb-first "
            "needs whole bytes; write 0 in the pilot array where nothing is sent."
        )
    return replace(transport, inverted=bool(given.invert_bits), lsb_first=lsb_first)


def build(given: OfdmDescription, name: str, folder: Path) -> Frame:
    scheme = read_scheme(given.pilots, name)
    shape = GridShape(given.users, given.symbols, given.subcarriers, given.fft_size, folder)
    try:
        pilots, data_gain = scheme.arrange(shape)
    except InputError as error:
        raise InputError(f"{name}: pilots: {error}") from None
    description = given.model_dump(exclude_none=True)
    description["pilots"] = scheme.model_dump(exclude_none=True)
    places = (data_gain > 0).sum(axis=2)
    return Frame(
        name=name,
        description=description,
        sample_rate=given.sample_rate or given.fft_size * DEFAULT_SPACING,
        fft_size=given.fft_size,
        cyclic_prefix=given.prefixes[None],
        symbol_phase=np.ones((1, given.symbols), complex),
        # The channel may fill the whole prefix.
        window_advance=0,
        pilots=pilots.astype(np.complex64),
        pilot_scrambling=np.ones((1, given.symbols, given.subcarriers), np.complex64),
        data_gain=data_gain.astype(np.float32),
        transports=tuple(_own_transport(given, u, n, name) for u, n in enumerate(places)),
    )
