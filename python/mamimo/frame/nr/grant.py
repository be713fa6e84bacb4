"""One uplink grant: from the keys that users write to the numbers that the kernels take."""

from __future__ import annotations

import json
import re
import reprlib
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...base.arrays import Mask
from ...base.schema import Section, check, plain_keys, squeeze, whole
from ...errors import InputError, suggest
from ..transport import MCS_TABLES, PRECODED_MCS_TABLES, Transport, payload_size
from .dmrs import HOPPING, SYMBOLS, Dmrs, comb
from .uci import Uci, UciSizes, place_uci, uci_sizes

MAX_SLOT = (1 << 30) - 1
MAX_LAYERS = 4
RATE_STEPS = 2048
MOST_SHAPES = 1 << 14  # of grants, that a cache holds
_MOST_PROCESSES = 1 << 14  # whose last transport block is remembered

# Each whole-number key: its least and greatest value, and its default.
_NUMBERS: dict[str, tuple[int, int, int | None]] = {
    "slot": (0, MAX_SLOT, None),
    "rnti": (0, 65535, None),
    "first_rb": (0, 272, None),
    "harq": (0, 31, 0),
    "rbs": (1, 273, None),
    "mcs": (0, 31, None),
    "mcs_table": (1, 3, 1),
    "first_symbol": (0, SYMBOLS - 1, 0),
    "symbols": (1, SYMBOLS, SYMBOLS),
    "rv": (0, 3, 0),
    "scrambling_id": (0, 1023, -1),
    "overhead": (0, 18, 0),
    "tbs": (24, 1277992, 0),
    "tbs_lbrm": (0, 1 << 24, 0),
}
KEYS = (*_NUMBERS, "mapping", "ports", "new_data", "transform_precoding", "dmrs", "uci")
_KNOWN = frozenset(KEYS)
# What gr-mamimo does not receive, by a part of the key that asks for it.
_LEFT_OUT = {
    "hop": "frequency hopping",
    "ptrs": "PT-RS",
    "bpsk": "pi/2-BPSK",
    "pucch": "PUCCH",
    "prach": "PRACH",
}
_FLAGS = dict.fromkeys(("true", "yes", "y", "on", "1", "enabled"), True) | dict.fromkeys(
    ("false", "no", "n", "off", "0", "disabled", "none", "neither"), False
)


