"""MICED: iterative channel estimation and decoding."""

from __future__ import annotations

from pydantic import Field

from .. import kernels
from ..frame import Frame
from ..frame.smoothing_plan import DEFAULT_SPAN
from ..frame.wideband_plan import wideband_plan
from ..kernels import Stage
from ..native import native
from ..schema import Whole
from . import ReceiverKind, Settings


def wideband_equalizer(frame: Frame, span: int = DEFAULT_SPAN) -> Stage:
    return native.wideband_equalizer(kernels.smoothing(frame, span), wideband_plan(frame, span))


class MicedSettings(Settings):
    iterations: Whole = Field(8, ge=0, le=100)
    span: Whole = Field(DEFAULT_SPAN, ge=24, le=1024)

    def make(self, frame: Frame, antennas: int) -> Stage:
        equalizer = wideband_equalizer(frame, self.span)
        return native.Miced(equalizer, self.iterations, self.ldpc_iterations)


def _build(frame: Frame, antennas: int, settings: MicedSettings) -> list[Stage]:
    return [settings.make(frame, antennas)]


RECEIVERS = [ReceiverKind("miced", MicedSettings, _build)]
