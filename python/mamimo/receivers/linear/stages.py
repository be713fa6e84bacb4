"""Makes the C++ pilot estimators and linear detectors for a frame."""

from __future__ import annotations

from typing import Any

from ...errors import InputError
from ...frame import Frame
from ...frame.pilots import pilot_plan
from ...native import native
from ...phy.kernels import Stage, layout
from .bases import DEFAULT_SPAN, bases_for, occupied
from .least_squares import cells_of


def least_squares(frame: Frame) -> Stage:
    frame.require(fbmc=False, what="the least-squares estimator")
    # The rules for grants have seen to a schedule's pilots.
    for users in () if frame.scheduled else pilot_plan(frame).groups:
        if cells_of(pilot_plan(frame).gram[:, users[:, None], users]) is None:
            raise InputError(
                f"{frame.name}: the pilots cannot tell users {', '.join(map(str, users))} apart; "
                "give them linearly independent pilots."
            )
    return native.least_squares(layout(frame))


def has_gaps(frame: Frame) -> bool:
    """Whether its users occupy different subcarriers."""
    used = occupied(frame)
    return bool((used != used[:1]).any())


def smoothing(frame: Frame, span: int = DEFAULT_SPAN, *, keep_basis: bool = False) -> Stage:
    """With `keep_basis`, a user's channel goes on where it is absent, for those who refine it."""
    frame.require(fbmc=False, what="the smoothing estimator")
    bases, used = bases_for(frame, span), occupied(frame)
    return native.smoothing(layout(frame), bases.native, used, has_gaps(frame) and not keep_basis)


def detector_method(frame: Frame, antennas: int, method: str, instead: str) -> Any:
    if method == "zf" and frame.most_layers > antennas:
        what = "layers" if frame.scheduled else "users"
        raise InputError(
            f"{frame.name}: zero forcing cannot separate {frame.most_layers} {what} with "
            f"{antennas} antennas; use at least as many antennas as {what}, or {instead}."
        )
    return getattr(native.DetectorMethod, method)


def detector(frame: Frame, antennas: int, method: str = "lmmse") -> Stage:
    frame.require(fbmc=False, what=f"the {method} detector")
    chosen = detector_method(frame, antennas, method, "the lmmse receiver")
    return native.linear_detector(layout(frame), chosen)
