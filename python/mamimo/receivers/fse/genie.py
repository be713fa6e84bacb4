"""The bound for studies of FBMC: the two-stage equalizer, given the true channel and noise."""

from __future__ import annotations

from ...frame import Frame
from ...phy.kernels import Stage
from ...sim.air import Truth
from ..linear.genie import true_channel
from .settings import FseSettings


def build(frame: Frame, antennas: int, settings: FseSettings, truth: Truth) -> list[Stage]:
    return [true_channel(frame, truth), settings.make_equalizer(frame, antennas)]
