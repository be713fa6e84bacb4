"""The 5G uplink slot: PUSCH mapping type A over 14 symbols (TS 38.211 5.3.1, 5.4, 6.4.1.1)."""

from __future__ import annotations

from fractions import Fraction
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ..base.arrays import Complex, Index, Mask
from ..base.schema import Hertz, Section, Whole
from ..errors import InputError
from .gold import gold_qpsk
from .model import MAX_FFT_SIZE, Description, Frame
from .transport import MCS_TABLES, Transport, payload_size

SYMBOLS = 14
# Tables 6.4.1.1.3-3 and -4: for each DMRS length, the symbols that each additional position adds.
_ADDITIONAL_SYMBOLS: dict[int, list[tuple[int, ...]]] = {
    1: [(), (11,), (7, 11), (5, 8, 11)],
    2: [(), (10,)],
}


class Dmrs(Section):
    type: Whole = Field(1, ge=1, le=2)
    length: Whole = Field(1, ge=1, le=2)
    additional_position: Whole = Field(1, ge=0, le=3)
    type_a_position: Whole = Field(2, ge=2, le=3)
    cdm_groups_without_data: Whole = Field(2, ge=1, le=3)
    scrambling_id: Whole | None = Field(None, ge=0, le=65535)
    n_scid: Whole = Field(0, ge=0, le=1)

    @property
    def groups(self) -> int:
        return self.type + 1

    @property
    def ports(self) -> int:
        return 2 * self.groups * self.length

    @property
    def starts(self) -> tuple[int, ...]:
        return (self.type_a_position, *_ADDITIONAL_SYMBOLS[self.length][self.additional_position])

    def group_of(self, port: int) -> int:
        return port // 2 % self.groups

    @model_validator(mode="after")
    def _legal(self) -> Dmrs:
        if self.length == 2 and self.additional_position > 1:
            raise ValueError("length 2 has no additional_position above 1; use 0 or 1")
        if self.additional_position == 3 and self.type_a_position == 3:
            raise ValueError("additional_position 3 needs type_a_position 2; change one of them")
        if self.cdm_groups_without_data > self.groups:
            raise ValueError("type 1 has two CDM groups; set cdm_groups_without_data to 1 or 2")
        return self


class User(Section):
    rnti: Whole = Field(ge=0, le=65535)
    port: Whole = Field(ge=0, le=11)
    mcs: Whole = Field(ge=0)
    mcs_table: Whole = Field(1, ge=1, le=2)
    scrambling_id: Whole | None = Field(None, ge=0, le=1023)

    @model_validator(mode="after")
    def _in_table(self) -> User:
        last = len(MCS_TABLES[self.mcs_table]) - 1
        if self.mcs > last:
            raise ValueError(f"table {self.mcs_table} has no mcs {self.mcs}; use 0 to {last}")
        return self


def _numerology(spacing: float) -> float:
    if spacing not in (15e3, 30e3, 60e3):
        raise ValueError("use 15000, 30000 or 60000 (Hz)")
    return spacing


class NrDescription(Description):
    subcarrier_spacing: Annotated[Hertz, AfterValidator(_numerology)]
    resource_blocks: Whole = Field(ge=1, le=273)
    cell_id: Whole = Field(ge=0, le=1007)
    carrier_frequency: Hertz | None = Field(None, ge=0, le=1e12)
    dmrs: Dmrs = Field(default_factory=lambda: Dmrs.model_validate({}))
    users: list[User] = Field(min_length=1, max_length=12)

    @model_validator(mode="after")
    def _ports_fit(self) -> NrDescription:
        dmrs, ports = self.dmrs, [user.port for user in self.users]
        for index, port in enumerate(ports):
            if port >= dmrs.ports:
                raise ValueError(
                    f"user {index} is on port {port}, but DMRS type {dmrs.type} of length "
                    f"{dmrs.length} has ports 0 to {dmrs.ports - 1}; change the port or the DMRS"
                )
            if ports.index(port) != index:
                raise ValueError(
                    f"users {ports.index(port)} and {index} both use DMRS port {port}; "
                    f"give each user its own port (0 to {dmrs.ports - 1})"
                )
            if dmrs.group_of(port) >= dmrs.cdm_groups_without_data:
                raise ValueError(
                    f"user {index} is on port {port}, in a CDM group that carries data; "
                    f"raise dmrs.cdm_groups_without_data to {dmrs.group_of(port) + 1}"
                )
        return self


def _fft_size(given: NrDescription, sample_rate: float | None, name: str) -> int:
    spacing, subcarriers = given.subcarrier_spacing, 12 * given.resource_blocks
    usual = max(128, 1 << int(subcarriers / 0.85).bit_length())
    if sample_rate is None:
        return usual
    size = sample_rate / spacing
    start = f"{name}: a sample rate of {sample_rate:.10g} Hz over a spacing of {spacing:.0f} Hz"
    fix = f"check the rate, or resample to {usual * spacing:.0f} Hz."
    if size > MAX_FFT_SIZE:
        raise InputError(f"{start} gives an FFT over the limit of {MAX_FFT_SIZE}; {fix}")
    # Radios report rates such as 7679999.9997 Hz.
    if abs(size - round(size)) > 1e-7 * size:
        raise InputError(f"{start} gives no whole FFT size ({size:.7g}); {fix}")
    if round(size) < subcarriers:
        raise InputError(f"{start} has no room for {subcarriers} subcarriers; {fix}")
    if round(size) % 128:
        raise InputError(
            f"{start} gives an FFT of {size:.0f}, whose cyclic prefix is no whole number of "
            f"samples (the size must be a multiple of 128); {fix}"
        )
    return round(size)


