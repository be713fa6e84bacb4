"""EM-SP as a block of its own."""

from __future__ import annotations

from ..frame.description import FrameSource
from ..native import native
from ..receivers.em_sp import EmSpSettings
from ..schema import check
from . import Block, frame_for


def em_sp(
    frame: FrameSource,
    antennas: int,
    pursuit: str = "growing",
    *,
    paths: int | None = None,
    taps: int | None = None,
    lag_antennas: int = 9,
) -> Block:
    """A grid to the estimate of a sparse channel, from a few pilots for each user."""
    keys = {"pursuit": pursuit, "paths": paths, "taps": taps, "lag_antennas": lag_antennas}
    kernel = check(EmSpSettings, keys, "EM-SP").make_estimator(frame_for(frame, antennas))
    return native.make_block(kernel, antennas)


PUBLIC = (em_sp,)
