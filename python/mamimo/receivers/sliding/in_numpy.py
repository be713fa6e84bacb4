"""The sliding equalizer's prototypes as stages."""

from __future__ import annotations

from typing import Any

from ...base.arrays import Complex
from ...chain import python_stages
from ...frame import Frame
from ...phy.kernels import Stage
from ...phy.stages import Estimate, Symbols
from . import predictive, prototype
from .plan import sliding_plan
from .settings import SlidingSettings


def build(frame: Frame, kernels: list[Stage], settings: SlidingSettings) -> list[Stage]:
    if settings.variant == "impulse":
        return kernels
    plan, depth = sliding_plan(frame, settings.wrap), settings.chosen_depth
    given = settings.correlation(frame)

    def equalize(grid: Complex, _: Any, band: Any) -> tuple[Symbols, Estimate | None]:
        slot = band.slot
        if settings.variant == "predictive":
            return predictive.receive(frame, plan, grid, slot, depth, settings.track_phase)
        if (alpha := given) is None:
            learner = predictive.Predictor(frame, plan, grid, slot, max(depth, 1))
            learner.learn_nearby()
            alpha = learner.correlation()
        mmse = settings.combiner == "lmmse"
        return prototype.equalize(frame, plan, grid, slot, alpha, depth, mmse), None

    return [python_stages.whole_equalizer(frame, equalize)]
