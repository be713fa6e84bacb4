"""EM-SP and its baselines, each before the LMMSE detector."""

from __future__ import annotations

from typing import Annotated

from pydantic import BeforeValidator, Field, model_validator

from .. import kernels, python_stages
from ..arrays import Complex
from ..frame import Frame
from ..frame.em_sp_plan import MAX_PATHS, MAX_TAPS, sparse_plan
from ..kernels import Stage
from ..native import native
from ..prototypes import pursuits
from ..prototypes.stages import Estimate
from ..schema import Whole, one_of
from ..sim.air import Truth
from . import ReceiverKind, Settings


class EmSpSettings(Settings):
    pursuit: Annotated[str, BeforeValidator(one_of("growing", "paper", *pursuits.BASELINES))] = (
        "growing"
    )
    paths: Whole | None = Field(None, ge=1, le=MAX_PATHS)
    taps: Whole | None = Field(None, ge=1, le=MAX_TAPS)
    lag_antennas: Whole = Field(9, ge=1, le=16)

    @model_validator(mode="after")
    def _consistent(self) -> EmSpSettings:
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
        plan, paths = sparse_plan(frame, self.taps, self.paths), self.paths or 0
        if self.pursuit not in pursuits.BASELINES:
            return native.em_sp(kernels.layout(frame), plan, paths, self.lag_antennas)
        return python_stages.estimator(
            frame,
            lambda grid, slot: pursuits.estimate(frame, plan, grid, slot, self.pursuit, paths),
        )


def _build(frame: Frame, antennas: int, settings: EmSpSettings) -> list[Stage]:
    return [settings.make_estimator(frame), kernels.detector(frame, antennas)]


def _build_genie(frame: Frame, antennas: int, settings: Settings, truth: Truth) -> list[Stage]:
    plan = sparse_plan(frame, 1)

    def work(grid: Complex, slot: int) -> Estimate:
        delays, noise = truth.draw.delays[: frame.users], max(truth.noise, 1e-6)
        return pursuits.on_true_support(frame, plan, grid, slot, delays, noise)

    return [python_stages.estimator(frame, work), kernels.detector(frame, antennas)]


RECEIVERS = [
    ReceiverKind("em-sp", EmSpSettings, _build),
    ReceiverKind("genie-ls", Settings, _build_genie),
]
