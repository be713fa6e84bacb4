"""Interference rejection as a block, for flowgraphs that use the separate stages."""

from __future__ import annotations

from ...frame.description import FrameSource
from ...native import native
from ...phy.blocks import StreamBlock, frame_for, sample_format
from ..build import make_chain


def interference_rejector(
    frame: FrameSource, antennas: int, *, datatype: str = "cf32"
) -> StreamBlock:
    """Antenna vectors of `datatype` to a grid [symbol, subcarrier] without the interference.

    It stands in place of the OFDM or FBMC demodulator, because it learns from the samples too.
    """
    frame = frame_for(frame, antennas)
    chain = make_chain(frame, antennas, reject_interference=True)
    return native.demodulator_block(chain, antennas, sample_format(datatype))
