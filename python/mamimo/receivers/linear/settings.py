"""The pilot estimator with each of the linear detectors."""

from __future__ import annotations

from typing import Annotated

from pydantic import BeforeValidator, Field

from ...base.schema import Whole, one_of
from ...chain.kind import Settings
from ...frame import Frame
from ...phy.kernels import Stage
from . import stages as linear
from .bases import DEFAULT_SPAN


class LinearSettings(Settings):
    estimator: Annotated[str, BeforeValidator(one_of("lmmse", "ls"))] = "lmmse"
    span: Whole = Field(default=DEFAULT_SPAN, ge=24, le=1024)

    def make_estimator(self, frame: Frame) -> Stage:
        if self.estimator == "ls":
            return linear.least_squares(frame)
        return linear.smoothing(frame, self.span)


def build(method: str, frame: Frame, antennas: int, settings: LinearSettings) -> list[Stage]:
    detector = linear.detector(frame, antennas, method)
    return [settings.make_estimator(frame), detector]
