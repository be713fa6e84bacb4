"""Data sets: named arrays with one row for each frame, in an HDF5 file or in memory."""

from __future__ import annotations

import json
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .. import __version__
from ..errors import InputError
from ..frame import Frame

FORMAT_VERSION = 1
_SMALL_CHUNK, _INDEX_CACHE = 1 << 14, 1 << 17  # bytes

Row = Mapping[str, NDArray[Any]]  # one frame's arrays


class Kind(NamedTuple):
    axes: tuple[str, ...]  # after `frame`
    missing: Any = 0  # stands where a frame or a block has no value


_GRID = "user", "symbol", "subcarrier"
KINDS = {
    "slot": Kind((), -1),
    "grid": Kind(("symbol", "subcarrier", "antenna")),
    "channel": Kind(("symbol", "subcarrier", "antenna", "user")),
    "noise": Kind(()),
    "symbols": Kind(_GRID),
    "sinr": Kind(_GRID),
    "llrs": Kind((*_GRID, "bit")),
    "bits": Kind((*_GRID, "bit"), -1),
    "payload": Kind(("block", "byte")),
    "payload_bits": Kind(("block",)),
    "block_user": Kind(("block",), -1),
    "crc": Kind(("block",), -1),
}
_GROWING = ("frame", "block", "byte")


class Store(Protocol):
    def put(self, number: int, row: Row) -> None:
        """Any thread may call it, with the frames in any order."""


class Arrays(dict[str, NDArray[Any]]):
    """A data set in memory. `axes[name]` names an array's axes, and `frame` describes its frames.

    `summary` is what `receive --json` prints, if a recording was received.
    """

    def __init__(self, frame: Frame) -> None:
        self.frame, self.summary = frame, dict[str, Any]()

    @property
    def axes(self) -> dict[str, tuple[str, ...]]:
        return {name: ("frame", *KINDS[name].axes) for name in self}


class MemoryStore:
    frame: Frame  # whoever fills it sets this

    def __init__(self) -> None:
        self._rows: dict[int, dict[str, NDArray[Any]]] = {}

    def put(self, number: int, row: Row) -> None:
        self._rows[number] = dict(row)

    def take(self, frame: Frame, frames: int) -> Arrays:
        found, frames = Arrays(frame), max(frames, max(self._rows, default=-1) + 1)
        for name, kind in KINDS.items():
            if parts := {n: row.pop(name) for n, row in self._rows.items() if name in row}:
                sizes = map(max, zip(*(part.shape for part in parts.values()), strict=True))
                found[name] = np.full((frames, *sizes), kind.missing, parts[min(parts)].dtype)
                for number, part in parts.items():
                    found[name][(number, *map(slice, part.shape))] = part
        return found


class FileStore:
    """Writes each frame as it comes, so that its memory does not grow."""

    def __init__(self, path: Path, frame: Frame, **notes: Any) -> None:
        import h5py

        self._path, self._lock, self._sets = path, threading.Lock(), dict[str, Any]()
        with self._writing():
            self._file = h5py.File(path, "w")
            # HDF5 would otherwise keep the index of every chunk that it has written.
            cache = self._file.id.get_mdc_config()
            cache.set_initial_size = True
            cache.initial_size = cache.min_size = cache.max_size = _INDEX_CACHE
            self._file.id.set_mdc_config(cache)
            self._file.attrs.update(
                format_version=FORMAT_VERSION,
                software=f"gr-mamimo {__version__}",
                frame=json.dumps(
                    frame.description | {"sample_rate": frame.sample_rate}, default=str
                ),
                **notes,
            )

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except (OSError, RuntimeError) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"{self._path} cannot be written ({cause}); check the folder and its free space, "
                "and that no other program has the file open."
            ) from None

    def _create(self, name: str, part: NDArray[Any]) -> Any:
        axes = "frame", *KINDS[name].axes
        made = self._file.create_dataset(
            name,
            (0, *part.shape),
            part.dtype,
            maxshape=[
                None if a in _GROWING else n for a, n in zip(axes, (0, *part.shape), strict=True)
            ],
            chunks=(max(1, _SMALL_CHUNK // part.nbytes), *part.shape),
            # Early versions of h5py take no fill value for complex numbers.
            fillvalue=KINDS[name].missing or None,
        )
        made.attrs["axes"] = ",".join(axes)
        for dimension, axis in zip(made.dims, axes, strict=True):
            dimension.label = axis
        return made

    def put(self, number: int, row: Row) -> None:
        with self._writing():
            for name, part in row.items():
                if name not in self._sets:
                    self._sets[name] = self._create(name, part)
                own = self._sets[name]
                own.resize(tuple(map(max, own.shape, (number + 1, *part.shape))))
                own[(number, *map(slice, part.shape))] = part

    def has(self, name: str) -> bool:
        return name in self._sets

    def close(self, frames: int = 0) -> None:
        """Every array gets at least so many rows, since idle frames write none."""
        with self._writing():
            frames = max([frames, *map(len, self._sets.values())])
            for own in self._sets.values():
                own.resize(frames, axis=0)
            self._file.close()
