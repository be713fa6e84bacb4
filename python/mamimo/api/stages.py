"""The separate blocks of a linear receiver. docs/blocks.md describes the streams between them."""

from __future__ import annotations

from .. import kernels
from ..frame import load_frame
from ..frame.description import FrameSource
from ..frame.smoothing_plan import DEFAULT_SPAN
from ..native import native
from ..prototypes.detector import METHODS
from ..prototypes.transport import ITERATIONS
from ..receivers import Settings
from ..receivers.linear import LinearSettings
from ..schema import check, choose
from . import Block, frame_for, sample_format


def ofdm_demodulator(frame: FrameSource, antennas: int, *, datatype: str = "cf32") -> Block:
    """Samples to a grid."""
    frame = frame_for(frame, antennas)
    frame.require(fbmc=False, what="the OFDM demodulator")
    kernel = kernels.demodulator(frame)
    return native.make_block(kernel, antennas, sample_format(datatype))


def pilot_estimator(
    frame: FrameSource, antennas: int, method: str = "lmmse", *, span: int = DEFAULT_SPAN
) -> Block:
    """A grid to a channel estimate, by `lmmse` smoothing or least squares (`ls`)."""
    settings = check(LinearSettings, {"estimator": method, "span": span}, "pilot estimator")
    return native.make_block(settings.make_estimator(frame_for(frame, antennas)), antennas)


def detector(frame: FrameSource, antennas: int, method: str = "lmmse") -> Block:
    """A grid and a channel estimate to symbols and their SINR, by `mr`, `zf` or `lmmse`."""
    method = choose({"method": method}, "method", list(METHODS), "detector")
    return native.make_block(
        kernels.detector(frame_for(frame, antennas), antennas, method), antennas
    )


def decoder(frame: FrameSource, *, ldpc_iterations: int = ITERATIONS) -> Block:
    """Symbols and their SINR to PDUs."""
    settings = check(Settings, {"ldpc_iterations": ldpc_iterations}, "decoder")
    return native.make_block(kernels.decoder(load_frame(frame), settings.ldpc_iterations))


PUBLIC = (ofdm_demodulator, pilot_estimator, detector, decoder)
