"""The pilot estimator with each of the linear detectors."""

from __future__ import annotations

from functools import partial
from typing import Annotated

from pydantic import BeforeValidator, Field

from .. import kernels
from ..frame import Frame
from ..frame.smoothing_plan import DEFAULT_SPAN
from ..kernels import Stage
from ..prototypes.detector import METHODS
from ..schema import Whole, one_of
from . import ReceiverKind, Settings


class LinearSettings(Settings):
    estimator: Annotated[str, BeforeValidator(one_of("lmmse", "ls"))] = "lmmse"
    span: Whole = Field(DEFAULT_SPAN, ge=24, le=1024)

    def make_estimator(self, frame: Frame) -> Stage:
        if self.estimator == "ls":
            return kernels.least_squares(frame)
        return kernels.smoothing(frame, self.span)


def _build(method: str, frame: Frame, antennas: int, settings: LinearSettings) -> list[Stage]:
    detector = kernels.detector(frame, antennas, method)
    return [settings.make_estimator(frame), detector]


RECEIVERS = [ReceiverKind(method, LinearSettings, partial(_build, method)) for method in METHODS]
