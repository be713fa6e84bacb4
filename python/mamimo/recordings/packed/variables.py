"""Samples in the arrays of any MATLAB or HDF5 file. netCDF-4 files are HDF5 files."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from . import CHUNK_VALUES, Refusal, check_room, check_stored, is_own_array, positive

_RATE = r"fs|rate|(rx)?samp(le|ling)?(rate|freq(uency)?)|samplespersecond"
_FREQUENCY = r"fc|inputcenter|(rx|rf)?(cent(er|re)|carrier)?freq(uency|uencies)?"
_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_INTERVAL = r"xdelta"  # Keysight's 89600 VSA
_MAX_OBJECTS = 4096


def _variables(path: str, root: Any) -> dict[str, Any]:
    """Arrays, or HDF5 datasets, which stay on the disk."""
    if root is None:
        from scipy.io import loadmat

        return {k: v for k, v in loadmat(path).items() if isinstance(v, np.ndarray)}
    found: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if len(found) > _MAX_OBJECTS:
            raise Refusal(f"it has over {_MAX_OBJECTS} datasets; save the samples on their own.")
        # Not netCDF's axes, MATLAB's references, or what lies in other files.
        if is_own_array(item) and name[:1] != "#" and not item.is_scale:
            found[name] = item

    root.visititems(visit)
    return found


class _Array:
    """Complex values that are stored as such, as fields, on an axis of two, or as two arrays."""

    def __init__(self, real: Any, imag: Any = None, axis: int | None = None) -> None:
        self.stored, self._imag, self._axis = real, imag, axis
        self.shape = tuple(n for i, n in enumerate(real.shape) if i != axis)
        self.part = real.dtype[0] if real.dtype.names else np.empty(0, real.dtype).real.dtype
        fields = [name.lower() for name in real.dtype.names or ()]
        self._fields = (
            real.dtype.names and real.dtype.names[:: 1 if tuple(fields) in _PARTS else -1]
        )

    def parts(self, where: tuple[slice, ...]) -> Any:
        """[..., 2]."""
        if self._axis is not None:
            return np.moveaxis(
                self.stored[(slice(None),) * (self._axis == 0) + where], self._axis, -1
            )
        values = self.stored[where]
        if self._fields:
            return np.stack([values[name] for name in self._fields], -1)
        pair = (values.real, values.imag) if self._imag is None else (values, self._imag[where])
        return np.stack(pair, -1)

    def offset(self) -> int | None:
        """In the file, if the values lie there as a .npy file would hold them."""
        dtype = self.stored.dtype
        packed = not dtype.names or (
            self._fields == dtype.names
            and dtype[0] == dtype[1]
            and (dtype.fields[dtype.names[1]][1], dtype.itemsize)
            == (dtype[0].itemsize, 2 * dtype[0].itemsize)
        )
        if self._imag is not None or self._axis == 0 or not packed or not self.is_usual:
            return None
        return self.stored.id.get_offset() if hasattr(self.stored, "id") else None

    @property
    def is_usual(self) -> bool:
        return self.part.itemsize in ((4, 8) if self.part.kind == "f" else (1, 2, 4))


def _is_complex(values: Any) -> bool:
    names = tuple(name.lower() for name in values.dtype.names or ())
    paired = (names in _PARTS or names[::-1] in _PARTS) and values.dtype[0].kind in "fiu"
    return bool(values.dtype.kind == "c" or paired)


def _partner(name: str, variables: dict[str, Any]) -> Any:
    """The array that holds the imaginary parts of the one with this name."""
    lowered = {key.lower(): values for key, values in variables.items()}
    for real, imag in _PARTS:
        other = re.sub(rf"(?<![a-z]){real}(?![a-z])(?=[^/]*$)", imag, name.lower())
        if (
            other != name.lower()
            and getattr(lowered.get(other), "shape", 0) == variables[name].shape
        ):
            return lowered[other] if lowered[other].dtype.kind in "fiu" else None
    return None


def _arrays(variables: dict[str, Any]) -> dict[str, _Array]:
    """The complex ones; without any, the real ones that can hold parts."""
    large = {name: values for name, values in variables.items() if values.size > 1}
    found = {name: _Array(values) for name, values in large.items() if _is_complex(values)}
    real = {} if found else {k: v for k, v in large.items() if v.dtype.kind in "fiu"}
    found |= {
        k: _Array(v, other) for k, v in real.items() if (other := _partner(k, real)) is not None
    }
    for name, values in () if found else real.items():
        if (
            hasattr(values, "id")
            and len(values.shape) > 1
            and 2 in (values.shape[0], values.shape[-1])
        ):
            found[name] = _Array(values, axis=len(values.shape) - 1 if values.shape[-1] == 2 else 0)
    return found


def _chosen(arrays: dict[str, _Array], name: str) -> list[_Array]:
    """One array, or those of equal length whose names differ only in an antenna's number."""
    if not arrays:
        raise Refusal("it holds no complex array; save the samples as [sample, antenna].")
    if name in arrays or (not name and len(arrays) == 1):
        return [arrays[name or next(iter(arrays))]]
    names = [key for key in arrays if not name or key.startswith(f"{name}/")]
    kinds = {(re.sub(r"\d+", "", key), arrays[key].shape, arrays[key].part) for key in names}
    if len(kinds) != 1 or sum(n != 1 for n in arrays[names[0]].shape) != 1:
        raise Refusal(f"its complex arrays are {list(arrays)[:20]}; choose one as FILE:NAME.")
    names.sort(key=lambda key: [int(number) for number in re.findall(r"\d{1,18}", key)])
    return [arrays[key] for key in names]


