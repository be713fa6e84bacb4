"""Makes stages of NumPy functions. They fit wherever a C++ stage does, in a flowgraph too.

The functions get a grid [symbol, subcarrier, antenna] and use the types of phy/stages.py.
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


def native_estimate(estimate: Estimate | Any) -> Any:
    return native.Estimate(*estimate) if isinstance(estimate, Estimate) else estimate


def native_symbols(frame: Frame, symbols: Symbols | Any) -> Any:
    if not isinstance(symbols, Symbols):
        return symbols
    sinr = np.broadcast_to(symbols.sinr, np.shape(symbols.values))
    return native.Symbols(kernels.layout(frame), symbols.values, sinr)


def estimator(frame: Frame, work: Callable[[Complex, int], Estimate], max_terms: int = 1) -> Stage:
    """work(grid, slot)."""

    def run(grid: Any, slot: int) -> Any:
        return native_estimate(work(kernels.grid_array(frame, grid), slot))

    return native.PythonEstimator(kernels.layout(frame), _guarded(run), max_terms)


def detector(frame: Frame, work: Callable[[Complex, Estimate], Symbols]) -> Stage:
    """work(grid, estimate)."""

    def run(grid: Any, estimate: Any) -> Any:
        arrays = kernels.grid_array(frame, grid), kernels.estimate_arrays(frame, estimate)
        return native_symbols(frame, work(*arrays))

    return native.PythonDetector(kernels.layout(frame), _guarded(run))


def equalizer(frame: Frame, work: Callable[[Complex, int], Symbols]) -> Stage:
    """work(grid, slot)."""

    def run(grid: Any, slot: int) -> Any:
        return native_symbols(frame, work(kernels.grid_array(frame, grid), slot))

    return native.PythonEqualizer(kernels.layout(frame), _guarded(run))
