"""Tapped delay lines with Clarke's Doppler spectrum."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from pydantic import Field

from ...base.arrays import Complex, Real
from ...base.schema import Number, Seconds
from ...errors import InputError
from ...frame import Frame
from ..channel import ChannelModel
from ..profiles import PROFILES
from ..propagation import ChannelDraw

DEFAULT_DELAY_SPREAD = 100e-9
_DIRECT_DOPPLER = 0.7  # TR 38.901 7.7.2: where the line of sight sits in the Doppler spectrum


def gaussian(rng: np.random.Generator, *shape: int) -> Complex:
    """Circular values of unit power."""
    parts = rng.standard_normal((*shape, 2), np.float32)
    return parts.view(np.complex64)[..., 0] * np.float32(np.sqrt(0.5))


def clarke_cosines(rng: np.random.Generator, users: int, paths: int, tones: int) -> Real:
    """One direction of arrival in each of `tones` equal sectors, so the mean correlation is J0."""
    return np.cos(np.pi * (np.arange(tones) + rng.random((users, paths, tones))) / tones)


class TappedDelayLine(ChannelModel):
    names: ClassVar[tuple[str, ...]] = tuple(PROFILES)
    delay_spread: Seconds | None = Field(None, ge=0, le=1e-3)
    correlation: Number = Field(0, ge=0, lt=1)  # between neighbouring antennas
    whole_samples: bool = False  # whether delays are rounded to samples

    def profile(self, frame: Frame) -> tuple[Real, Real]:
        """The delays in samples, and their powers, which sum to 1."""
        profile = PROFILES[self.model]
        if not profile.scaled and self.delay_spread is not None:
            raise InputError(f"channel: {self.model} has fixed delays; leave delay_spread out.")
        spread = DEFAULT_DELAY_SPREAD if self.delay_spread is None else self.delay_spread
        delays = np.array(profile.delays) * (spread if profile.scaled else 1) * frame.sample_rate
        if delays.max() > frame.lengths.min():
            raise InputError("channel: the paths are longer than a frame; lower delay_spread.")
        powers = 10 ** (np.array(profile.powers_db) / 10)
        return delays.round() if self.whole_samples else delays, powers / powers.sum()

    def paths(
        self, frame: Frame, antennas: int, rng: np.random.Generator, tones: int
    ) -> ChannelDraw:
        delays, powers = self.profile(frame)
        amplitudes = gaussian(rng, frame.users, len(delays), tones, antennas)
        # Antennas i and j get the correlation to the power |i - j|.
        for antenna in range(1, antennas if self.correlation else 0):
            amplitudes[..., antenna] *= np.sqrt(1 - self.correlation**2)
            amplitudes[..., antenna] += self.correlation * amplitudes[..., antenna - 1]
        cosines = clarke_cosines(rng, frame.users, len(delays), tones)
        if PROFILES[self.model].line_of_sight:
            # A plane wave from within 60 degrees, on a line of antennas half a wavelength apart.
            sines = np.sin(rng.uniform(-np.pi / 3, np.pi / 3, (frame.users, 1)))
            phases = np.pi * sines * np.arange(antennas) + 2 * np.pi * rng.random((frame.users, 1))
            amplitudes[:, 0] = np.exp(1j * phases)[:, None] / np.sqrt(tones)
            cosines[:, 0] = _DIRECT_DOPPLER
        amplitudes *= np.sqrt(powers / tones).astype(np.float32)[:, None, None]
        return ChannelDraw(np.tile(delays, (frame.users, 1)), amplitudes, cosines)
