"""The pilot estimators' and the linear detectors' prototypes as stages."""

from __future__ import annotations

from typing import Any

from ...base.arrays import Complex
from ...chain import python_stages
from ...frame import Frame
from ...phy.kernels import Stage
from ...phy.stages import Estimate
from . import least_squares, smoothing
from .detector import detect
from .settings import LinearSettings


def estimator(frame: Frame, settings: LinearSettings) -> Stage:
    solutions: list[smoothing.Solution] = []

    def estimate(grid: Complex, allocation: Any, band: Any) -> Estimate:
        if settings.estimator == "ls":
            return least_squares.estimate(frame, grid, allocation, band.index)
        if not frame.scheduled:
            return smoothing.estimate(frame, grid, allocation, settings.span)
        if band.index == 0:
            solutions[:] = smoothing.solve(frame, grid, allocation, settings.span)
        return solutions[band.index].estimate

    return python_stages.whole_estimator(frame, estimate)


def detector(frame: Frame, method: str = "lmmse") -> Stage:
    return python_stages.band_detector(
        frame, lambda grid, estimate, band: detect(grid, estimate, method, band.spans)
    )


def build(method: str, frame: Frame, kernels: list[Stage], settings: LinearSettings) -> list[Stage]:
    return [estimator(frame, settings), detector(frame, method)]


def with_detector(frame: Frame, kernels: list[Stage], settings: Any, *_: Any) -> list[Stage]:
    """For a receiver whose estimator is in NumPy already."""
    return [kernels[0], detector(frame, getattr(settings, "detector", "lmmse"))]
