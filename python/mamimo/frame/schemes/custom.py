"""Pilots from the user's own array."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ...base.arrays import Complex
from ...errors import InputError
from . import GridShape, Scheme


class Custom(Scheme):
    name: ClassVar[str] = "custom"
    file: str

    def pilot_array(self, shape: GridShape) -> Complex:
        path = shape.folder / self.file.strip().replace("\\", "/")
        try:
            array = np.lib.format.open_memmap(path, mode="r")
        except FileNotFoundError:
            raise InputError(f"{path} does not exist; put it beside the description.") from None
        except Exception:  # NumPy raises many kinds for a damaged header
            raise InputError(f"{path} is not an array; write it with numpy.save.") from None
        wanted = (shape.users, shape.symbols, shape.subcarriers)
        if array.shape != wanted or array.dtype.kind not in "fc":
            raise InputError(
                f"{path} holds {array.dtype} of shape {array.shape}; the description needs "
                f"complex values of shape {wanted}, as [user, symbol, subcarrier]."
            )
        if (np.abs(array[~np.isnan(array)]) > 1e6).any():
            raise InputError(f"{path} holds huge or infinite values; mark the data with NaN.")
        # The checked description must find the file from any working folder.
        self.file = str(path.resolve())
        return np.array(array, np.complex64)
