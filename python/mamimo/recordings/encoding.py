"""The ways in which files store a complex sample: SigMF's datatypes, and their other names."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

_TYPES = ("cf32", "cf64", "ci8", "ci16", "ci32", "cu8", "cu16", "cu32")
_OTHER_NAMES = {
    **{"fc32": "cf32", "cfile": "cf32", "complex64": "cf32", "fc64": "cf64", "complex128": "cf64"},
    **{f"{start}{bits}": f"ci{bits}" for start in ("sc", "cs") for bits in (8, 16, 32)},
}


@dataclass(frozen=True)
class Encoding:
    kind: str  # f, i or u
    part_bytes: int
    big_endian: bool = False

    @property
    def sample_bytes(self) -> int:
        return 2 * self.part_bytes

    @property
    def name(self) -> str:
        return f"c{self.kind}{8 * self.part_bytes}{'_be' * self.big_endian}"

    @property
    def dtype(self) -> np.dtype[Any]:
        """Of a part."""
        return np.dtype(f"{'>' if self.big_endian else '<'}{self.kind}{self.part_bytes}")

    @property
    def datatype(self) -> str:
        """What its samples are in a stream. Short integers stay integers."""
        return {1: "ci8", 2: "ci16"}.get(self.part_bytes, "cf32")


def encoding_of(name: Any) -> Encoding:
    """Little-endian unless the name ends in `_be`. Raises ValueError with the fix."""
    match = re.fullmatch(r"(\w+?)(?:[\s_-]?([lb])e)?", str(name).strip().lower())
    base, order = ("cfile", "l") if name == "cfile" else match.groups() if match else ("", "")
    base = _OTHER_NAMES.get(base, base)
    if re.fullmatch(r"r[fiu]\d+", base):
        raise ValueError("those are real samples; convert them to complex baseband")
    if base not in _TYPES:
        raise ValueError(f"use one of {', '.join(_TYPES)}, with _be for big-endian")
    size = int(base[2:]) // 8
    return Encoding(base[1], size, order == "b" and size > 1)


def encoding_of_parts(dtype: np.dtype[Any]) -> Encoding:
    """For an array of complex values, or of their parts."""
    kind, bits = (
        ("f", 4 * dtype.itemsize) if dtype.kind == "c" else (dtype.kind, 8 * dtype.itemsize)
    )
    return encoding_of(f"c{kind}{bits}_{'be' if dtype.str[0] == '>' else 'le'}")
