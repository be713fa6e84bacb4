"""The bound for EM-SP: least squares on the true delays."""

from __future__ import annotations

from ...base.arrays import Complex
from ...chain import python_stages
from ...chain.kind import Settings
from ...frame import Frame
from ...phy.kernels import Stage
from ...phy.stages import Estimate
from ...sim.air import Truth
from ..linear import stages as linear
from . import baselines as pursuits
from .plan import sparse_plan


def build(frame: Frame, antennas: int, settings: Settings, truth: Truth) -> list[Stage]:
    frame.require_constant("genie-ls")
    plan = sparse_plan(frame, 1)

    def work(_: Frame, grid: Complex, slot: int) -> Estimate:
        delays, noise = truth.draw.delays[: frame.users], max(truth.noise, 1e-6)
        return pursuits.on_true_support(frame, plan, grid, slot, delays, noise)

    return [python_stages.estimator(frame, work), linear.detector(frame, antennas)]
