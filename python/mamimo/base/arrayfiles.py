"""Reads numeric arrays from NumPy, MATLAB and HDF5 files, a part at a time where they allow it."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from .arrays import Complex

MAX_LOADED_BYTES = 1 << 31  # for the formats that must be read whole


def stamp_of(path: Path) -> tuple[int, int]:
    """Changes when the file does."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        raise InputError(f"{path}: no such file; check the path.") from None
    if not path.is_file():
        raise InputError(f"{path} is not a file; name a .npy, .npz, .mat or HDF5 file.")
    return status.st_size, status.st_mtime_ns


def _is_numeric(array: Any) -> bool:
    dtype = getattr(array, "dtype", None)
    return dtype is not None and (dtype.kind in "iufc" or dtype.names == ("real", "imag"))


def _check_size(path: Path, size: int) -> None:
    if size > MAX_LOADED_BYTES:
        raise InputError(f"{path} holds over 2 GiB; save it as .npy, HDF5 or MATLAB's -v7.3.")


@lru_cache(maxsize=2)
def _loaded(path: Path, stamp: tuple[int, int], head: bytes) -> Mapping[str, Any]:
    if head.startswith(b"\x93NUMPY"):
        return {"": np.load(path, mmap_mode="r")}
    if head.startswith(b"PK"):
        with np.load(path) as archive:
            _check_size(path, sum(entry.file_size for entry in archive.zip.infolist()))
            return dict(archive)
    import scipy.io

    _check_size(path, 16 * sum(int(np.prod(shape)) for _, shape, _ in scipy.io.whosmat(path)))
    return dict(scipy.io.loadmat(path))


@contextmanager
def _arrays(path: Path, stamp: tuple[int, int], head: bytes) -> Iterator[Mapping[str, Any]]:
    try:
        if not head.startswith((b"\x89HDF", b"MATLAB 7.3")):
            yield _loaded(path, stamp, head)
            return
        import h5py

        with h5py.File(path, "r") as file:
            found: dict[str, Any] = {}
            file.visititems(found.__setitem__)
            yield found
    except InputError:
        raise
    except ImportError:
        raise InputError(f"{path}: HDF5 files need h5py; run `pip install h5py`.") from None
    except Exception:  # the readers raise many kinds for a damaged file
        raise InputError(
            f"{path} is damaged, or not a .npy, .npz, .mat or HDF5 file of numbers; save it again."
        ) from None


class StoredArray:
    """One array of a file, with its axes in the order that the program which wrote it shows."""

    def __init__(self, path: Path, variable: str | None, *beside: str | None) -> None:
        """With no `variable`, it is the file's only array, not counting those `beside`."""
        stamp = stamp_of(path)
        with path.open("rb") as file:
            head = file.read(10)
        self._source, self.is_matlab = (path, stamp, head), head.startswith(b"MATLAB")
        self._reversed = head == b"MATLAB 7.3"
        with _arrays(*self._source) as arrays:
            names = [name for name, array in arrays.items() if _is_numeric(array)]
            known = [name.strip("/") for name in beside if name]
            others = [name for name in names if name not in known and arrays[name].size > 1]
            if not others:
                raise InputError(f"{path} holds no array of numbers; save one, outside any struct.")
            if variable is None and len(others) > 1:
                choices = ", ".join(others[:20])
                raise InputError(f"{path} holds several arrays; set variable to one of {choices}.")
            self._name = others[0] if variable is None else variable.strip("/")
            if self._name not in names:
                fix = "a .npy file has no names." if names == [""] else suggest(self._name, names)
                raise InputError(f"{path} has no numeric array {variable}; {fix}")
            self.shape: tuple[int, ...] = arrays[self._name].shape[:: -1 if self._reversed else 1]

    def read(self, index: tuple[slice, ...] | None = None) -> Complex:
        """`index` has a slice for each axis. By default the whole array is read."""
        with _arrays(*self._source) as arrays:
            part = np.asarray(arrays[self._name][(index or ())[:: -1 if self._reversed else 1]])
        part = part["real"] + 1j * part["imag"] if part.dtype.names else part
        return part.T if self._reversed else part
