"""Gives a receiver's C++ stages their phase tracker."""

from __future__ import annotations

from typing import Any

from ...base.schema import Section
from ...frame import Frame
from ...native import native
from ...phy.kernels import Stage, layout
from .plan import tracking_plan

_SHOWN = ("last_estimate", "last_values")


class TrackingOptions(Section):
    track_phase: bool = True


def showing(inner: Stage, outer: Stage) -> Stage:
    """The stage around another one, which now offers that one's results of its last run."""
    for name in _SHOWN:
        if hasattr(inner, name):
            setattr(outer, name, getattr(inner, name))
    return outer


def tracked(frame: Frame, stage: Stage, log: Any = None) -> Stage:
    """A stage that detects now follows each user's phase. `log`: a native.MotionLog."""
    if not isinstance(stage, (native.Detector, native.Equalizer, native.Miced)):
        return stage
    tracker = native.PhaseTracker(layout(frame), tracking_plan(frame), log)
    if isinstance(stage, native.Miced):
        stage.follow(tracker)
        return stage
    if isinstance(stage, native.PredictiveSliding):
        stage.follow_phases()
    return showing(stage, native.with_tracking(stage, tracker))
