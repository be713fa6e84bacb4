"""The centre of a hexagonal network, with every cell's users and local scattering around each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
import scipy.fft
from pydantic import BeforeValidator, Field, model_validator
from scipy.special import ndtr

from ...base.arrays import Complex, Index, Real
from ...base.schema import Decibels, Number, Seconds, Whole, one_of
from ...errors import InputError
from ...frame import Frame
from ...frame.schemes.coherence import sequence_length
from .. import hexagons
from ..channel import ChannelModel
from ..profiles import PROFILES
from ..propagation import ChannelDraw
from .tapped import TappedDelayLine, clarke_cosines, gaussian

MAX_VALUES = 1 << 26  # all cells' users, times the frame's places or the channel's coefficients
_FADING = ("blocks", *(name for name, p in PROFILES.items() if not p.line_of_sight))


def angular_spectra(angles: Real, spread: float, antennas: int) -> Real:
    """[user, direction]: the shares of power, for a Gaussian of `spread` around each angle.

    The antennas stand in a line, half a wavelength apart. Direction n of N turns the phase by
    n / N of a cycle from each to the next. Angles are in radians from broadside.
    """
    count = 4 * scipy.fft.next_fast_len(max(antennas, 32))
    edges = np.arcsin(np.clip((2 * np.arange(count + 2) - 1) / count - 1, -1, 1))
    # The line cannot tell front from back.
    centres = np.angle(np.exp(1j * np.stack([angles, np.pi - angles])))
    shares = np.diff(ndtr((edges - centres[..., None]) / spread).sum(axis=0))
    shares[:, 0] += shares[:, -1]
    shares = np.fft.ifftshift(np.where(shares > 1e-6, shares, 0)[:, :-1], axes=1)
    return shares / shares.sum(axis=1, keepdims=True)


def correlated(rng: np.random.Generator, spectra: Real, count: int, antennas: int) -> Complex:
    """[user, count, antenna]: independent Gaussian vectors with these angular spectra."""
    users, directions = np.nonzero(spectra)
    waves = np.zeros((len(spectra), count, spectra.shape[1]), np.complex64)
    levels = np.sqrt(spectra[users, directions, None], dtype=np.float32)
    waves[users, :, directions] = levels * gaussian(rng, len(users), count)
    return scipy.fft.ifft(waves, norm="forward", overwrite_x=True)[..., :antennas]


@dataclass(frozen=True)
class CellsDraw(ChannelDraw):
    """The users stand cell by cell, the centre's first."""

    spectra: Real  # [user, direction], summing to the power that arrives
    groups: Index  # [cell]: its set of pilots
    in_blocks: bool  # whether the paths stand for subcarriers

    @property
    def response(self) -> Complex | None:
        return self.amplitudes[:, :, 0] if self.in_blocks else None

    def in_time(self, frame: Frame) -> ChannelDraw:
        if self.in_blocks:
            raise InputError(
                "channel: the profile blocks exists only on the subcarriers of OFDM, in a study's "
                "frequency domain; use another profile, such as tdl-c."
            )
        return self

    @cached_property
    def covariances(self) -> Complex:
        """[2 users + 1, antenna, antenna]: receivers.miced.covariances.Given's, but the noise."""
        cells = self.spectra.reshape(len(self.groups), -1, self.spectra.shape[1])
        sharing = cells[1:][self.groups[1:] == 0].sum(axis=0)
        spectra = np.vstack([cells[0], sharing, cells[1:].sum(axis=(0, 1))])
        antennas = np.arange(self.amplitudes.shape[-1])
        lags = scipy.fft.ifft(spectra, norm="forward").astype(np.complex64)
        return np.take(lags, antennas[:, None] - antennas, axis=1)


