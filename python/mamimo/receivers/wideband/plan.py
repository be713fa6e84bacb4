"""What the frame fixes of data-aided estimation over a band: bases in frequency and in time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import j0

from ...base.arrays import Real
from ...frame.model import Frame
from ..linear.smoothing_plan import DEFAULT_SPAN, SmoothingPlan, smoothing_plan

MAX_TERMS = 4
# Candidates for the phase, in radians, that the Doppler frequency turns through in one frame.
_TURNS = (0, 0.04, 0.08, 0.16, 0.3, 0.55, 1, 1.8, 3, 5)


@dataclass(frozen=True)
class WidebandPlan:
    smoothing: SmoothingPlan
    shapes: Real  # [symbol, term]: polynomials of unit mean square, the first constant
    motions: Real  # [candidate, term, term]: the covariance of the terms under Clarke's spectrum
    blur: Real  # [delay, delay] and
    floor: Real  # [delay]: as in smoothing_plan.Group, for one user who sends on every subcarrier

    @property
    def pilot_strengths(self) -> Real:
        """[user]: the energy of its pilots on the mean subcarrier."""
        return (np.abs(self.smoothing.pilots.pilots) ** 2).sum(axis=1).mean(axis=1)


def time_shapes(symbols: int) -> tuple[Real, Real]:
    """The shapes and motions of a WidebandPlan."""
    times = (np.arange(symbols) + 0.5) / symbols - 0.5
    shapes = np.linalg.qr(np.vander(times, min(MAX_TERMS, symbols), increasing=True))[0]
    shapes = shapes * np.sign(shapes[-1]) * np.sqrt(symbols)
    motions = [shapes.T @ j0(turn * (times[:, None] - times)) @ shapes for turn in _TURNS]
    return shapes, np.array(motions) / symbols**2


@lru_cache(maxsize=8)
def wideband_plan(frame: Frame, span: int = DEFAULT_SPAN) -> WidebandPlan:
    smoothing = smoothing_plan(frame, span)
    seen = smoothing.atoms.conj() @ smoothing.atoms.T
    return WidebandPlan(
        smoothing,
        *time_shapes(frame.symbols),
        np.abs(seen) ** 2,
        seen.diagonal().real,
    )
