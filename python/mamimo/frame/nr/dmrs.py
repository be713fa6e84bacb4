"""The PUSCH's demodulation reference signal (TS 38.211 6.4.1.1), without frequency hopping."""

from __future__ import annotations

from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...base.arrays import Index
from ...base.schema import Section, Whole, one_of

SYMBOLS = 14
HOPPING = ("none", "group", "sequence")
# Tables 6.4.1.1.3-3 and -4, by mapping type and DMRS length: from each duration on, the symbols
# that additional positions 1, 2 and 3 add. Type B counts them from the grant's first symbol.
# fmt: off
_ADDITIONAL: dict[tuple[str, int], dict[int, list[tuple[int, ...]]]] = {
    ("A", 1): {4: [(), (), ()],
               8: [(7,), (7,), (7,)],
               10: [(9,), (6, 9), (6, 9)],
               12: [(9,), (6, 9), (5, 8, 11)],
               13: [(11,), (7, 11), (5, 8, 11)]},
    ("A", 2): {4: [()], 10: [(8,)], 13: [(10,)]},
    ("B", 1): {1: [(), (), ()],
               5: [(4,), (4,), (4,)],
               8: [(6,), (3, 6), (3, 6)],
               10: [(8,), (4, 8), (3, 6, 9)],
               12: [(10,), (5, 10), (3, 6, 9)]},
    ("B", 2): {5: [()], 8: [(5,)], 10: [(7,)], 12: [(9,)]},
}
# fmt: on


@lru_cache(maxsize=1024)
def _symbol_mask(
    mapping: str,
    first: int,
    count: int,
    length: int,
    additional_position: int,
    type_a_position: int,
) -> int:
    if mapping == "A" and additional_position == 3 and type_a_position == 3:
        raise ValueError("additional_position 3 needs type_a_position 2; change one of them")
    rows = _ADDITIONAL[mapping, length]
    origin, front = (0, type_a_position) if mapping == "A" else (first, 0)
    if count < (least := max(min(rows), front + length)):
        raise ValueError(
            f"mapping {mapping} with this DMRS needs {least} symbols or more, and the grant "
            f"has {count}; change symbols, mapping or dmrs"
        )
    row = rows[max(duration for duration in rows if duration <= count)]
    starts = (front, *(row[additional_position - 1] if additional_position else ()))
    return sum(((1 << length) - 1) << origin + start for start in starts)


class Dmrs(Section):
    type: Whole = Field(1, ge=1, le=2)
    length: Whole = Field(1, ge=1, le=2)
    additional_position: Whole = Field(1, ge=0, le=3)
    type_a_position: Whole = Field(2, ge=2, le=3)
    cdm_groups_without_data: Whole = Field(2, ge=1, le=3)
    scrambling_id: Whole | None = Field(None, ge=0, le=65535)
    n_scid: Whole = Field(0, ge=0, le=1)
    hopping: Annotated[str, BeforeValidator(one_of(*HOPPING))] | None = None

    @property
    def groups(self) -> int:
        return self.type + 1

    @property
    def ports(self) -> int:
        return 2 * self.groups * self.length

    def group_of(self, port: int) -> int:
        return port // 2 % self.groups

    def symbol_mask(self, mapping: str, first: int, count: int) -> int:
        """Bit l is set if symbol l of the slot carries DMRS. Raises ValueError if none fits."""
        settings = self.length, self.additional_position, self.type_a_position
        return _symbol_mask(mapping, first, count, *settings)

    @model_validator(mode="after")
    def _legal(self) -> Dmrs:
        if self.length == 2 and self.additional_position > 1:
            raise ValueError("length 2 has no additional_position above 1; use 0 or 1")
        if self.cdm_groups_without_data > self.groups:
            raise ValueError("type 1 has two CDM groups; set cdm_groups_without_data to 1 or 2")
        return self


def comb(kind: int, group: int, rbs: int) -> Index:
    """The subcarriers of a CDM group of DMRS type `kind`, in the order of their sequence."""
    every = np.arange(12 * rbs)
    return every[(every % 2 if kind == 1 else every % 6 // 2) == group]
