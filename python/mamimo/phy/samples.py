"""Samples as files store them. Integers have their real and imaginary parts on a last axis of 2."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Complex

PARTS: dict[str, type[np.number[Any]]] = {"cf32": np.float32, "ci16": np.int16, "ci8": np.int8}


def from_float(values: Complex, datatype: str, gain: float = 1.0) -> NDArray[Any]:
    """Integers reach full scale at 1 and clip there; NaN becomes 0."""
    if datatype == "cf32":
        return (values * np.float32(gain)).astype(np.complex64)
    limits = np.iinfo(PARTS[datatype])  # type: ignore[type-var]
    parts = np.stack([values.real, values.imag], axis=-1) * np.float32(gain * -limits.min)
    return np.nan_to_num(parts).round().clip(limits.min, limits.max).astype(PARTS[datatype])


def to_float(stored: NDArray[Any]) -> Complex:
    if stored.dtype.kind == "c":
        return stored
    return ((stored[..., 0] + 1j * stored[..., 1]) / -np.iinfo(stored.dtype).min).astype("c8")
