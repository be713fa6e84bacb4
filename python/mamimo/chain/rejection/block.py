"""Interference rejection as a block, for flowgraphs that use the separate stages."""

from __future__ import annotations

from ...frame.description import FrameSource
from ...native import native
from ...phy import kernels
from ...phy.blocks import StreamBlock, frame_for, sample_format
from .plan import rejection_plan


def interference_rejector(
    frame: FrameSource, antennas: int, *, datatype: str = "cf32"
) -> StreamBlock:
    """Antenna vectors of `datatype` to a grid [symbol, subcarrier] without the interference.

    It stands in place of the OFDM or FBMC demodulator, because it learns from the samples too.
    """
    frame = frame_for(frame, antennas)
    kernel = native.Rejector(kernels.demodulator(frame), rejection_plan(frame, antennas), None)
    return native.make_block(kernel, antennas, sample_format(datatype))
