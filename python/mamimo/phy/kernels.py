"""Makes the C++ stages (lib/kernels/stages/stages.h) for a frame.

A stage's `run` takes arrays or the results of the stage before it, and returns a C++ object that
the functions at the end turn into arrays. One stage serves one thread at a time.
"""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

from ..base.arrays import Complex
from ..frame import Frame
from ..frame.fbmc import FbmcFrame
from ..frame.nr.frame import ScheduledFrame
from ..native import native
from .stages import Estimate, Symbols
from .transport import ITERATIONS

Stage = Any

_layouts: WeakKeyDictionary[Frame, Any] = WeakKeyDictionary()


def layout(frame: Frame) -> Any:
    if isinstance(frame, ScheduledFrame):
        raise frame.refusal("this stage")
    if frame not in _layouts:
        _layouts[frame] = native.Layout(frame)
    return _layouts[frame]


def _carrier(frame: Frame) -> Any:
    return layout(frame.carrier if isinstance(frame, ScheduledFrame) else frame)


def demodulator(frame: Frame) -> Stage:
    if isinstance(frame, FbmcFrame):
        return native.fbmc_demodulator(layout(frame), frame.pulse)
    return native.ofdm_demodulator(_carrier(frame))


def modulator(frame: Frame) -> Stage:
    if isinstance(frame, FbmcFrame):
        return native.fbmc_modulator(layout(frame), frame.pulse)
    return native.ofdm_modulator(_carrier(frame))


def grid_filler(frame: Frame) -> Stage:
    return native.GridFiller(layout(frame))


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
