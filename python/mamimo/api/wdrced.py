"""The WDRCED block."""

from __future__ import annotations

from ..frame.description import FrameSource
from ..native import native
from ..receivers import find_receiver
from . import Block, frame_for


def wdrced(
    frame: FrameSource, antennas: int, *, scope: str = "auto", forgetting: float | None = None
) -> Block:
    """A grid to symbols and their SINR, by recursive joint estimation and detection."""
    chosen = find_receiver("wdrced", {"scope": scope, "forgetting": forgetting})
    return native.make_block(chosen.stages(frame_for(frame, antennas), antennas)[0], antennas)


PUBLIC = (wdrced,)