class Grant(NamedTuple):
    """A checked grant with all that follows from it. lib/kernels/stages/grant.h mirrors it."""

    slot: int
    rnti: int
    user: int  # counts the RNTIs in the order in which they first appear
    first_rb: int
    rbs: int
    first_symbol: int
    symbols: int
    layers: int
    port_digits: int  # four bits for each layer's DMRS port, the first in the lowest
    dmrs_symbols: int  # bit l stands for symbol l of the slot
    dmrs_type: int
    dmrs_length: int
    cdm_groups: int  # without data
    dmrs_id: int
    n_scid: int
    hopping: int  # an index of HOPPING
    precoded: int
    common_rb: int  # that of the carrier's lowest block; the DMRS counts from common block 0
    ack_places: int  # this and the next three: see UciSizes
    reserved_places: int
    csi1_places: int
    csi2_places: int
    scrambler: int  # c_init of the data
    harq: int
    rv: int
    new_data: int
    block: int  # the same for all transmissions of one transport block
    bits_per_symbol: int
    rate_steps: int  # the target code rate of the block's first transmission, times RATE_STEPS
    tbs_lbrm: int
    payload_bits: int
    code_blocks: int  # this and the rest: see Transport
    message_bits: int
    base_graph: int
    lifting: int
    buffer_bits: int
    buffer_start: int

    @property
    def ports(self) -> list[int]:
        return [self.port_digits >> 4 * layer & 15 for layer in range(self.layers)]

    @property
    def pilot_symbols(self) -> list[int]:
        return [symbol for symbol in range(SYMBOLS) if self.dmrs_symbols >> symbol & 1]

    @property
    def subcarriers(self) -> slice:
        return slice(12 * self.first_rb, 12 * (self.first_rb + self.rbs))

    @property
    def is_data(self) -> Mask:
        """[symbol, subcarrier of the grant]: where it sends data or control information."""
        result = np.zeros((SYMBOLS, 12 * self.rbs), bool)
        result[self.first_symbol : self.first_symbol + self.symbols] = True
        for group in range(self.cdm_groups):
            result[np.c_[self.pilot_symbols], comb(self.dmrs_type, group, self.rbs)] = False
        return result

    @property
    def uci(self) -> UciSizes:
        return UciSizes(self.ack_places, self.reserved_places, self.csi1_places, self.csi2_places)

    @property
    def control(self) -> tuple[Mask, Mask]:
        """Like `is_data`: what the transport block steps over, and what an ACK overwrites."""
        free = self.is_data
        free[self.pilot_symbols] = False
        return place_uci(self.uci, free, self.pilot_symbols[0])

    @property
    def transport(self) -> Transport:
        return Transport(
            (int(self.is_data.sum()) - self.uci.taken) * self.layers,
            self.bits_per_symbol,
            self.payload_bits,
            self.rate_steps / RATE_STEPS,
            self.scrambler,
            self.layers,
            self.rv,
            self.tbs_lbrm,
        )

    def overlaps(self, other: Grant) -> bool:
        """Whether the two share a resource element."""
        return self.shares_symbols(other) and (
            self.first_rb < other.first_rb + other.rbs and other.first_rb < self.first_rb + self.rbs
        )

    def shares_symbols(self, other: Grant) -> bool:
        return (
            self.first_symbol < other.first_symbol + other.symbols
            and other.first_symbol < self.first_symbol + self.symbols
        )


@dataclass(frozen=True, eq=False)
class Cell:
    """What a description says of all its grants."""

    resource_blocks: int
    cell_id: int
    slots_in_frame: int
    dmrs: Dmrs
    uci: Uci
    defaults: Mapping[str, Any] = field(default_factory=dict)
    common_rb: int = 0

    def check_defaults(self, name: str) -> None:
        try:
            for key in {"slot", "dmrs", "uci"} & set(self.defaults):
                raise ValueError(f"{key} does not belong here; move it out")
            least = {"slot": 0, "rnti": 0, "first_rb": 0, "rbs": 1, "mcs": 0}
            read_request(least | dict(self.defaults), self)
        except ValueError as error:
            raise InputError(f"{name}: grant_defaults: {error}.") from None


class Request(NamedTuple):
    """A grant's keys, each in its range and with the defaults filled in."""

    slot: int
    rnti: int
    first_rb: int
    harq: int
    rbs: int  # from here on, it is the grant's shape, which many grants share
    mcs: int
    mcs_table: int
    first_symbol: int
    symbols: int
    rv: int
    scrambling_id: int
    overhead: int
    tbs: int
    tbs_lbrm: int
    mapping: str
    ports: tuple[int, ...]
    new_data: bool
    transform_precoding: bool
    dmrs: Dmrs
    uci: Uci

    @property
    def mcs_rows(self) -> list[tuple[int, float]]:
        return (PRECODED_MCS_TABLES if self.transform_precoding else MCS_TABLES)[self.mcs_table]

    @property
    def dmrs_symbols(self) -> int:
        return self.dmrs.symbol_mask(self.mapping, self.first_symbol, self.symbols)

    def places_in_block(self, dmrs_symbols: int) -> int:
        """The resource elements of one resource block that the DMRS leaves."""
        taken = 12 // self.dmrs.groups * self.dmrs.cdm_groups_without_data
        return 12 * self.symbols - taken * dmrs_symbols.bit_count()

    def block_size(self, places_in_block: int, bits: int, rate: float) -> int:
        """TS 38.214 6.1.4.2."""
        counted = min(156, places_in_block - self.overhead) * self.rbs * len(self.ports)
        if counted <= 0:
            raise ValueError("the DMRS leaves no resource element for data; add symbols")
        return _payload_size(counted, bits, rate)


