"""The sliding equalizer's pilots: Zadoff-Chu sequences on a few reference subcarriers."""

from __future__ import annotations

from typing import Annotated, ClassVar

from pydantic import BeforeValidator, Field

from ...base.arrays import Complex
from ...base.schema import Whole, listed
from ...errors import InputError
from . import GridShape, Scheme
from .orthogonal import zadoff_chu_book


class Reference(Scheme):
    """The first `length` symbols of the given `subcarriers`, or of `count` evenly spread ones."""

    name: ClassVar[str] = "reference"
    count: Whole | None = Field(None, ge=1)
    subcarriers: Annotated[list[Whole], BeforeValidator(listed), Field(min_length=1)] | None = None
    length: Whole | None = Field(None, ge=1)

    def pilot_array(self, shape: GridShape) -> Complex:
        length, count = self.length or shape.users, self.count or 1
        if not shape.users <= length <= shape.symbols:
            raise InputError(
                f"{length} pilot symbols must be at least as many as the {shape.users} users and "
                f"fit the {shape.symbols} symbols of the frame; change length or symbols."
            )
        if self.count and self.subcarriers:
            raise InputError("count and subcarriers both place the pilots; keep one.")
        if count > shape.subcarriers:
            raise InputError(f"count is {count}; use at most the {shape.subcarriers} subcarriers.")
        spread = [(2 * i + 1) * shape.subcarriers // (2 * count) for i in range(count)]
        chosen = self.subcarriers or spread
        if min(chosen) < 0 or max(chosen) >= shape.subcarriers or len(set(chosen)) < len(chosen):
            raise InputError(
                f"subcarriers must be different numbers from 0 to {shape.subcarriers - 1}."
            )
        array = shape.all_data()
        array[:, :length, chosen] = zadoff_chu_book(shape.users, length)[:, :, None]
        return array
