"""The separate blocks of a linear receiver. docs/blocks.md describes the streams between them."""

from __future__ import annotations

from ...base.schema import Section, check, choose
from ...chain.blocks import stage_block
from ...chain.build import make_chain
from ...chain.kind import Settings, TrackingOptions
from ...chain.setters import with_setters
from ...frame import load_frame
from ...frame.description import FrameSource
from ...native import native
from ...phy import kernels
from ...phy.blocks import StreamBlock, frame_for, sample_format
from ...phy.transport import ITERATIONS
from . import stages as linear
from .bases import DEFAULT_SPAN
from .detector import METHODS
from .settings import LinearSettings


def ofdm_demodulator(frame: FrameSource, antennas: int, *, datatype: str = "cf32") -> StreamBlock:
    """Antenna vectors of `datatype` to a grid [symbol, subcarrier] of antenna vectors."""
    frame = frame_for(frame, antennas)
    frame.require(fbmc=False, what="the OFDM demodulator")
    return native.demodulator_block(make_chain(frame), antennas, sample_format(datatype))


@with_setters
def pilot_estimator(
    frame: FrameSource, antennas: int, method: str = "lmmse", *, span: int = DEFAULT_SPAN
) -> StreamBlock:
    """A grid to a channel estimate, by `lmmse` smoothing or least squares (`ls`).

    `span` is the most subcarriers that are smoothed together.
    """
    settings = check(LinearSettings, {"estimator": method, "span": span}, "pilot estimator")
    frame = frame_for(frame, antennas)
    return stage_block(frame, antennas, settings.make_estimator(frame), Section())


@with_setters
def detector(
    frame: FrameSource, antennas: int, method: str = "lmmse", *, track_phase: bool = True
) -> StreamBlock:
    """A grid and a channel estimate to symbols and their SINR, by `mr`, `zf` or `lmmse`.

    `track_phase` takes each user's own frequency offset and phase noise out of the symbols.
    """
    method = choose({"method": method}, "method", list(METHODS), "detector")
    frame = frame_for(frame, antennas)
    stage = linear.detector(frame, antennas, method)
    return stage_block(frame, antennas, stage, TrackingOptions(track_phase=bool(track_phase)))


@with_setters
def decoder(frame: FrameSource, *, ldpc_iterations: int = ITERATIONS) -> StreamBlock:
    """Symbols and their linear SINR, both [symbol, subcarrier] of user vectors, to PDUs.

    A code block gets at most `ldpc_iterations` iterations. The PDUs leave the port `pdus`.
    """
    settings = check(Settings, {"ldpc_iterations": ldpc_iterations}, "decoder")
    kernels.check_lanes(loaded := load_frame(frame))
    return native.decoder_block(make_chain(loaded, ldpc_iterations=settings.ldpc_iterations))
