"""The sliding equalizer, the paper's form of it, and the paper's baseline."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...base.arrays import Complex
from ...base.schema import Hertz, Seconds, Whole, one_of, squeeze
from ...chain import python_stages
from ...chain.kind import Settings, TrackingOptions
from ...errors import InputError
from ...frame import Frame
from ...native import native
from ...phy import kernels
from ...phy.kernels import Stage
from ...sim.models.table import read_channel
from ...sim.models.tapped import TappedDelayLine
from ...sim.profiles import PROFILES
from .plan import MAX_DEPTH, SlidingPlan, bandwidth_correlation, profile_correlation, sliding_plan
from .prototype import impulse_baseline, impulse_interpolation

_DEPTHS = {"predictive": 4, "paper": 3, "impulse": 0}
# The settings that only some variants have.
_OWNERS = {
    "depth": ("predictive", "paper"),
    "combiner": ("paper", "impulse"),
    "profile": ("paper",),
    "coherence_bandwidth": ("paper",),
    "wrap": ("paper",),
    "taps": ("impulse",),
}


def _combiner(name: Any) -> str:
    return one_of("lmmse", "mr")({"mrc": "mr", "mmse": "lmmse"}.get(squeeze(name), name))


class SlidingOptions(TrackingOptions):
    variant: Annotated[str, BeforeValidator(one_of(*_DEPTHS))] = Field(
        default="predictive", kw_only=False
    )
    depth: Whole | None = Field(default=None, ge=0, le=MAX_DEPTH)
    combiner: Annotated[str, BeforeValidator(_combiner)] = "lmmse"
    profile: Annotated[str, BeforeValidator(one_of(*PROFILES))] | None = None
    delay_spread: Seconds | None = Field(default=None, ge=0, le=1e-3)
    coherence_bandwidth: Hertz | None = Field(default=None, gt=0)
    wrap: bool = True
    taps: Whole | None = Field(default=None, ge=1)

    @model_validator(mode="after")
    def _consistent(self) -> SlidingOptions:
        for key, variants in _OWNERS.items():
            changed = getattr(self, key) != SlidingOptions.model_fields[key].default
            if changed and self.variant not in variants:
                raise ValueError(f"{key} belongs to variant={variants[0]}; set that too")
        if self.depth == 0 and self.variant != "paper":
            raise ValueError("depth 0 belongs to variant=paper; set that too, or use 1 or more")
        if self.profile and self.coherence_bandwidth:
            raise ValueError("profile and coherence_bandwidth both give the correlation; keep one")
        if self.delay_spread is not None and not (self.profile and PROFILES[self.profile].scaled):
            raise ValueError("delay_spread scales a TDL profile; add one, such as profile=tdl-c")
        return self

    @property
    def chosen_depth(self) -> int:
        return _DEPTHS[self.variant] if self.depth is None else self.depth

    def correlation(self, frame: Frame) -> Complex | None:
        """[distance, user]; None if it is to be learned."""
        if self.profile:
            model = read_channel({"model": self.profile, "delay_spread": self.delay_spread})
            assert isinstance(model, TappedDelayLine)
            delays, powers = model.profile(frame)
            alpha = profile_correlation(frame, delays / frame.sample_rate, powers)
        elif self.coherence_bandwidth:
            reach = max(self.chosen_depth, 1) * frame.subcarrier_spacing
            if self.coherence_bandwidth <= reach:
                raise InputError(
                    f"receiver sliding: the depth spans {reach:g} Hz, which is not within the "
                    f"coherence_bandwidth of {self.coherence_bandwidth:g} Hz; lower the depth."
                )
            alpha = bandwidth_correlation(frame, self.coherence_bandwidth)
        else:
            return None
        return alpha[:, None].repeat(frame.users, axis=1)

    def _baseline(self, frame: Frame, plan: SlidingPlan) -> Stage:
        anchors = len(plan.anchors)
        taps = self.taps or min(anchors, frame.guard + 1)
        if taps > anchors:
            raise InputError(
                f"{frame.name}: {anchors} pilot subcarriers cannot give {taps} taps; add pilot "
                "subcarriers, or lower taps."
            )
        interpolation, mmse = impulse_interpolation(frame, plan, taps), self.combiner == "lmmse"
        return python_stages.equalizer(
            frame,
            lambda _, grid, slot: impulse_baseline(frame, plan, interpolation, grid, slot, mmse),
        )

    def make(self, frame: Frame, antennas: int) -> Stage:
        frame.require(fbmc=False, what="the sliding equalizer")
        frame.require_constant("the sliding receiver")
        plan, layout = sliding_plan(frame, self.wrap), kernels.layout(frame)
        if antennas < frame.users:
            raise InputError(
                f"{frame.name}: the sliding equalizer cannot separate {frame.users} users with "
                f"{antennas} antennas; use several times as many antennas as users."
            )
        if self.variant == "impulse":
            return self._baseline(frame, plan)
        if self.variant == "predictive":
            return native.predictive_sliding(layout, plan, self.chosen_depth)
        given = self.correlation(frame)
        correlation = np.zeros(0) if given is None else given
        mmse = self.combiner == "lmmse"
        return native.paper_sliding(layout, plan, self.chosen_depth, mmse, correlation)


class SlidingSettings(SlidingOptions, Settings):
    pass


def build(frame: Frame, antennas: int, settings: SlidingSettings) -> list[Stage]:
    return [settings.make(frame, antennas)]
