"""The 5G uplink carrier (TS 38.211 5.3.1, 5.4), with a schedule or with a fixed list of users.

A list of users stands for the same grants in every slot. They become the arrays of a plain Frame.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...base.arrays import Complex, Index
from ...base.schema import Hertz, Section, Whole, check, plain_keys
from ...errors import InputError
from ..model import MAX_FFT_SIZE, Description, Frame
from ..transport import MCS_TABLES
from .dmrs import SYMBOLS, Dmrs, comb
from .frame import ScheduledFrame
from .grant import Cell, Grant, GrantResolver, read_request
from .logs.cell import Assumption, assumptions, is_given, with_facts
from .pilots import cover, gold_sequence
from .schedule import LIVE, Schedule, read_schedule
from .schedule_files import log_in
from .uci import Uci


class User(Section):
    rnti: Whole = Field(ge=0, le=65535)
    port: Whole = Field(ge=0, le=11)
    mcs: Whole = Field(ge=0)
    mcs_table: Whole = Field(1, ge=1, le=3)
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


def _file_name(given: Any) -> Any:
    return str(given).strip().replace("\\", "/") if isinstance(given, (str, Path)) else given


class NrDescription(Description):
    subcarrier_spacing: Annotated[Hertz, AfterValidator(_numerology)]
    resource_blocks: Whole = Field(ge=1, le=273)
    first_common_rb: Whole | None = Field(None, ge=0, le=2199)
    cell_id: Whole = Field(ge=0, le=1007)
    carrier_frequency: Hertz | None = Field(None, ge=0, le=1e12)
    dmrs: Dmrs = Field(default_factory=lambda: Dmrs.model_validate({}))
    users: list[User] | None = Field(None, min_length=1, max_length=12)
    schedule: Annotated[str | None, BeforeValidator(_file_name)] = Field(None, min_length=1)
    cell_config: Annotated[str | None, BeforeValidator(_file_name)] = Field(None, min_length=1)
    schedule_period: Whole | None = Field(None, ge=1, le=1 << 20)
    uci: Uci | None = None
    grant_defaults: Annotated[dict[str, Any], AfterValidator(plain_keys)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> NrDescription:
        if self.users is None and self.schedule is None:
            raise ValueError(
                "the key users is missing; add it, or name a file of grants in schedule"
            )
        if self.users and self.schedule:
            raise ValueError("both users and schedule are given; keep one")
        for key in ("schedule_period", "cell_config", "uci", "grant_defaults"):
            if self.users and getattr(self, key) is not None:
                raise ValueError(f"{key} belongs to a schedule; leave it out with users")
        return self

    @model_validator(mode="after")
    def _ports_fit(self) -> NrDescription:
        dmrs, ports = self.dmrs, [user.port for user in self.users or ()]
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


def _carrier(given: NrDescription, name: str) -> Frame:
    """A frame with no users."""
    fft_size = _fft_size(given, given.sample_rate, name)
    prefixes = _cyclic_prefixes(fft_size, round(given.subcarrier_spacing / 15e3))
    grid = SYMBOLS, 12 * given.resource_blocks
    return Frame(
        name=name,
        description=given.model_dump(exclude_none=True, exclude={"cell_config"}),
        sample_rate=fft_size * given.subcarrier_spacing,
        fft_size=fft_size,
        cyclic_prefix=np.tile(prefixes, (10, 1)),
        symbol_phase=np.tile(_symbol_phases(prefixes, fft_size, given), (10, 1)),
        # Leaves room for users who arrive early and for the tails of the radios' filters.
        window_advance=int(prefixes.min()) // 8,
        pilots=np.zeros((0, *grid), np.complex64),
        pilot_scrambling=np.ones((10 * len(prefixes), *grid), np.complex64),
        data_gain=np.zeros((0, *grid), np.float32),
        transports=(),
    )


def _grant_of(user: User, cell: Cell, place: str) -> Grant:
    keys = user.model_dump(exclude_none=True, exclude={"port"})
    keys |= {"slot": 0, "first_rb": 0, "rbs": cell.resource_blocks, "ports": [user.port]}
    try:
        return GrantResolver(cell).resolve(read_request(keys, cell))
    except ValueError as error:
        raise InputError(f"{place}: {error}.") from None


def _with_users(carrier: Frame, grants: list[Grant], dmrs: Dmrs) -> Frame:
    """All users share the DMRS sequence, which becomes the frame's pilot scrambling."""
    first, sequences = grants[0], carrier.pilot_scrambling
    for slot in range(carrier.period):
        for symbol in first.pilot_symbols:
            sequence = gold_sequence(first, slot, symbol)
            for group in range(dmrs.groups):
                sequences[slot, symbol, comb(dmrs.type, group, first.rbs)] = sequence
    return replace(
        carrier,
        pilots=np.array([cover(grant, grant.ports[0]) for grant in grants], np.complex64),
        data_gain=np.array([grant.is_data for grant in grants], np.float32),
        transports=tuple(grant.transport for grant in grants),
    )


def build(given: NrDescription, name: str, folder: Path) -> Frame:
    carrier = _carrier(given, name)
    uci = given.uci or Uci.model_validate({})
    defaults = given.grant_defaults or {}
    band = given.resource_blocks, given.cell_id, carrier.period
    cell = Cell(*band, given.dmrs, uci, defaults, given.first_common_rb or 0)
    if given.users:
        return _with_users(carrier, [_grant_of(u, cell, name) for u in given.users], given.dmrs)
    cell.check_defaults(name)
    assert given.schedule
    if given.schedule.lower() == LIVE:
        return ScheduledFrame.on(carrier, Schedule(cell))
    path = folder / Path(given.schedule).expanduser()
    carrier.description["schedule"] = str(path.absolute())
    return ScheduledFrame.on(carrier, read_schedule(path, cell, given.schedule_period or 0))


def build_cell(given: Mapping[str, Any], name: str, folder: Path) -> Frame:
    """As `build`, but a base station's log and its configuration give the keys that are missing."""
    keys, paths = dict(given), {}
    with suppress(ValueError):
        keys = plain_keys(given)
    for key in ("schedule", "cell_config"):
        if isinstance(own := _file_name(keys.get(key)), str) and own.lower() not in ("", LIVE):
            paths[key] = folder / Path(own).expanduser()
    log = log_in(paths["schedule"]) if "schedule" in paths and not keys.get("users") else None
    if not (log or "cell_config" in paths):
        return build(check(NrDescription, keys, name), name, folder)

    def built(assumed: list[Assumption]) -> Frame:
        complete = with_facts(keys, {own.key: own.value for own in assumed})
        frame = build(check(NrDescription, complete, name), name, folder)
        return (
            replace(frame, assumed=tuple(assumed)) if isinstance(frame, ScheduledFrame) else frame
        )

    assumed = assumptions(keys, paths.get("schedule", Path(name)), log, paths.get("cell_config"))
    frame = built(assumed)
    if isinstance(frame, ScheduledFrame) and (better := frame.schedule.findings.better_dmrs):
        stock = {own.key for own in assumed if own.is_stock} | {"dmrs.cdm_groups_without_data"}
        changes = [Assumption(f"dmrs.{k}", v, "the logged sizes") for k, v in better.items()]
        if all(own.key in stock and not is_given(keys, own.key) for own in changes):
            with suppress(InputError):
                other = built(list({own.key: own for own in assumed + changes}.values()))
                assert isinstance(other, ScheduledFrame)
                if other.schedule.findings.unfit < frame.schedule.findings.unfit:
                    return other
    return frame
