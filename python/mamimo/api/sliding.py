"""The sliding equalizer as a block of its own."""

from __future__ import annotations

from ..frame.description import FrameSource
from ..native import native
from ..receivers.sliding import SlidingSettings
from ..schema import check
from . import Block, frame_for


def sliding(
    frame: FrameSource,
    antennas: int,
    variant: str = "predictive",
    *,
    depth: int | None = None,
    combiner: str = "lmmse",
    profile: str | None = None,
    delay_spread: float | None = None,
    coherence_bandwidth: float | None = None,
    wrap: bool = True,
) -> Block:
    """A grid to symbols and their SINR, from pilots on as little as one subcarrier."""
    keys = {
        "variant": variant,
        "depth": depth,
        "combiner": combiner,
        "profile": profile,
        "delay_spread": delay_spread,
        "coherence_bandwidth": coherence_bandwidth,
        "wrap": wrap,
    }
    settings = check(SlidingSettings, keys, "sliding equalizer")
    return native.make_block(settings.make(frame_for(frame, antennas), antennas), antennas)


PUBLIC = (sliding,)
