"""The WDRCED block."""

from __future__ import annotations

from ...chain.blocks import block_with
from ...frame import Frame
from ...phy.kernels import Stage
from .settings import WdrcedOptions


@block_with(WdrcedOptions, "receiver wdrced")
def wdrced(frame: Frame, antennas: int, options: WdrcedOptions) -> Stage:
    """A grid to symbols and their SINR, by recursive joint estimation and detection.

    `scope` runs one recursion on each `subcarrier` or one for the `band`. `forgetting` (0.1 to 1)
    is the share of the past that each symbol keeps. `weighted`, `diagonal` and `two_stage` switch
    the paper's three parts.
    """
    return options.make(frame, antennas)
