"""Finds the samples in MATLAB and HDF5 files. It runs as a process of its own, since a damaged file
can crash or hang the libraries that read it, and so imports nothing from the rest of the package.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable
from typing import Any

import numpy as np

MAX_EXPANSION = 1024  # of a file's size; zlib reaches no more
CHUNK_VALUES = 1 << 22


class Refusal(Exception):
    """Its text names the cause and the fix."""


def open_hdf5(path: str) -> Any:
    try:
        import h5py
    except ImportError:
        raise Refusal("HDF5 and MATLAB 7.3 files need h5py; run `pip install h5py`.") from None
    return h5py.File(path, "r")


def is_own_array(item: Any) -> bool:
    """Whether an HDF5 object is a dataset whose values lie in its own file."""
    return getattr(item, "shape", None) is not None and not (item.external or item.is_virtual)


def check_stored(size: int, path: str) -> None:
    if size > MAX_EXPANSION * os.path.getsize(path):
        raise Refusal(f"it claims {size / 1e9:.3g} GB of samples that it lacks; save it again.")


def check_room(size: int, target: str) -> None:
    if size > shutil.disk_usage(os.path.dirname(target)).free:
        raise Refusal("there is no room for a copy; set TMPDIR to a folder that has it.")


def positive(value: Any) -> float | None:
    """The first number of an attribute, if that is finite and above 0."""
    try:
        number = float(np.ravel(value)[0])
    except (ValueError, TypeError, IndexError):
        return None
    return number if 0 < number < np.inf else None


def join_pieces(pieces: Iterable[tuple[int, Any]], target: str) -> dict[str, Any]:
    """Writes pieces, each its time in samples and its parts [sample, antenna, 2], back to back."""
    breaks: list[tuple[int, int | None]] = []
    count, due, origin, first = 0, 0, 0, None
    with open(target, "wb") as file:
        for time, parts in pieces:
            if first is None:
                origin, due, first = time, time, parts
            if (parts.dtype, parts.shape[1]) != (first.dtype, first.shape[1]):
                raise Refusal("its files differ in their datatype or channels; keep one kind.")
            if time != due:
                breaks.append((count, time - due if 0 < time - due < 1 << 62 else None))
            check_room(parts.nbytes, target)
            file.write(parts.tobytes())
            count, due = count + len(parts), time + len(parts)
    if first is None:
        raise Refusal("no samples were written to it; record again.")
    array = {"offset": 0, "shape": [count, first.shape[1], 2], "dtype": first.dtype.str}
    return {"joined": array, "breaks": breaks, "origin": origin}