def _cyclic_prefixes(fft_size: int, slots: int) -> Index:
    """[slot, symbol] over one subframe. Each half of it starts with a longer prefix."""
    prefixes = np.full(slots * SYMBOLS, 144 * fft_size // 2048)
    prefixes[:: 7 * slots] += 16 * slots * fft_size // 2048
    return prefixes.reshape(slots, SYMBOLS)


def _symbol_phases(prefixes: Index, fft_size: int, given: NrDescription) -> Complex:
    """Section 5.4: the carrier's phase is zero where each symbol's prefix ends."""
    starts = (prefixes + fft_size).cumsum() - fft_size
    turns = Fraction(given.carrier_frequency or 0) / int(fft_size * given.subcarrier_spacing)
    angles = np.array([float(turns * int(start) % 1) for start in starts])
    return np.exp(-2j * np.pi * angles).reshape(prefixes.shape)


def _group_subcarriers(dmrs: Dmrs, group: int, subcarriers: int) -> Index:
    """The subcarriers of a CDM group, in the order of the sequence that they carry."""
    every = np.arange(subcarriers)
    return every[(every % 2 if dmrs.type == 1 else every % 6 // 2) == group]


def _cover_codes(given: NrDescription, subcarriers: int) -> tuple[Complex, Mask]:
    """Each user's cover code on the grid, and the places that are left for data."""
    dmrs = given.dmrs
    pilots = np.zeros((len(given.users), SYMBOLS, subcarriers), np.complex64)
    is_data = np.ones((SYMBOLS, subcarriers), bool)
    boost = np.sqrt(dmrs.cdm_groups_without_data)  # TS 38.214 Table 6.2.2-1
    for start in dmrs.starts:
        for step in range(dmrs.length):
            for group in range(dmrs.cdm_groups_without_data):
                is_data[start + step, _group_subcarriers(dmrs, group, subcarriers)] = False
            for index, user in enumerate(given.users):
                places = _group_subcarriers(dmrs, dmrs.group_of(user.port), subcarriers)
                over_frequency = (-1.0) ** (user.port % 2 * np.arange(len(places)))
                over_time = (-1.0) ** (user.port // (2 * dmrs.groups) * step)
                pilots[index, start + step, places] = boost * over_frequency * over_time
    return pilots, is_data


def _sequences(given: NrDescription, slots: int, subcarriers: int) -> Complex:
    """[slot, symbol, subcarrier]: r(n) of 6.4.1.1.1.1, which all ports share."""
    dmrs = given.dmrs
    identity = given.cell_id if dmrs.scrambling_id is None else dmrs.scrambling_id
    result = np.ones((slots, SYMBOLS, subcarriers), np.complex64)
    for slot in range(slots):
        for symbol in (start + step for start in dmrs.starts for step in range(dmrs.length)):
            seed = ((SYMBOLS * slot + symbol + 1) * (2 * identity + 1) << 17) + 2 * identity
            sequence = gold_qpsk((seed + dmrs.n_scid) % (1 << 31), subcarriers // dmrs.groups)
            for group in range(dmrs.groups):
                result[slot, symbol, _group_subcarriers(dmrs, group, subcarriers)] = sequence
    return result


def _transport(given: NrDescription, user: User, places: int) -> Transport:
    bits, rate = MCS_TABLES[user.mcs_table][user.mcs]
    counted = min(places, 156 * given.resource_blocks)
    identity = given.cell_id if user.scrambling_id is None else user.scrambling_id
    size = payload_size(counted, bits, rate)
    return Transport(places, bits, size, rate, (user.rnti << 15) + identity)


def build(given: NrDescription, name: str, folder: Path) -> Frame:
    fft_size = _fft_size(given, given.sample_rate, name)
    subcarriers = 12 * given.resource_blocks
    slots_in_subframe = round(given.subcarrier_spacing / 15e3)
    prefixes = _cyclic_prefixes(fft_size, slots_in_subframe)
    pilots, is_data = _cover_codes(given, subcarriers)
    return Frame(
        name=name,
        description=given.model_dump(exclude_none=True),
        sample_rate=fft_size * given.subcarrier_spacing,
        fft_size=fft_size,
        cyclic_prefix=np.tile(prefixes, (10, 1)),
        symbol_phase=np.tile(_symbol_phases(prefixes, fft_size, given), (10, 1)),
        # Leaves room for users who arrive early and for the tails of the radios' filters.
        window_advance=int(prefixes.min()) // 8,
        pilots=pilots,
        pilot_scrambling=_sequences(given, 10 * slots_in_subframe, subcarriers),
        data_gain=np.broadcast_to(is_data, pilots.shape).astype(np.float32),
        transports=tuple(_transport(given, user, int(is_data.sum())) for user in given.users),
    )
