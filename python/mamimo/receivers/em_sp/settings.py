"""EM-SP and its baselines, each before the LMMSE detector."""

from __future__ import annotations

from typing import Annotated

from pydantic import BeforeValidator, Field, model_validator

from ...base.schema import Section, Whole, one_of
from ...chain import python_stages
from ...chain.kind import Settings
from ...frame import Frame
from ...native import native
from ...phy import kernels
from ...phy.kernels import Stage
from ..linear import stages as linear
from . import baselines as pursuits
from .plan import MAX_PATHS, MAX_TAPS, sparse_plan


class EmSpOptions(Section):
    pursuit: Annotated[str, BeforeValidator(one_of("growing", "paper", *pursuits.BASELINES))] = (
        Field(default="growing", kw_only=False)
    )
    paths: Whole | None = Field(default=None, ge=1, le=MAX_PATHS)
    taps: Whole | None = Field(default=None, ge=1, le=MAX_TAPS)
    lag_antennas: Whole = Field(default=9, ge=1, le=16)

    @model_validator(mode="after")
    def _consistent(self) -> EmSpOptions:
        if self.pursuit != "growing" and self.paths is None:
            raise ValueError(
                f"pursuit={self.pursuit} needs the number of paths; add it, as paths=3"
            )
        if self.pursuit == "growing" and self.paths:
            raise ValueError(
                "the default pursuit finds the paths; leave paths out, or set pursuit=paper"
            )
        return self

    def make_estimator(self, frame: Frame) -> Stage:
        frame.require(fbmc=False, what="EM-SP")
        frame.require_constant("the em-sp receiver")
        plan, paths = sparse_plan(frame, self.taps, self.paths), self.paths or 0
        if self.pursuit not in pursuits.BASELINES:
            return native.em_sp(kernels.layout(frame), plan, paths, self.lag_antennas)
        return python_stages.estimator(
            frame,
            lambda _, grid, slot: pursuits.estimate(frame, plan, grid, slot, self.pursuit, paths),
        )


class EmSpSettings(EmSpOptions, Settings):
    pass


def build(frame: Frame, antennas: int, settings: EmSpSettings) -> list[Stage]:
    return [settings.make_estimator(frame), linear.detector(frame, antennas)]