_payload_size = lru_cache(maxsize=4096)(payload_size)


def _wrong(key: str, value: Any, fix: Any) -> ValueError:
    return ValueError(f"{key} is {'empty' if value is None else reprlib.repr(value)}; {fix}")


def _number(key: str, value: Any) -> int:
    try:
        is_hex = isinstance(value, str) and re.fullmatch(r"\s*0x[0-9a-f]+\s*", value, re.IGNORECASE)
        return int(value, 16) if is_hex else whole(value)
    except ValueError as error:
        raise _wrong(key, value, error) from None


def _flag(key: str, value: Any) -> bool:
    if (found := _FLAGS.get(str(value).strip().lower())) is None:
        raise _wrong(key, value, "write true or false")
    return found


def _ports(value: Any) -> tuple[int, ...]:
    given = re.findall(r"[^\s,;|\[\]]+", value) if isinstance(value, str) else value
    ports = tuple(
        port if type(port) is int else _number("a port", port)
        for port in (given if isinstance(given, (list, tuple)) else [given])
    )
    if not 1 <= len(ports) <= MAX_LAYERS or len(set(ports)) < len(ports):
        raise _wrong("ports", value, f"list 1 to {MAX_LAYERS} different ports, one for each layer")
    return ports


def _refuse_left_out(keys: dict[str, Any], known: Any) -> None:
    """Drops the keys that turn such a feature off."""
    for key in [key for key in keys if key not in known]:
        for part, feature in _LEFT_OUT.items():
            asked = part in squeeze(key)
            if asked and _FLAGS.get(str(keys[key]).strip().lower(), True):
                raise ValueError(f"{feature} is not supported; turn it off in the base station")
            if asked:
                del keys[key]
                break
            if part != "hop" and part in squeeze(keys[key]):
                raise ValueError(f"{feature} is not supported; leave this grant out")


SectionT = TypeVar("SectionT", bound=Section)


def _changed(usual: SectionT, key: str, given: Any) -> SectionT:
    if not isinstance(given, Mapping):
        raise _wrong(key, given, 'write a set of keys, such as {"' + _EXAMPLES[key] + '": 1}')
    keys = plain_keys(given)
    _refuse_left_out(keys, type(usual).model_fields)
    try:
        return check(type(usual), usual.model_dump(exclude_none=True) | keys, key)
    except InputError as error:
        raise ValueError(str(error).rstrip(".")) from None


_EXAMPLES = {"dmrs": "type", "uci": "ack_bits"}


@lru_cache(maxsize=1024)
def _section(cell: Cell, key: str, text: str) -> Any:
    return _changed(getattr(cell, key), key, json.loads(text))


def read_request(given: Mapping[str, Any], cell: Cell) -> Request:
    """Raises ValueError, with the cause and the fix, for a key that is unknown or out of range."""
    keys = dict(given) if _KNOWN.issuperset(given) else plain_keys(given)
    keys = {**cell.defaults, **keys} if cell.defaults else keys
    if not _KNOWN.issuperset(keys):
        _refuse_left_out(keys, _KNOWN)
        for key in (key for key in keys if key not in _KNOWN):
            raise ValueError(f"unknown key {reprlib.repr(key)}; {suggest(key, KEYS).rstrip('.')}")
    values: list[Any] = []
    for key, (least, most, default) in _NUMBERS.items():
        value = keys.get(key)
        if value is None:
            if default is None:
                raise ValueError(f"the key {key} is missing; add it")
            value = default
        elif not least <= (value := value if type(value) is int else _number(key, value)) <= most:
            raise _wrong(key, value, f"use {least} to {most}")
        values.append(value)
    mapping = str(keys.get("mapping") or "A").strip().upper()
    if mapping not in ("A", "B"):
        raise _wrong("mapping", keys["mapping"], "use A or B")
    values += [mapping, (0,) if keys.get("ports") is None else _ports(keys["ports"])]
    for key, usual in (("new_data", True), ("transform_precoding", False)):
        value = keys.get(key)
        values.append(usual if value is None else _flag(key, value))
    for key in ("dmrs", "uci"):
        value = keys.get(key)
        own = value is not None and _section(cell, key, json.dumps(value, default=str))
        values.append(own or getattr(cell, key))
    return Request(*values)


