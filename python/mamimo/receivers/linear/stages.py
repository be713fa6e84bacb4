"""Makes the C++ pilot estimators and linear detectors for a frame."""

from __future__ import annotations

from typing import Any

from ...errors import InputError
from ...frame import Frame
from ...native import native
from ...phy.kernels import Stage, layout
from .least_squares_plan import least_squares_plan
from .smoothing_plan import DEFAULT_SPAN, smoothing_plan


def least_squares(frame: Frame) -> Stage:
    frame.require(fbmc=False, what="the least-squares estimator")
    return native.least_squares(layout(frame), least_squares_plan(frame))


def smoothing(frame: Frame, span: int = DEFAULT_SPAN, *, keep_basis: bool = False) -> Stage:
    """With `keep_basis`, a user's channel goes on where it is absent, for those who refine it."""
    frame.require(fbmc=False, what="the smoothing estimator")
    plan = smoothing_plan(frame, span)
    return native.smoothing(layout(frame), plan, plan.has_bands and not keep_basis)


def detector_method(frame: Frame, antennas: int, method: str, instead: str) -> Any:
    if method == "zf" and frame.users > antennas:
        raise InputError(
            f"{frame.name}: zero forcing cannot separate {frame.users} users with {antennas} "
            f"antennas; use at least as many antennas as users, or {instead}."
        )
    return getattr(native.DetectorMethod, method)


def detector(frame: Frame, antennas: int, method: str = "lmmse") -> Stage:
    frame.require(fbmc=False, what=f"the {method} detector")
    chosen = detector_method(frame, antennas, method, "the lmmse receiver")
    return native.linear_detector(layout(frame), chosen)
