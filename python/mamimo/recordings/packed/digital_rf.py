"""One channel of Digital RF: files that follow each other in time. Subchannels are antennas."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from . import CHUNK_VALUES, Refusal, check_stored, is_own_array, join_pieces, open_hdf5, positive

_LEAST_FILL = 64  # samples in a row; fewer at the lowest integer may be a converter that clips


def is_one(root: Any) -> bool:
    return all(is_own_array(root.get(name)) for name in ("rf_data", "rf_data_index"))


def _parts(values: Any) -> Any:
    """[sample, antenna, 2]."""
    values = values.reshape(len(values), -1)
    if values.dtype.kind == "c":
        return np.stack([values.real, values.imag], -1)
    if values.dtype.names != ("r", "i"):
        raise Refusal("it holds real samples; convert them to complex baseband.")
    return np.stack([values["r"], values["i"]], -1)


def _written(parts: Any) -> Iterator[tuple[int, int]]:
    """The runs between the fill values, which are NaN, or the lowest value of an integer type."""
    floats = parts.dtype.kind == "f"
    filled = (np.isnan(parts) if floats else parts == np.iinfo(parts.dtype).min).all(axis=(1, 2))
    edges = np.flatnonzero(np.diff(np.r_[False, filled, False])).reshape(-1, 2)
    at_end = (edges[:, 0] == 0) | (edges[:, 1] == len(parts))
    lengths = edges[:, 1] - edges[:, 0]
    gaps = edges[floats | (lengths >= _LEAST_FILL) | (at_end & (lengths * parts.shape[1] > 3))]
    runs = np.r_[0, gaps.ravel(), len(parts)].reshape(-1, 2).tolist()
    return ((first, end) for first, end in runs if end > first)


def _pieces(files: list[str]) -> Iterator[tuple[int, Any]]:
    for path in files:
        try:
            root = open_hdf5(path)
            data, index = root["rf_data"], root["rf_data_index"]
        except (OSError, KeyError):
            raise Refusal(f"{path} is damaged; move it away to read the others.") from None
        with root:
            if not is_one(root):
                raise Refusal(f"{path} keeps its samples in other files; save it again.")
            check_stored(data.size * data.dtype.itemsize + 8 * index.size, path)
            # Each row holds a stretch's number on the radio's clock, and its place in the file.
            rows, step = index[()].tolist(), max(1, CHUNK_VALUES * len(data) // max(1, data.size))
            ends = [row[1] for row in rows[1:]] + [len(data)]
            for (time, start), end in zip(rows, ends, strict=True):
                if not 0 <= start <= end <= len(data):
                    raise Refusal(f"the index of {path} is damaged; move that file away.")
                for at in range(start, end, step):
                    parts = _parts(data[at : min(end, at + step)])
                    for first, last in _written(parts):
                        yield time + at - start + first, parts[first:last]


def _frequency(file: str) -> float | None:
    """As the GNU Radio sink and thor.py keep it, in the channel's metadata folder."""
    for path in sorted(Path(file).resolve().parents[1].glob("metadata/*/metadata@*.h5"))[:1]:
        with suppress(OSError, KeyError, ValueError), open_hdf5(str(path)) as root:
            return positive(root[min(root, key=int)]["center_frequencies"][()])
    return None


def unpack(files: list[str], target: str) -> dict[str, Any]:
    about = open_hdf5(files[0])["rf_data"].attrs
    over, under = (positive(about.get(f"sample_rate_{n}")) for n in ("numerator", "denominator"))
    rate = over / under if over and under else positive(about.get("samples_per_second"))
    return join_pieces(_pieces(files), target) | {"rate": rate, "frequency": _frequency(files[0])}
