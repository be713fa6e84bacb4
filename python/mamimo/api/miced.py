"""The MICED block."""

from __future__ import annotations

import os

from ..frame.description import FrameSource
from ..frame.smoothing_plan import DEFAULT_SPAN
from ..native import native
from ..prototypes.transport import ITERATIONS
from ..receivers.miced import MicedSettings
from ..schema import check
from . import Block, frame_for


def miced(
    frame: FrameSource,
    antennas: int,
    *,
    iterations: int = 8,
    equalizer: str = "auto",
    combiner: str = "lmmse",
    covariances: str | os.PathLike[str] | None = None,
    span: int = DEFAULT_SPAN,
    ldpc_iterations: int = ITERATIONS,
) -> Block:
    """A grid to PDUs, with what the decoder finds as further pilots."""
    keys = {
        "iterations": iterations,
        "equalizer": equalizer,
        "combiner": combiner,
        "covariances": covariances,
        "span": span,
        "ldpc_iterations": ldpc_iterations,
    }
    kernel = check(MicedSettings, keys, "MICED").make(frame_for(frame, antennas), antennas)
    return native.make_block(kernel, antennas)


PUBLIC = (miced,)
