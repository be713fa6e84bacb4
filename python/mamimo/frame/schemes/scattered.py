"""EM-SP's pilots: each user has a few random subcarriers of one symbol to itself."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from pydantic import Field

from ...base.arrays import Complex
from ...base.schema import Whole
from ...errors import InputError
from ..nr.gold import gold_qpsk
from . import GridShape, Scheme


class Scattered(Scheme):
    name: ClassVar[str] = "scattered"
    count: Whole = Field(16, ge=1)
    at: Whole = Field(0, ge=0)
    seed: Whole = Field(0, ge=0, lt=1 << 32)

    def pilot_array(self, shape: GridShape) -> Complex:
        if self.count * shape.users > shape.subcarriers:
            raise InputError(
                f"{self.count} pilots for each of {shape.users} users do not fit "
                f"{shape.subcarriers} subcarriers; lower count."
            )
        if self.at >= shape.symbols:
            raise InputError(f"at is {self.at}; use a symbol from 0 to {shape.symbols - 1}.")
        # NumPy keeps this older generator's numbers the same in every release.
        order = np.random.RandomState(self.seed).permutation(shape.subcarriers)
        chosen, array = order[: self.count * shape.users], shape.all_data()
        array[:, self.at, chosen] = 0
        array[np.arange(len(chosen)) % shape.users, self.at, chosen] = gold_qpsk(1, len(chosen))
        return array
