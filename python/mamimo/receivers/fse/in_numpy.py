"""The MVU estimator's and the FSE's prototypes as stages."""

from __future__ import annotations

from ...chain import python_stages
from ...frame import Frame
from ...frame.fbmc import as_fbmc
from ...phy.kernels import Stage
from . import mvu, prototype
from .mvu_plan import mvu_plan
from .plan import fse_plan
from .settings import FseSettings


def with_equalizer(
    frame: Frame, kernels: list[Stage], settings: FseSettings, *_: object
) -> list[Stage]:
    own = as_fbmc(frame, "the FSE")
    plan = fse_plan(own, settings.taps, mvu_plan(own, settings.channel_taps, settings.early_taps))
    choices = settings.combiner, settings.design, settings.correct, settings.known_profile(own)
    equalizer = python_stages.detector(
        own, lambda _, grid, estimate: prototype.equalize(own, plan, grid, estimate, *choices)
    )
    return [kernels[0], equalizer]


def build(frame: Frame, kernels: list[Stage], settings: FseSettings) -> list[Stage]:
    own = as_fbmc(frame, "the MVU estimator")
    plan = mvu_plan(own, settings.channel_taps, settings.early_taps)
    access_points = settings.serving_aps, settings.ap_antennas
    estimator = python_stages.estimator(
        own, lambda _, grid, slot: mvu.estimate(own, plan, grid, *access_points)
    )
    return with_equalizer(frame, [estimator], settings)
