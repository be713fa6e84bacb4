"""Samples in plain arrays: raw files, and NumPy, MATLAB and HDF5 arrays."""

from __future__ import annotations

import json
import math
import subprocess
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from .encoding import Encoding, encoding_of_parts
from .layout import Axis, Layout, axes_of
from .model import Recording, scratch_file
from .strided import open_strided

# An array's shape, whether it is stored by columns, its type, and its first byte.
_Header = tuple[tuple[int, ...], bool, np.dtype[Any], int]


def open_raw(path: Path, encoding: Encoding, channels: int, layout: Layout) -> Recording:
    steps, spare = layout.in_raw(path.stat().st_size, encoding.sample_bytes, channels, path)
    recording = open_strided(path, encoding, layout.header_bytes, steps)
    return replace(recording, spare_bytes=spare, described_by="container" if layout else "options")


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


def open_npy(
    path: Path, antennas: int | None, layout: Layout, place: Path | None = None
) -> Recording:
    return _open_array(path, _header(path), antennas, layout, place or path)


def _usual_axes(shape: tuple[int, ...], antennas: int | None, place: Path) -> tuple[Axis, ...]:
    """The shorter axis holds the antennas, unless `antennas` is the length of the other."""
    rows, columns = (*shape, 1)[:2]
    across = columns == antennas or (rows != antennas and columns <= rows)
    if not 1 <= (channels := columns if across else rows) <= MAX_ANTENNAS:
        raise InputError(
            f"{place}: an array of shape {shape} has {channels} antennas; use 1 to {MAX_ANTENNAS}."
        )
    return axes_of("sample,antenna" if across else "antenna,sample")


def _open_array(
    path: Path, header: _Header, antennas: int | None, layout: Layout, place: Path
) -> Recording:
    given, by_columns, dtype, offset = header
    in_parts, named = dtype.kind != "c", any(axis.name == "iq" for axis in layout.axes)
    shape = given[:-1] if in_parts and not named else given
    try:
        encoding = encoding_of_parts(dtype)
        if (
            not (shape and (layout or len(shape) <= 2))
            or min(shape) < 0
            or (in_parts and not named and (given[-1] != 2 or by_columns))
        ):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{place}: it holds {dtype.name} of shape {given}; give complex [sample, antenna] or "
            "[antenna, sample], or their parts on a last axis of 2; or name its axes with --axes."
        ) from None
    if named and not in_parts:
        raise InputError(f"{place}: its values are complex; leave iq out of --axes.")
    item = encoding.part_bytes if named else encoding.sample_bytes
    if offset + math.prod(shape) * item > path.stat().st_size:
        raise InputError(f"{place}: the file ends before its array does; copy it again.")
    layout = layout or Layout(_usual_axes(shape, antennas, place))
    return open_strided(path, encoding, offset, layout.in_array(shape, by_columns, item, place))


def _unpacked(files: Sequence[Path], kind: str, **request: Any) -> dict[str, Any]:
    """What packed/__main__.py answers."""
    paths = [*sys.path, str(Path(__file__).parent)]
    start = (
        f"import runpy, sys; sys.path[:] = {paths!r}; runpy.run_module('packed', None, '__main__')"
    )
    answer: dict[str, Any] = {"error": f"this is no {kind} file, or a damaged one; save it again."}
    with suppress(subprocess.SubprocessError):
        done = subprocess.run(
            [sys.executable, "-c", start],
            input=json.dumps({"files": list(map(str, files)), **request}).encode(),
            capture_output=True,
            timeout=20 + sum(0.1 + file.stat().st_size / 1e6 for file in files),
            check=True,
        )
        answer = json.loads(done.stdout)
    if "error" in answer:
        raise InputError(f"{files[0]}: {answer['error']}")
    return answer


def open_packed(
    files: Sequence[Path], kind: str, variable: str, antennas: int | None, layout: Layout
) -> Recording:
    """`kind` is MATLAB or HDF5. Only Digital RF has several files, which follow each other."""
    path = files[0]
    scratch, copy = scratch_file(0, path)
    most = 0 if layout else MAX_ANTENNAS
    answer = _unpacked(files, kind, variable=variable, target=str(copy), most=most)
    if joined := answer.get("joined"):
        if layout:
            raise InputError(f"{path} says how its samples lie; leave --axes and --grid out.")
        layout = Layout(axes_of("sample,antenna"))
    if there := joined or answer["in_place"]:
        header = tuple(there["shape"]), False, np.dtype(there["dtype"]), there["offset"]
        recording = _open_array(copy if joined else path, header, antennas, layout, path)
    else:
        recording = open_npy(copy, antennas, layout, path)
    return replace(
        recording,
        stem=path.with_suffix(""),
        sample_rate=answer["rate"],
        frequency=answer["frequency"],
        breaks=tuple(map(tuple, answer.get("breaks", ()))),
        origin=answer.get("origin"),
        scratch=(scratch, *recording.scratch),
    )
