"""Samples without metadata: raw files, and NumPy and MATLAB arrays."""

from __future__ import annotations

import json
import math
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from .encoding import Encoding, encoding_of_parts
from .model import Recording, Scratch, Track


def open_raw(path: Path, encoding: Encoding, channels: int) -> Recording:
    samples, spare = divmod(path.stat().st_size, channels * encoding.sample_bytes)
    return Recording(
        path.with_suffix(""), (Track(path, encoding, channels),), samples, spare_bytes=spare
    )


def _header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype[np.generic], int]:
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
    """The shorter axis holds the antennas, unless `antennas` is the length of the other."""
    given, by_columns, dtype, offset = _header(path)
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


def open_mat(path: Path, variable: str, antennas: int | None) -> Recording:
    """Another process copies the array out: a damaged file can crash the libraries that read it."""
    scratch = Scratch(prefix="mamimo-")
    copy, script = Path(scratch.name) / "samples.npy", Path(__file__).with_name("matlab.py")
    start = f"import runpy; runpy.run_path({str(script)!r}, run_name='__main__')"
    done = subprocess.run(
        [
            sys.executable,
            "-c",
            f"import sys; sys.path[:] = {sys.path!r}; {start}",
            path,
            variable,
            copy,
        ],
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    damaged: dict[str, Any] = {"error": "this is no MATLAB file, or a damaged one; save it again."}
    answer = json.loads(done.stdout) if done.returncode == 0 else damaged
    if "error" in answer:
        raise InputError(f"{path}: {answer['error']}")
    recording = open_npy(copy, antennas, path)
    return replace(
        recording, stem=path.with_suffix(""), sample_rate=answer["rate"], scratch=(scratch,)
    )