def _check_allocation(given: Request) -> None:
    if given.first_symbol + given.symbols > SYMBOLS:
        raise ValueError(
            f"{given.symbols} symbols from symbol {given.first_symbol} leave the slot; "
            "check first_symbol and symbols"
        )
    if given.mapping == "A" and given.first_symbol:
        raise ValueError("mapping A starts at symbol 0; change first_symbol, or use mapping B")
    if given.overhead % 6:
        raise _wrong("overhead", given.overhead, "use 0, 6, 12 or 18")
    if given.tbs % 8:
        raise _wrong("tbs", given.tbs, "give the bits of whole bytes")
    dmrs = given.dmrs
    for port in given.ports:
        if not 0 <= port < dmrs.ports:
            raise ValueError(
                f"DMRS type {dmrs.type} of length {dmrs.length} has ports 0 to {dmrs.ports - 1}, "
                f"not {port}; change ports or dmrs"
            )
        if dmrs.group_of(port) >= dmrs.cdm_groups_without_data:
            raise ValueError(
                f"port {port} is in a CDM group that carries data; raise "
                f"dmrs.cdm_groups_without_data to {dmrs.group_of(port) + 1}"
            )


def _check_precoding(given: Request) -> None:
    dmrs = given.dmrs
    if len(given.ports) > 1:
        raise ValueError("transform precoding has one layer; list one port")
    if (dmrs.type, dmrs.cdm_groups_without_data) != (1, 2):
        raise ValueError("transform precoding needs DMRS type 1 and cdm_groups_without_data 2")
    if 30**8 % given.rbs:
        raise _wrong("rbs", given.rbs, "transform precoding needs a product of 2, 3 and 5")
    if (dmrs.scrambling_id or 0) > 1007:
        raise _wrong("dmrs.scrambling_id", dmrs.scrambling_id, "transform precoding has 0 to 1007")


def _modulation(given: Request) -> tuple[int, float | None]:
    """The indices past a table's rates name only a modulation, for retransmissions."""
    rows = given.mcs_rows
    if given.mcs < len(rows):
        return rows[given.mcs]
    return max(2, rows[-1][0] - 2 * (31 - given.mcs)), None


@lru_cache(maxsize=MOST_SHAPES)
def _coding(size: int, rate: float, rv: int, tbs_lbrm: int) -> tuple[int, ...]:
    """The last fields of a Grant."""
    own = Transport(0, 0, size, rate, rv=rv, tbs_lbrm=tbs_lbrm)
    if (size + own.crc_bits) % (8 * own.code_blocks):
        raise _wrong("tbs", size, "that is no transport block size of TS 38.214 at this code rate")
    code = own.code
    if own.buffer_bits < code.message_columns * code.lifting:
        raise _wrong("tbs_lbrm", tbs_lbrm, f"that is too small for a block of {size} bits")
    sizes = own.code_blocks, own.message_bits, code.base_graph, code.lifting
    return size, *sizes, own.buffer_bits, own.buffer_start


class _Shape(NamedTuple):
    """The runs of a Grant's fields that do not depend on its slot, user, process or first block."""

    allocation: tuple[int, ...]  # from rbs to csi2_places
    scrambling_id: int
    coding: tuple[int, ...]  # from bits_per_symbol on
    request: Request  # keeps the sections alive whose identities are in its key


