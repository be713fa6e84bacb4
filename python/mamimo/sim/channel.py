"""Channel models: what users can set, and how a channel is drawn from it.

models/table.py lists the models.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from ..base.arrays import Complex
from ..base.schema import Decibels, Hertz, listed
from ..errors import InputError
from ..frame import Frame
from ..native import native
from .impairments import Impairments
from .propagation import ChannelDraw
from .radios import RadioPlan, each_user, radio_plan

TONES = 16


class ChannelModel(Impairments):
    """The settings of a model. The SNR is that of a 0 dB user at one antenna and subcarrier."""

    names: ClassVar[tuple[str, ...]]
    # If not, another draw may repeat a user's channel, and an interferer would hide behind it.
    draws_anew: ClassVar[bool] = True
    model: str
    doppler: Hertz = Field(0, ge=0)
    user_powers: Annotated[
        list[Annotated[Decibels, Field(ge=-100, le=100)]], BeforeValidator(listed)
    ] = []  # noqa: RUF012

    def paths(
        self, frame: Frame, antennas: int, rng: np.random.Generator, tones: int
    ) -> ChannelDraw:
        """One draw for users of 0 dB, with at most so many tones in a path.

        The frame's users come first, and interferers may follow. A subclass of ChannelDraw can
        carry more for the genie receivers.
        """
        raise NotImplementedError

    def paths_during(
        self, frame: Frame, antennas: int, rng: np.random.Generator, tones: int, later: int | None
    ) -> ChannelDraw:
        """As `paths`, for a stream, or for the one frame that starts `later` samples on."""
        draw = self.paths(frame, antennas, rng, tones)
        if later and draw.response is None:
            turns = self.cycles(frame, draw) * later * draw.cosines
            moved = draw.amplitudes * np.exp(2j * np.pi * turns)[..., None].astype("c8")
            draw = replace(draw, amplitudes=moved)
        return draw

    def cycles(self, frame: Frame, draw: ChannelDraw) -> float:
        """That draw's Doppler frequency, in cycles a sample."""
        return draw.doppler or doppler_cycles(frame, self.doppler)

    def draw(
        self,
        frame: Frame,
        antennas: int,
        rng: np.random.Generator,
        tones: int = TONES,
        later: int | None = None,
    ) -> ChannelDraw:
        frame.check_antennas(antennas)
        if len(self.user_powers) not in (0, frame.users):
            raise InputError(
                f"channel: user_powers has {len(self.user_powers)} values for {frame.users} users; "
                "give one for each user, in dB."
            )
        doppler_cycles(frame, self.doppler)
        draw = self.paths_during(frame, antennas, rng, tones, later)
        if self.user_powers:
            gains = np.ones((len(draw.delays), 1, 1, 1), np.float32)
            gains[: frame.users, 0, 0, 0] = 10 ** (np.array(self.user_powers) / 20)
            draw = replace(draw, amplitudes=draw.amplitudes * gains)
        late = each_user(frame, "user_delays", self.user_delays, 0, self.delay_range)
        if late.any():
            draw = draw.in_time(frame)
            samples = np.zeros((len(draw.delays), 1))
            samples[: frame.users, 0] = late * frame.sample_rate
            draw = replace(draw, delays=draw.delays + samples)
        return draw

    def _others(
        self, frame: Frame, draw: ChannelDraw, rng: np.random.Generator
    ) -> ChannelDraw | None:
        """The interferers' and tones' channels: further draws of this model.

        Each starts at unit power in the band, so that its level is the one that was asked for.
        """
        count, (tones, antennas) = len(self.interferers + self.tones), draw.amplitudes.shape[2:]
        if not count:
            return None
        draws = [
            self.paths(frame, antennas, rng, tones).in_time(frame)
            for _ in range(-(-count // frame.users))
        ]
        delays, amplitudes, cosines = (
            np.concatenate([getattr(one, name)[: frame.users] for one in draws])[:count]
            for name in ("delays", "amplitudes", "cosines")
        )
        if not self.draws_anew:
            amplitudes = amplitudes * np.exp(2j * np.pi * rng.random((count, 1, 1, antennas)))
        band = np.linspace(-0.5, 0.5, 33)[:, None] * frame.subcarriers / frame.fft_size
        heard = np.exp(-2j * np.pi * band * delays[:, None]) @ amplitudes.sum(axis=2)
        power = (np.abs(heard) ** 2).mean(axis=(1, 2))[:, None, None, None]
        return ChannelDraw(delays, amplitudes / np.sqrt(power + 1e-30), cosines)

    def radios(self, frame: Frame, draw: ChannelDraw, rng: np.random.Generator) -> RadioPlan:
        """The impairments around a draw in time."""
        return radio_plan(frame, self, draw, self._others(frame, draw, rng), rng)

    def interference(
        self, frame: Frame, draw: ChannelDraw, rng: np.random.Generator, slot: int
    ) -> Complex:
        """[symbol, subcarrier, interferer]: what the draw's users past the frame's send.

        Interferer i sends the pilots of user i % users, and random data in that user's places: of
        its largest constellation, and at least QPSK.
        """
        like = np.arange(len(draw.delays) - frame.users) % frame.users
        sides = np.array([1 << max(1, frame.transports[u].bits_per_symbol // 2) for u in like])
        shape = (frame.symbols, frame.subcarriers, len(like), 2)
        levels = 2 * np.floor(rng.random(shape, np.float32) * sides[:, None]) + 1 - sides[:, None]
        data = (levels[..., 0] + 1j * levels[..., 1]) * np.sqrt(1.5 / (sides**2 - 1))
        pilots, gains = frame.pilots_in(slot)[like], frame.data_gain[like]
        return pilots.transpose(1, 2, 0) + gains.transpose(1, 2, 0) * data

    def fingerprint(self) -> str:
        """Changes whenever the draws would. A model that reads a file adds that file's state."""
        return repr(self)


def noise_power(snr_db: float) -> float:
    if not snr_db >= -100:
        raise InputError(f"an SNR of {snr_db} dB is out of range; use -100 dB or more.")
    return float(10 ** (-snr_db / 10))


def doppler_cycles(frame: Frame, doppler: float) -> float:
    """A Doppler frequency in Hz, as cycles in a sample."""
    if not 0 <= doppler <= frame.subcarrier_spacing:
        raise InputError(
            f"channel: a Doppler frequency of {doppler:g} Hz is out of range; use 0 to the "
            f"subcarrier spacing ({frame.subcarrier_spacing:g} Hz)."
        )
    return doppler / frame.sample_rate


def check_seed(seed: int) -> int:
    if not 0 <= seed < 1 << 63:
        raise InputError(f"the seed {seed} is out of range; use a whole number from 0 to 2^63 - 1.")
    return seed


def draw_stream(
    frame: Frame, antennas: int, model: ChannelModel, seed: int
) -> tuple[ChannelDraw, RadioPlan]:
    rng = np.random.default_rng(check_seed(seed))
    draw = model.draw(frame, antennas, rng).in_time(frame)
    if len(draw.delays) > frame.users:
        raise InputError(
            f"channel: {model.model} has interfering users, which only a study sends; "
            "use it with `mamimo sweep`, or choose another model."
        )
    return draw, model.radios(frame, draw, rng)


def channel_kernel(
    frame: Frame, antennas: int, model: ChannelModel, snr_db: float, seed: int
) -> Any:
    """One draw as a C++ kernel, whose `run` continues a stream [sample, user]."""
    draw, radios = draw_stream(frame, antennas, model, seed)
    common = draw, model.cycles(frame, draw), noise_power(snr_db), seed
    return native.ImpairedChannel(*common, radios) if model.is_impaired else native.Channel(*common)


def foreign_power(
    frame: Frame, antennas: int, model: ChannelModel, snr_db: float, seed: int
) -> float:
    """What the interferers and tones of that kernel add to the power of its strongest antenna."""
    draw, radios = draw_stream(frame, antennas, model, seed)
    noise = noise_power(snr_db)
    return radios.power(noise) - float((frame.sent_powers @ draw.powers).max()) - noise
