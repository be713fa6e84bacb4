"""The FBMC receiver: the joint estimator, a combiner, and the fractionally spaced equalizer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...base.arrays import Complex
from ...base.schema import Seconds, Section, Whole, listed, one_of, squeeze
from ...chain.kind import Settings, TrackingOptions
from ...errors import InputError
from ...frame import Frame
from ...frame.fbmc import FbmcFrame, as_fbmc
from ...native import native
from ...phy import kernels
from ...phy.kernels import Stage
from ...sim.models.tapped import DEFAULT_DELAY_SPREAD
from ...sim.profiles import PROFILES
from ..linear import stages as linear
from ..linear.detector import METHODS
from .mvu_plan import mvu_plan
from .plan import fse_plan, profile_shape
from .prototype import DESIGNS


def _combiner(name: Any) -> str:
    return one_of(*METHODS)({"mrc": "mr", "mmse": "lmmse"}.get(squeeze(name), name))


if TYPE_CHECKING:
    Spreads = float | Sequence[float]
else:
    Spreads = Annotated[list[Annotated[Seconds, Field(ge=0, le=1e-3)]], BeforeValidator(listed)]


class _ChannelLength(Section):
    channel_taps: Whole | None = Field(default=None, ge=1)
    early_taps: Whole | None = Field(default=None, ge=0)


class MvuOptions(_ChannelLength):
    serving_aps: Whole = Field(default=0, ge=0, le=256)
    ap_antennas: Whole = Field(default=4, ge=1, le=256)

    def make_estimator(self, frame: Frame, antennas: int) -> Stage:
        frame = as_fbmc(frame, "the MVU estimator")
        if self.serving_aps and antennas % self.ap_antennas:
            raise InputError(
                f"receiver fse: {antennas} antennas are not whole access points of "
                f"{self.ap_antennas}; set ap_antennas, or leave serving_aps out."
            )
        plan = mvu_plan(frame, self.channel_taps, self.early_taps)
        access_points = self.serving_aps, self.ap_antennas
        gains = plan.noise_gain.mean(axis=1)
        return native.mvu(kernels.layout(frame), plan, gains, frame.pilot_symbols, *access_points)


class EqualizerOptions(_ChannelLength, TrackingOptions):
    combiner: Annotated[str, BeforeValidator(_combiner)] = Field(default="lmmse", kw_only=False)
    taps: Whole = Field(default=5, ge=1, le=15)
    design: Annotated[str, BeforeValidator(one_of(*DESIGNS))] = "equivalent"
    correct: bool = True
    profile: Annotated[str, BeforeValidator(one_of(*PROFILES))] | None = None
    delay_spread: Spreads = Field(default=[])

    @model_validator(mode="after")
    def _consistent(self) -> EqualizerOptions:
        if self.taps % 2 == 0:
            raise ValueError(f"taps is {self.taps}; use an odd number")
        if self.design == "known" and self.profile is None:
            raise ValueError("the design known needs a profile; add one, such as profile=tdl-c")
        if self.design != "known" and (self.profile or self.delay_spread):
            raise ValueError("profile and delay_spread belong to design=known; set that too")
        if self.profile and self.delay_spread and not PROFILES[self.profile].scaled:
            raise ValueError(f"{self.profile} has fixed delays; leave delay_spread out")
        return self

    def known_profile(self, frame: FbmcFrame) -> Complex | None:
        """[user, neighbour]."""
        if self.profile is None:
            return None
        if np.size(self.delay_spread) not in (0, 1, frame.users):
            raise InputError(
                f"receiver fse: delay_spread has {np.size(self.delay_spread)} values for "
                f"{frame.users} users; give one for all, or one for each."
            )
        profile = PROFILES[self.profile]
        spreads = self.delay_spread or [DEFAULT_DELAY_SPREAD if profile.scaled else 1]
        delays = np.outer(np.resize(spreads, frame.users), profile.delays) * frame.sample_rate
        return profile_shape(frame, delays, 10 ** (np.array(profile.powers_db) / 10))

    def make_equalizer(self, frame: Frame, antennas: int) -> Stage:
        frame = as_fbmc(frame, "the FSE")
        return native.fse(
            kernels.layout(frame),
            fse_plan(frame, self.taps, mvu_plan(frame, self.channel_taps, self.early_taps)),
            linear.detector_method(frame, antennas, self.combiner, "combiner=lmmse"),
            getattr(native.FseDesign, self.design),
            self.correct,
            self.known_profile(frame),
        )


class FseSettings(MvuOptions, EqualizerOptions, Settings):
    pass


def build(frame: Frame, antennas: int, settings: FseSettings) -> list[Stage]:
    return [settings.make_estimator(frame, antennas), settings.make_equalizer(frame, antennas)]