def _shape_of(given: Request, cell: Cell, repeated: tuple[int, int] | None) -> _Shape:
    """`repeated` has the size and the rate steps of the transport block that it repeats."""
    _check_allocation(given)
    if given.transform_precoding:
        _check_precoding(given)
    dmrs, mask = given.dmrs, given.dmrs_symbols
    places = given.places_in_block(mask)
    bits, rate = _modulation(given)
    if repeated:
        size, rate = repeated[0], repeated[1] / RATE_STEPS
    elif rate is None:
        raise ValueError(
            f"mcs {given.mcs} of table {given.mcs_table} only repeats a transport block, and "
            f"this grant repeats none; use 0 to {len(given.mcs_rows) - 1}"
        )
    else:
        usual = given.block_size(places, bits, rate)
        size = given.tbs or usual
    coding = _coding(size, rate, given.rv, given.tbs_lbrm)
    _, code_blocks, _, base_graph, lifting, _, _ = coding

    free = given.symbols - mask.bit_count()
    early = (mask & -mask).bit_length() - 1 - given.first_symbol
    code_bits = code_blocks * lifting * (22 if base_graph == 1 else 10)
    uci = uci_sizes(given.uci, 12 * given.rbs * free, 12 * given.rbs * (free - early), code_bits)
    if places * given.rbs - uci.taken < code_blocks:
        raise ValueError("the DMRS and UCI leave no room for data; add symbols, or check uci")

    precoded = given.transform_precoding
    allocation = (
        given.rbs, given.first_symbol, given.symbols,
        len(given.ports), sum(port << 4 * layer for layer, port in enumerate(given.ports)),
        mask, dmrs.type, dmrs.length, dmrs.cdm_groups_without_data,
        cell.cell_id if dmrs.scrambling_id is None else dmrs.scrambling_id,
        0 if precoded else dmrs.n_scid,
        HOPPING.index(dmrs.hopping or "none") if precoded else 0, int(precoded), cell.common_rb,
        *uci,
    )  # fmt: skip
    identity = cell.cell_id if given.scrambling_id < 0 else given.scrambling_id
    coding = bits, round(rate * RATE_STEPS), given.tbs_lbrm, *coding
    return _Shape(allocation, identity, coding, given)


class GrantResolver:
    """Takes requests in the order of their slots, and follows each user's HARQ processes."""

    def __init__(self, cell: Cell) -> None:
        self.cell, self.blocks = cell, 0
        self.users: dict[int, int] = {}  # by RNTI
        self._last: OrderedDict[tuple[int, int], Grant] = OrderedDict()  # by RNTI and process
        self._shapes: dict[tuple[Any, ...], _Shape] = {}

    def resolve(self, given: Request) -> Grant:
        """Raises ValueError for a grant that breaks a limit. It counts only after `accept`."""
        slot, rnti, first_rb, harq, rbs = given[:5]
        if first_rb + rbs > self.cell.resource_blocks:
            raise ValueError(
                f"resource blocks {first_rb} to {first_rb + rbs - 1} leave the carrier of "
                f"{self.cell.resource_blocks}; check first_rb, rbs and resource_blocks"
            )
        block, repeated, new_data = self.blocks, None, given.new_data
        last = None if new_data else self._last.get((rnti, harq))
        if last and given.tbs in (0, last.payload_bits):
            block, repeated = last.block, (last.payload_bits, last.rate_steps)
        key = given[4:-2], id(given.dmrs), id(given.uci), repeated
        if (shape := self._shapes.get(key)) is None:
            if len(self._shapes) >= MOST_SHAPES:
                self._shapes.clear()
            shape = self._shapes[key] = _shape_of(given, self.cell, repeated)
        allocation, identity, coding, _ = shape
        who = slot, rnti, self.users.get(rnti, len(self.users)), first_rb
        process = (rnti << 15) + identity, harq, given.rv, int(new_data), block
        return tuple.__new__(Grant, who + allocation + process + coding)

    def accept(self, grant: Grant) -> None:
        if grant.block == self.blocks:
            self.blocks = (self.blocks + 1) % MAX_SLOT
        process = grant.rnti, grant.harq
        self.users[grant.rnti], self._last[process] = grant.user, grant
        self._last.move_to_end(process)
        if len(self._last) > _MOST_PROCESSES:
            self._last.popitem(last=False)
