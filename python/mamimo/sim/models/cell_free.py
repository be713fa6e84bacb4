"""Access points on a regular grid, and users anywhere between them."""

from __future__ import annotations

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from ...base.arrays import Real
from ...base.schema import Decibels, Number, Seconds, Whole, one_of
from ...errors import InputError
from ...frame import Frame
from ..channel import ChannelModel
from ..profiles import PROFILES
from ..propagation import ChannelDraw
from .tapped import TappedDelayLine

LOSS_EXPONENT = 3.5  # COST-Hata
NEAREST = 10.0  # metres
REFERENCE = 100.0  # metres: where a user at full power and without shadowing has the given SNR


def reference_snr_db(watts: float, bandwidth: float, noise_figure_db: float) -> float:
    """The SNR to give this model for a link budget: COST-Hata loses 135 dB over a kilometre."""
    loss_db = 135 + 10 * LOSS_EXPONENT * math.log10(REFERENCE / 1000)
    return 10 * math.log10(watts / (1.380649e-23 * 290 * bandwidth)) - noise_figure_db - loss_db


def grid_points(count: int) -> Real:
    """[point, 2] in the unit square: rows as even as the count allows, each evenly spaced."""
    rows = np.array_split(np.arange(count), round(math.sqrt(count)))
    return np.array(
        [((x + 0.5) / len(row), (y + 0.5) / len(rows)) for y, row in enumerate(rows)
         for x in range(len(row))]
    )  # fmt: skip


class CellFree(ChannelModel):
    names: ClassVar[tuple[str, ...]] = ("cell-free",)
    ap_antennas: Whole = Field(4, ge=1)
    side: Number = Field(2000, ge=NEAREST, le=1e5)  # metres
    shadowing: Decibels = Field(8, ge=0, le=20)  # the standard deviation
    power_control: Number = Field(0.5, ge=0, le=1)
    profile: Annotated[str, BeforeValidator(one_of(*PROFILES))] = "tdl-c"
    delay_spread: Seconds | None = Field(None, ge=0, le=1e-3)
    whole_samples: bool = False

    def gains(self, users: int, antennas: int, rng: np.random.Generator) -> Real:
        """[user, antenna]: the received powers of one drop of users."""
        if antennas % self.ap_antennas:
            raise InputError(
                f"channel: {antennas} antennas are not whole access points of {self.ap_antennas}; "
                "change the antennas or ap_antennas."
            )
        apart = rng.random((users, 1, 2)) - grid_points(antennas // self.ap_antennas)
        # The area wraps around, so no user is at its edge.
        distances = np.maximum(self.side * np.linalg.norm(apart - apart.round(), axis=2), NEAREST)
        shadows = 10 ** (self.shadowing * rng.standard_normal(distances.shape) / 10)
        gains = shadows * (distances / REFERENCE) ** -LOSS_EXPONENT
        # Fractional power control. The weakest user sends at full power.
        totals = gains.sum(axis=1, keepdims=True)
        return np.repeat(gains * (totals.min() / totals) ** self.power_control, self.ap_antennas, 1)

    def paths(
        self, frame: Frame, antennas: int, rng: np.random.Generator, tones: int
    ) -> ChannelDraw:
        gains = np.sqrt(self.gains(frame.users, antennas, rng)).astype(np.float32)
        keys = self.model_dump(include={"delay_spread", "whole_samples"}, exclude_none=True)
        local = TappedDelayLine(model=self.profile, **keys).paths(frame, antennas, rng, tones)
        return ChannelDraw(local.delays, local.amplitudes * gains[:, None, None], local.cosines)
