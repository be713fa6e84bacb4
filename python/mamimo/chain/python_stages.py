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
from .prototype import Beliefs, Cancelling
from .soft_bits import SoftBits, symbols_with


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


def native_symbols(layout: Any, symbols: Symbols | SoftBits) -> Any:
    if isinstance(symbols, SoftBits):
        return symbols_with(layout, *symbols)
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


def detector(frame: Frame, work: Callable[[Frame, Complex, Estimate], Symbols | SoftBits]) -> Stage:
    """work(frame, grid, estimate)."""

    def run(band: Any, grid: Any, estimate: Any) -> Any:
        arrays = Estimate(*estimate.arrays(band.layout))
        for user, (first, end) in enumerate(band.spans):
            arrays.time_weights[user, :first] = arrays.time_weights[user, end:] = 0
        return native_symbols(band.layout, work(*_own(frame, band, grid), arrays))

    return native.PythonDetector(kernels.layout(frame), _guarded(run), False)


def equalizer(frame: Frame, work: Callable[[Frame, Complex, int], Symbols | SoftBits]) -> Stage:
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


class _Aided:
    """What native.PythonAidedEqualizer calls. It holds each band's prototype, and the grid."""

    def __init__(
        self, frame: Frame, make: Callable[[int], Any], shown: Callable[[Any], Estimate]
    ) -> None:
        self._frame, self._make, self._shown, self._bands = frame, make, shown, dict[int, Any]()

    def _result(self, band: Any, symbols: Symbols | None) -> Any:
        return symbols and _equalized(band, symbols, self._shown(self._bands[band.index]))

    def __call__(self, allocation: Any, band: Any, grid: Any) -> Any:
        own = self._bands[band.index] = self._make(band.index)
        self._grid = kernels.grid_array(self._frame, grid)
        slot = allocation if self._frame.scheduled else band.slot
        return self._result(band, own.start(self._grid, slot))

    def refine(self, band: Any, beliefs: Any, priors: Any) -> Any:
        own = self._bands[band.index]
        given = (beliefs, priors) if isinstance(own, Cancelling) else (beliefs,)
        return self._result(
            band, self._bands[band.index].refine(self._grid, *map(Beliefs._make, given))
        )

    def cancel(self, band: Any, priors: Any) -> Any:
        return self._result(band, self._bands[band.index].cancel(self._grid, Beliefs(*priors)))

    def restart(self, band: Any) -> Any:
        return self._result(band, self._bands[band.index].restart())

    def turn(self, band: Any, turns: Complex) -> None:
        self._bands[band.index].turn(turns)

    def snr_alone(self, band: Any, user: int) -> float:
        return float(self._bands[band.index].snrs_alone()[user])


def aided_equalizer(
    frame: Frame, make: Callable[[int], Any], shown: Callable[[Any], Estimate], takes_priors: bool
) -> Stage:
    """make(a band's index) gives a prototype.AidedEqualizer, and shown(that) its estimate."""
    work = _Aided(frame, make, shown)
    return native.PythonAidedEqualizer(kernels.layout(frame), work, takes_priors)
