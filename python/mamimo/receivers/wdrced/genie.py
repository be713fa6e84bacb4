"""The bound for WDRCED: an estimator that knows the data."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex
from ...chain import python_stages
from ...chain.kind import Settings
from ...frame import Frame
from ...phy import kernels
from ...phy.kernels import Stage
from ...phy.stages import Estimate
from ...sim.air import Truth
from ..linear import stages as linear
from . import baselines as semi_blind
from .prototype import hermitian


def build(frame: Frame, antennas: int, settings: Settings, truth: Truth) -> list[Stage]:
    """The MMSE estimate on each subcarrier with every symbol known, for channels of unit gain."""
    frame.require_constant("genie-data")

    def estimate(_: Frame, grid: Complex, slot: int) -> Estimate:
        sent = kernels.grid_array(frame, truth.sent)[..., : frame.users].transpose(1, 2, 0)
        inverse = np.linalg.inv(sent @ hermitian(sent) + truth.noise * np.eye(frame.users))
        channel = grid.transpose(1, 2, 0) @ hermitian(sent) @ inverse
        return semi_blind.still_estimate(frame, channel, truth.noise)

    return [python_stages.estimator(frame, estimate), linear.detector(frame, antennas)]
