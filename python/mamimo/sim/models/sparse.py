"""EM-SP's channel: a few paths at random delays, the first at 0."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from pydantic import Field

from ...base.schema import Whole
from ...errors import InputError
from ...frame import Frame
from ..channel import ChannelModel
from ..propagation import ChannelDraw
from .tapped import clarke_cosines, gaussian


class Sparse(ChannelModel):
    names: ClassVar[tuple[str, ...]] = ("sparse",)
    path_count: Whole = Field(3, ge=1, le=64)
    taps: Whole | None = Field(None, ge=1)
    whole_samples: bool = True
    common: bool = True  # whether all users have the same delays

    def paths(
        self, frame: Frame, antennas: int, rng: np.random.Generator, tones: int
    ) -> ChannelDraw:
        taps, count = self.taps or max(frame.guard, 1), self.path_count
        if not count <= taps <= frame.fft_size:
            raise InputError(
                f"channel: {taps} taps must hold the {count} paths and fit the FFT size of "
                f"{frame.fft_size}; change taps or path_count."
            )
        delays = np.zeros((1 if self.common else frame.users, count))
        for own in delays:
            own[1:] = 1 + np.sort(rng.choice(taps - 1, count - 1, replace=False))
            own[1:] -= rng.random(count - 1) * (not self.whole_samples)
        delays = np.resize(delays, (frame.users, count))
        powers = np.exp(-delays / taps)  # the paper's (2)
        gains = np.sqrt(powers / powers.sum(axis=1, keepdims=True) / tones).astype(np.float32)
        amplitudes = gaussian(rng, frame.users, count, tones, antennas) * gains[..., None, None]
        return ChannelDraw(delays, amplitudes, clarke_cosines(rng, frame.users, count, tones))
