"""A script: `MAT-FILE VARIABLE NPY-FILE` copies the samples out; prints the rate or an error."""

from __future__ import annotations

import json
import math
import os
import shutil
import sys
from typing import Any

import numpy as np

_RATE_NAMES = ("fs", "samplerate", "samprate")
_CHUNK_VALUES = 1 << 22


class _Refusal(Exception):
    pass


def _variables(path: str) -> dict[str, Any]:
    """Arrays, or for version 7.3 HDF5 datasets, which stay on the disk."""
    with open(path, "rb") as file:
        start = file.read(520)
    if b"\x89HDF" not in (start[:4], start[512:516]):
        from scipy.io import loadmat

        return {k: v for k, v in loadmat(path).items() if isinstance(v, np.ndarray)}
    try:
        import h5py
    except ImportError:
        raise _Refusal("version 7.3 needs h5py; install it, or save with -v7.") from None
    return {k: v for k, v in h5py.File(path).items() if isinstance(v, h5py.Dataset)}


def _is_complex(values: Any) -> bool:
    return bool(values.dtype.kind == "c" or values.dtype.names == ("real", "imag"))


def _rate(variables: dict[str, Any]) -> float | None:
    for name, values in variables.items():
        named = name.lower().replace("_", "") in _RATE_NAMES
        if named and values.size == 1 and values.dtype.kind in "fiu":
            rate = float(np.asarray(values).item())
            return rate if 0 < rate < math.inf else None
    return None


def _copy(values: Any, target: str) -> None:
    shape = tuple(length for length in values.shape if length != 1)
    if 8 * values.size > shutil.disk_usage(os.path.dirname(target)).free:
        raise _Refusal("there is no room for a copy; set TMPDIR to a folder that has it.")
    copy = np.lib.format.open_memmap(target, "w+", np.complex64, shape).reshape(values.shape)
    axis = int(np.argmax(values.shape))
    step = max(1, _CHUNK_VALUES * values.shape[axis] // values.size)
    for first in range(0, values.shape[axis], step):
        where = (*[slice(None)] * axis, slice(first, first + step))
        part = values[where]
        copy[where] = part["real"] + 1j * part["imag"] if part.dtype.names else part


def main(path: str, name: str, target: str) -> dict[str, Any]:
    try:
        variables = _variables(path)
        names = [k for k, values in variables.items() if _is_complex(values) and values.size > 1]
        if not names:
            raise _Refusal("it holds no complex array; save the samples as [sample, antenna].")
        if name not in names and (name or len(names) > 1):
            raise _Refusal(f"its complex arrays are {names}; choose one as FILE.mat:NAME.")
        _copy(variables[name or names[0]], target)
    except _Refusal as refusal:
        return {"error": str(refusal)}
    return {"rate": _rate(variables)}


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
