"""EM-SP's prototype as a stage."""

from __future__ import annotations

from ...base.arrays import Complex
from ...chain import python_stages
from ...frame import Frame
from ...phy.kernels import Stage
from ...phy.stages import Estimate
from ..linear.in_numpy import detector
from . import growth, prototype
from .baselines import BASELINES
from .plan import sparse_plan
from .settings import EmSpSettings


def build(frame: Frame, kernels: list[Stage], settings: EmSpSettings) -> list[Stage]:
    if settings.pursuit in BASELINES:
        return [kernels[0], detector(frame)]
    plan = sparse_plan(frame, settings.taps, settings.paths)

    def estimate(_: Frame, grid: Complex, slot: int) -> Estimate:
        if paths := settings.paths:
            fits = prototype.find_paths(frame, plan, grid, slot, paths, settings.lag_antennas)
        else:
            fits = growth.find_paths(frame, plan, grid, slot, settings.lag_antennas)
        return prototype.as_estimate(frame, plan, fits)

    return [python_stages.estimator(frame, estimate), detector(frame)]
