"""The bound for studies of FBMC: the two-stage equalizer, given the true channel and noise."""

from __future__ import annotations

from ..frame import Frame
from ..kernels import Stage
from ..sim.air import Truth
from . import ReceiverKind
from .fse import FseSettings
from .genie import true_channel


def _build(frame: Frame, antennas: int, settings: FseSettings, truth: Truth) -> list[Stage]:
    return [true_channel(frame, truth), settings.make_equalizer(frame, antennas)]


RECEIVERS = [ReceiverKind("genie-fse", FseSettings, _build, fbmc=True)]