def _numbers(variables: dict[str, Any], stored: Any) -> Iterator[tuple[str, Any]]:
    """The attributes from the samples up to the root, and then the lone values."""
    while hasattr(stored, "attrs"):
        yield from ((name, lambda n=name, s=stored: s.attrs[n]) for name in stored.attrs)
        stored = None if stored.name == "/" else stored.parent
    for name, values in variables.items():
        if values.size == 1:
            yield name.rsplit("/")[-1], lambda v=values: v[()]


def _number(pattern: str, variables: dict[str, Any], stored: Any) -> float | None:
    for name, read in _numbers(variables, stored):
        if re.fullmatch(rf"(core)?({pattern})(hz)?", re.sub(r"[^a-z]", "", name.lower())):
            with suppress(OSError, TypeError):
                if value := positive(read()):
                    return value
    return None


def _shape(arrays: list[_Array], path: str, most: int) -> tuple[int, ...]:
    shape = tuple(n for n in (len(arrays), *arrays[0].shape) if n != 1) or (1,)
    if not most:
        shape = (len(arrays), *arrays[0].shape)[len(arrays) == 1 :]
    elif len(shape) > 2 or (len(shape) == 2 and min(shape) > most):
        raise Refusal(
            f"its samples have the shape {shape}; give [sample, antenna] or [antenna, sample], "
            f"with 1 to {most} antennas, or name its axes with --axes."
        )
    if hasattr(arrays[0].stored, "id"):
        check_stored(2 * arrays[0].part.itemsize * math.prod(shape), path)
    return shape


def _copy(arrays: list[_Array], shape: tuple[int, ...], target: str) -> None:
    first = arrays[0]
    part = first.part if first.is_usual and first.part.itemsize < 8 else np.dtype("f4")
    check_room(2 * part.itemsize * math.prod(shape), target)
    copies = np.lib.format.open_memmap(target, "w+", part, (*shape, 2))
    axis = int(np.argmax(first.shape))
    step = max(1, CHUNK_VALUES * first.shape[axis] // math.prod(first.shape))
    for array, copy in zip(arrays, copies.reshape(len(arrays), *first.shape, 2), strict=True):
        for start in range(0, first.shape[axis], step):
            where = (*[slice(None)] * axis, slice(start, start + step))
            copy[where] = array.parts(where)


def unpack(path: str, root: Any, name: str, target: str, most: int) -> dict[str, Any]:
    """`root` is None for MATLAB before 7.3. With 0 for the `most` antennas, any shape will do."""
    variables = _variables(path, root)
    arrays = _chosen(_arrays(variables), name.strip("/"))
    shape, first = _shape(arrays, path, most), arrays[0]
    offset = first.offset() if len(arrays) == 1 else None
    if offset is None:
        _copy(arrays, shape, target)
    interval = _number(_INTERVAL, variables, first.stored)
    # The reciprocal of a rounded interval is not quite the rate.
    rate = positive(float(f"{1 / interval:.12g}")) if interval else None
    return {
        "rate": _number(_RATE, variables, first.stored) or rate,
        "frequency": _number(_FREQUENCY, variables, first.stored),
        "in_place": offset and {"offset": offset, "shape": [*shape, 2], "dtype": first.part.str},
    }
