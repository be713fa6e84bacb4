"""Makes the C++ stages (include/gnuradio/mamimo/stages.h) for a frame.

A stage's `run` takes arrays or the results of the stage before it, and returns a C++ object that
the functions at the end turn into arrays. One stage serves one thread at a time.
"""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

from .arrays import Complex
from .errors import InputError
from .frame import Frame
from .frame.fbmc import FbmcFrame
from .frame.least_squares_plan import least_squares_plan
from .frame.smoothing_plan import DEFAULT_SPAN, smoothing_plan
from .native import native
from .prototypes.stages import Estimate, Symbols
from .prototypes.transport import ITERATIONS

Stage = Any

_layouts: WeakKeyDictionary[Frame, Any] = WeakKeyDictionary()


def layout(frame: Frame) -> Any:
    if frame not in _layouts:
        _layouts[frame] = native.Layout(frame)
    return _layouts[frame]


def demodulator(frame: Frame) -> Stage:
    if isinstance(frame, FbmcFrame):
        return native.fbmc_demodulator(layout(frame), frame.pulse)
    return native.ofdm_demodulator(layout(frame))


def modulator(frame: Frame) -> Stage:
    if isinstance(frame, FbmcFrame):
        return native.fbmc_modulator(layout(frame), frame.pulse)
    return native.ofdm_modulator(layout(frame))


def grid_filler(frame: Frame) -> Stage:
    return native.GridFiller(layout(frame))


def least_squares(frame: Frame) -> Stage:
    frame.require(fbmc=False, what="the least-squares estimator")
    return native.least_squares(layout(frame), least_squares_plan(frame))


def smoothing(frame: Frame, span: int = DEFAULT_SPAN) -> Stage:
    frame.require(fbmc=False, what="the smoothing estimator")
    return native.smoothing(layout(frame), smoothing_plan(frame, span))


def detector_method(frame: Frame, antennas: int, method: str, instead: str) -> Any:
    if method == "zf" and frame.users > antennas:
        raise InputError(
            f"{frame.name}: zero forcing cannot separate {frame.users} users with {antennas} "
            f"antennas; use at least as many antennas as users, or {instead}."
        )
    return getattr(native.DetectorMethod, method)


def detector(frame: Frame, antennas: int, method: str = "lmmse") -> Stage:
    frame.require(fbmc=False, what=f"the {method} detector")
    chosen = detector_method(frame, antennas, method, "the lmmse receiver")
    return native.linear_detector(layout(frame), chosen)


def decoder(frame: Frame, iterations: int = ITERATIONS) -> Stage:
    return native.decoder(layout(frame), iterations)


def grid_array(frame: Frame, grid: Any) -> Complex:
    """[symbol, subcarrier, antenna]."""
    return grid.array().reshape(frame.symbols, frame.subcarriers, -1)


def estimate_arrays(frame: Frame, estimate: Any) -> Estimate:
    return Estimate(*estimate.arrays(layout(frame)))


def symbol_arrays(frame: Frame, symbols: Any) -> Symbols:
    """Places without data hold 0."""
    return Symbols(*symbols.arrays(layout(frame)))
