"""The MICED block."""

from __future__ import annotations

from ...chain.blocks import block_with
from ...frame import Frame
from ...phy.kernels import Stage
from .settings import MicedSettings


@block_with(MicedSettings, "MICED")
def miced(frame: Frame, antennas: int, settings: MicedSettings) -> Stage:
    """A grid to PDUs, with what the decoder finds as further pilots.

    It cancels, and then estimates again, up to `iterations` times each; with `feedback="paper"`
    it only estimates again. The `equalizer` is `wideband`, with
    windows of `span` subcarriers, or `blocks`, with a `combiner` and, optionally, a file of
    `covariances` [user + 1, antenna, antenna].
    """
    return settings.make(frame, antennas)
