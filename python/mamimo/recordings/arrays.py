"""Samples in plain arrays: raw files, and NumPy, MATLAB and HDF5 arrays."""

from __future__ import annotations

import json
import math
import subprocess
import sys
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from .encoding import Encoding, encoding_of_parts
from .model import Recording, Scratch, Track

# An array's shape, whether it is stored by columns, its type, and its first byte.
_Header = tuple[tuple[int, ...], bool, np.dtype[Any], int]


def open_raw(path: Path, encoding: Encoding, channels: int) -> Recording:
    samples, spare = divmod(path.stat().st_size, channels * encoding.sample_bytes)
    return Recording(
        path.with_suffix(""), (Track(path, encoding, channels),), samples, spare_bytes=spare
    )


def _header(path: Path) -> _Header:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            old = np.lib.format.read_magic(file) == (1, 0)
            read = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            shape, by_columns, dtype = read(file)
            return shape, by_columns, dtype, file.tell()
        except Exception:  # NumPy raises many kinds for a damaged header
            raise InputError(f"{path}: this is no NumPy array; write it with numpy.save.") from None


def open_npy(path: Path, antennas: int | None, place: Path | None = None) -> Recording:
    return _open_array(path, _header(path), antennas, place)


def _open_array(path: Path, header: _Header, antennas: int | None, place: Path | None) -> Recording:
    """The shorter axis holds the antennas, unless `antennas` is the length of the other."""
    given, by_columns, dtype, offset = header
    in_parts = dtype.kind != "c"
    shape = given[:-1] if in_parts else given
    try:
        encoding = encoding_of_parts(dtype)
        if (
            len(shape) not in (1, 2)
            or min(shape) < 0
            or (in_parts and (given[-1] != 2 or by_columns))
        ):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{place or path}: it holds {dtype.name} of shape {given}; give complex [sample, "
            "antenna] or [antenna, sample], or their parts on a last axis of 2."
        ) from None
    if offset + math.prod(shape) * encoding.sample_bytes > path.stat().st_size:
        raise InputError(f"{place or path}: the file ends before its array does; copy it again.")
    rows, columns = (*shape, 1)[:2]
    across = columns == antennas or (rows != antennas and columns <= rows)
    channels, samples = (columns, rows) if across else (rows, columns)
    if not 1 <= channels <= MAX_ANTENNAS:
        raise InputError(
            f"{place or path}: an array of shape {given} has {channels} antennas; use 1 to "
            f"{MAX_ANTENNAS}."
        )
    tracks = [Track(path, encoding, channels, [offset])]
    if across == by_columns:
        step = samples * encoding.sample_bytes
        tracks = [Track(path, encoding, 1, [offset + m * step]) for m in range(channels)]
    return Recording(path.with_suffix(""), tuple(tracks), samples)


def open_packed(path: Path, kind: str, variable: str, antennas: int | None) -> Recording:
    """`kind` is MATLAB or HDF5. Another process finds the samples, since a damaged file can crash
    or hang the libraries that read it."""
    scratch = Scratch(prefix="mamimo-")
    copy, script = Path(scratch.name) / "samples.npy", Path(__file__).with_name("unpacking.py")
    start = f"import runpy; runpy.run_path({str(script)!r}, run_name='__main__')"
    command = [sys.executable, "-c", f"import sys; sys.path[:] = {sys.path!r}; {start}"]
    answer: dict[str, Any] = {"error": f"this is no {kind} file, or a damaged one; save it again."}
    with suppress(subprocess.SubprocessError):
        done = subprocess.run(
            [*command, str(path), variable, str(copy), str(MAX_ANTENNAS)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=20 + path.stat().st_size / 1e6,
            check=True,
        )
        answer = json.loads(done.stdout)
    if "error" in answer:
        raise InputError(f"{path}: {answer['error']}")
    if there := answer["in_place"]:
        header = tuple(there["shape"]), False, np.dtype(there["dtype"]), there["offset"]
        recording = _open_array(path, header, antennas, path)
    else:
        recording = replace(open_npy(copy, antennas, path), scratch=(scratch,))
    known = {"sample_rate": answer["rate"], "frequency": answer["frequency"]}
    return replace(recording, stem=path.with_suffix(""), **known)
