"""Pilot schemes for `waveform: ofdm`. table.py lists them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from ...base.arrays import Complex, Real
from ...base.schema import Section


@dataclass(frozen=True)
class GridShape:
    users: int
    symbols: int
    subcarriers: int
    fft_size: int
    folder: Path  # where the description lies

    def all_data(self) -> Complex:
        """A pilot array with no pilots yet."""
        return np.full((self.users, self.symbols, self.subcarriers), np.nan, np.complex64)


class Scheme(Section):
    """The keys under `pilots`. Methods raise InputError if the scheme does not fit the grid."""

    name: ClassVar[str]
    scheme: str

    def pilot_array(self, shape: GridShape) -> Complex:
        """[user, symbol, subcarrier]: NaN where the user sends data, else the value sent."""
        raise NotImplementedError

    def arrange(self, shape: GridShape) -> tuple[Complex, Real]:
        """Frame.pilots and Frame.data_gain. Override it to put pilots and data in one place."""
        array = self.pilot_array(shape)
        is_data = np.isnan(array)
        return np.where(is_data, 0, array), is_data.astype(np.float32)
