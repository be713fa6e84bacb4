"""Makes stages of NumPy functions. They fit wherever a C++ stage does, in a flowgraph too.

The functions get a frame and its grid [symbol, subcarrier, antenna], and use the types of
phy/stages.py. With a schedule they are called for each band, as a frame of its own.
An exception in one comes out of the stage as a ValueError that says where it was raised.
"""

from __future__ import annotations

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Complex
from ..errors import InputError
from ..frame import Frame
from ..native import native
from ..phy import kernels
from ..phy.kernels import Stage
from ..phy.stages import Estimate, Symbols
from .allocation import band_frame


def describe_failure(error: BaseException, within: str = "") -> str:
    """One line, with the last place in the file `within` through which the exception passed."""
    places = traceback.extract_tb(error.__traceback__)
    place = next((p for p in reversed(places) if p.filename == within), places[-1])
    what = " ".join(f"{type(error).__name__}: {error}".split())
    return f"{Path(place.filename).name}, line {place.lineno}: {what}"


def _guarded(work: Callable[..., Any]) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        try:
            return work(*arguments)
        except InputError:
            raise
        except Exception as error:
            raise InputError(describe_failure(error)) from error

    return run


def native_symbols(layout: Any, symbols: Symbols) -> Any:
    sinr = np.broadcast_to(symbols.sinr, np.shape(symbols.values))
    return native.Symbols(layout, symbols.values, sinr)


def _own(frame: Frame, band: Any, grid: Any) -> tuple[Frame, Complex]:
    own = band_frame(frame, band)
    return own, kernels.grid_array(own, grid)


def estimator(
    frame: Frame, work: Callable[[Frame, Complex, int], Estimate], max_terms: int = 1
) -> Stage:
    """work(frame, grid, slot)."""

    def run(band: Any, grid: Any) -> Any:
        return native.Estimate(*work(*_own(frame, band, grid), band.slot))

    return native.PythonEstimator(kernels.layout(frame), _guarded(run), max_terms, False)


def detector(frame: Frame, work: Callable[[Frame, Complex, Estimate], Symbols]) -> Stage:
    """work(frame, grid, estimate)."""

    def run(band: Any, grid: Any, estimate: Any) -> Any:
        arrays = Estimate(*estimate.arrays(band.layout))
        for user, (first, end) in enumerate(band.spans):
            arrays.time_weights[user, :first] = arrays.time_weights[user, end:] = 0
        return native_symbols(band.layout, work(*_own(frame, band, grid), arrays))

    return native.PythonDetector(kernels.layout(frame), _guarded(run), False)


def equalizer(frame: Frame, work: Callable[[Frame, Complex, int], Symbols]) -> Stage:
    """work(frame, grid, slot)."""

    def run(band: Any, grid: Any) -> Any:
        return native_symbols(band.layout, work(*_own(frame, band, grid), band.slot))

    return native.PythonEqualizer(kernels.layout(frame), _guarded(run), False)


# The prototypes that serve schedules see more than a band. In place of a band's frame and grid,
# these give them the whole grid, the allocation, and the native band that is wanted.


def whole_estimator(frame: Frame, work: Callable[[Complex, Any, Any], Estimate]) -> Stage:
    def run(allocation: Any, band: Any, grid: Any) -> Any:
        return native.Estimate(*work(kernels.grid_array(frame, grid), allocation, band))

    return native.PythonEstimator(kernels.layout(frame), _guarded(run), frame.symbols, True)


def _equalized(band: Any, symbols: Symbols, estimate: Estimate | None) -> Any:
    found = native_symbols(band.layout, symbols)
    return found if estimate is None else (found, native.Estimate(*estimate))


def whole_equalizer(
    frame: Frame, work: Callable[[Complex, Any, Any], tuple[Symbols, Estimate | None]]
) -> Stage:
    def run(allocation: Any, band: Any, grid: Any) -> Any:
        return _equalized(band, *work(kernels.grid_array(frame, grid), allocation, band))

    return native.PythonEqualizer(kernels.layout(frame), _guarded(run), True)


def band_detector(frame: Frame, work: Callable[[Complex, Estimate, Any], Symbols]) -> Stage:
    """work(the band's grid, its estimate, the native band)."""

    def run(band: Any, grid: Any, estimate: Any) -> Any:
        arrays = Estimate(*estimate.arrays(band.layout))
        return native_symbols(band.layout, work(_own(frame, band, grid)[1], arrays, band))

    return native.PythonDetector(kernels.layout(frame), _guarded(run), False)