class MultiCell(ChannelModel):
    names: ClassVar[tuple[str, ...]] = ("multi-cell",)
    rings: Whole = Field(2, ge=0, le=3)
    reuse: Whole | None = None
    loss_exponent: Number = Field(3.76, ge=2, le=6)
    shadowing: Decibels = Field(10, ge=0, le=20)  # the standard deviation
    headroom: Decibels = Field(5.8, ge=-60, le=100)  # of full power at a corner, over the target
    angular_spread: Number = Field(10, ge=0.1, le=40)  # the standard deviation, in degrees
    profile: Annotated[str, BeforeValidator(one_of(*_FADING))] = "tdl-c"
    delay_spread: Seconds | None = Field(None, ge=0, le=1e-3)
    whole_samples: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> MultiCell:
        if self.reuse is not None and self.reuse not in hexagons.REUSE_STEPS:
            raise ValueError(f"hexagons allow no reuse of {self.reuse}; use 1, 3, 4, 7, 9, 12, ...")
        if self.profile == "blocks" and (self.doppler or self.delay_spread is not None):
            raise ValueError("blocks have no doppler or delay_spread; leave them out")
        return self

    def reuse_for(self, frame: Frame) -> int:
        """By default, the most that the frame's sequences allow."""
        if (length := sequence_length(frame)) is None:
            return self.reuse or 1
        room = length // frame.users
        if self.reuse and self.reuse > room:
            raise InputError(
                f"channel: reuse is {self.reuse}, and the frame's pilots have room for {room}; "
                "leave it out, or make the pilots longer."
            )
        return self.reuse or max(reuse for reuse in hexagons.REUSE_STEPS if reuse <= room)

    def drop(self, users: int, rng: np.random.Generator) -> tuple[Real, Real]:
        """[cell * users + user]: the power that arrives at the centre, and its angle."""
        stations = hexagons.stations(self.rings)
        home = np.repeat(np.arange(len(stations)), users)
        places = stations[home] + hexagons.scatter(rng, len(home))
        ways = hexagons.wrapped(places[:, None] - stations, self.rings)
        gains_db = -10 * self.loss_exponent * np.log10(np.abs(ways) / hexagons.CORNER + 1e-9)
        # Shadows are drawn until each user's own base station is its strongest.
        waiting = np.arange(len(home))
        while len(waiting):
            shadows = self.shadowing * rng.standard_normal((len(waiting), len(stations)))
            tried = gains_db[waiting] + shadows
            served = tried.argmax(axis=1) == home[waiting]
            gains_db[waiting[served]], waiting = tried[served], waiting[~served]
        sent_db = np.minimum(-gains_db.max(axis=1), self.headroom)
        return 10 ** ((sent_db + gains_db[:, 0]) / 10), np.angle(ways[:, 0])

    def paths(
        self, frame: Frame, antennas: int, rng: np.random.Generator, tones: int
    ) -> ChannelDraw:
        groups = hexagons.pilot_groups(self.rings, self.reuse_for(frame))
        senders, in_blocks = len(groups) * frame.users, self.profile == "blocks"
        if senders * frame.subcarriers * max(frame.symbols, antennas) > MAX_VALUES:
            raise InputError(
                f"channel: {senders} users in all cells are too many for a frame of this size; "
                "use fewer rings, users or subcarriers."
            )
        powers, angles = self.drop(frame.users, rng)
        spectra = angular_spectra(angles, np.radians(self.angular_spread), antennas)
        spectra *= powers[:, None]
        if in_blocks:
            delays, levels, tones = np.zeros(frame.subcarriers), np.ones(frame.subcarriers), 1
        else:
            keys = self.model_dump(include={"delay_spread", "whole_samples"}, exclude_none=True)
            delays, levels = TappedDelayLine(model=self.profile, **keys).profile(frame)
        amplitudes = correlated(rng, spectra, len(delays) * tones, antennas)
        amplitudes = amplitudes.reshape(senders, len(delays), tones, antennas)
        amplitudes = amplitudes * np.sqrt(levels / tones, dtype=np.float32)[:, None, None]
        cosines = clarke_cosines(rng, senders, len(delays), tones)
        if len(self.user_powers) == frame.users:
            spectra[: frame.users] *= 10 ** (np.array(self.user_powers)[:, None] / 10)
        delays = np.tile(delays, (senders, 1))
        return CellsDraw(delays, amplitudes, cosines, spectra, groups, in_blocks)

    def other_pilots(
        self, frame: Frame, draw: CellsDraw, rng: np.random.Generator, slot: int
    ) -> Complex:
        """[symbol, subcarrier, interferer].

        Other groups send further orthogonal sequences where the frame's scheme has them, and
        otherwise the frame's pilots under a scrambling of their own.
        """
        own, length = frame.pilots_in(slot).transpose(1, 2, 0), sequence_length(frame)
        sets = [own]
        for group in range(1, draw.groups.max() + 1):
            if length is None:
                signs = np.array([1, -1] if frame.waveform == "fbmc" else [1, 1j, -1, -1j], "c8")
                sets.append(own * rng.choice(signs, (*own.shape[:2], 1)))
            else:
                shifted = np.roll(own[:length], group * frame.users, axis=0)
                sets.append(np.concatenate([shifted, own[length:]]))
        return np.concatenate([own[..., :0], *(sets[group] for group in draw.groups[1:])], axis=2)

    def interference(
        self, frame: Frame, draw: ChannelDraw, rng: np.random.Generator, slot: int
    ) -> Complex:
        assert isinstance(draw, CellsDraw)
        sent = self.other_pilots(frame, draw, rng, slot)
        cells = len(draw.groups) - 1
        # Any byte picks a point, since the sizes of the constellations divide 256.
        picks = rng.integers(256, size=(frame.users, *sent.shape[:2], cells), dtype=np.uint8)
        for user, own in enumerate(frame.transports):
            side = 1 << max(1, own.bits_per_symbol // 2)  # QPSK stands in for BPSK
            levels = (2 * (np.arange(16) % side) + 1 - side) * np.sqrt(1.5 / (side**2 - 1))
            points = (levels[:, None] + 1j * levels).astype(np.complex64).ravel()
            data = points.take(picks[user]) * frame.data_gain[user, :, :, None]
            sent[..., user :: frame.users] += data
        return sent
