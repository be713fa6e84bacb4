"""Imperfect radios and other transmitters around a channel, on a stream of samples.

A user's signal passes its mixer (IQ image, carrier leak), its amplifier and its oscillator, and
then the channel. The antennas add interferers and tones, an IQ image of their own, and quantise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Complex, Real
from ..errors import InputError
from ..frame import Frame
from .impairments import Impairments
from .propagation import ChannelDraw, propagate, random_words, unit_noise

_HALF_TAPS = 32
_HEADROOM = 4.0  # a converter's full scale over the root mean square of its samples


@dataclass(frozen=True)
class RadioPlan:
    """Impairments in units of samples, with all that is random in them drawn."""

    images: Complex  # [user]: the factor on the conjugate
    leaks: Complex  # [user]
    saturation: Real  # [user]: the amplifier's largest amplitude; infinite if it is linear
    offsets: Real  # [user], in cycles a sample
    walk: float  # the standard deviation of the phase's step in a sample
    others: ChannelDraw | None  # of the interferers and then the tones, at unit power
    levels: Real  # [interferer]: the power over the noise
    shaping: Complex  # [tap]: gives the interferers their band
    burst: int  # an interferer sends so many samples, at a random place in each period
    period: int
    tones: Complex  # [tone]: the amplitude
    tone_cycles: Real  # [tone], in a sample
    antenna_images: Complex  # [antenna]
    signal: Real  # [antenna]: the mean power of the users and tones
    interference: Real  # [interferer, antenna]: the mean power at a level of 1 and unit noise
    bits: int  # 0: no converter

    def power(self, noise: float) -> float:
        """At the strongest antenna."""
        return float((self.signal + noise * (1 + self.levels @ self.interference)).max())


def each_user(frame: Frame, key: str, given: list[float], low: float, high: float) -> Real:
    """[user]: the values that are given, or else even steps from low to high."""
    if len(given) not in (0, frame.users):
        raise InputError(
            f"channel: {key} has {len(given)} values for {frame.users} users; give one for each."
        )
    return np.array(given) if given else np.linspace(high, low, frame.users)[::-1]


def _cycles(frame: Frame, key: str, frequencies: Real | list[float]) -> Real:
    cycles = np.asarray(frequencies, float) / frame.sample_rate
    if (np.abs(cycles) > 0.5).any():
        raise InputError(
            f"channel: {key} reaches beyond the sampled band; keep it within "
            f"{frame.sample_rate / 2:g} Hz of the centre."
        )
    return cycles


def _shaping(band: Real) -> Complex:
    if len(band) == 0:
        return np.ones(1, complex)
    taps, width = np.arange(-_HALF_TAPS, _HALF_TAPS + 1), band[1] - band[0]
    low_pass = np.sinc(width * taps) * np.kaiser(len(taps), 6)
    return low_pass / low_pass.sum() * np.exp(2j * np.pi * band.mean() * taps)


def radio_plan(
    frame: Frame,
    given: Impairments,
    draw: ChannelDraw,
    others: ChannelDraw | None,
    rng: np.random.Generator,
) -> RadioPlan:
    def factors(dbc: float | None, count: int) -> Complex:
        phasors = np.exp(2j * np.pi * rng.random(count))
        return phasors * (0 if dbc is None else 10 ** (dbc / 20))

    sent, antennas = frame.sent_powers, draw.amplitudes.shape[3]
    spread, edge = given.offset_spread, 0.45 * frame.subcarriers * frame.subcarrier_spacing
    offsets = each_user(frame, "user_offsets", given.user_offsets, -spread, spread)
    anywhere = rng.uniform(-edge, edge, len(given.tones))
    tones = factors(0, len(anywhere)) * np.sqrt(sent.mean() * 10 ** (np.array(given.tones) / 10))
    shaping = _shaping(_cycles(frame, "interferer_band", given.interferer_band))
    gains = np.zeros((0, antennas)) if others is None else others.powers
    count, period = len(given.interferers), int(frame.lengths.max())
    return RadioPlan(
        images=factors(given.iq_image, frame.users),
        leaks=factors(given.carrier_leak, frame.users) * np.sqrt(sent),
        saturation=np.sqrt(sent)
        * (np.inf if given.back_off is None else 10 ** (given.back_off / 20)),
        offsets=_cycles(frame, "a user's offset", offsets),
        walk=float(np.sqrt(2 * np.pi * _cycles(frame, "phase_noise", [given.phase_noise])[0])),
        others=others,
        levels=10 ** (np.array(given.interferers) / 10),
        shaping=shaping,
        burst=max(1, round(given.interferer_duty * period)),
        period=period,
        tones=tones,
        tone_cycles=_cycles(frame, "tone_frequencies", given.tone_frequencies or anywhere),
        antenna_images=factors(given.iq_image, antennas),
        signal=sent @ draw.powers[: frame.users] + np.abs(tones) ** 2 @ gains[count:],
        interference=gains[:count] * (np.abs(shaping) ** 2).sum(),
        bits=given.adc_bits or 0,
    )


def transmitted(plan: RadioPlan, sent: Complex, seed: int) -> Complex:
    """sent: [sample, user]. The amplifier follows Rapp's model with a smoothness of 2."""
    mixed = sent + plan.images * sent.conj() + plan.leaks
    amplified = mixed / (1 + (np.abs(mixed) / plan.saturation) ** 4) ** 0.25
    steps = np.sqrt(2) * plan.walk * unit_noise(seed + 1, *sent.shape).real
    phase = 2 * np.pi * np.outer(np.arange(len(sent)), plan.offsets) + steps.cumsum(axis=0)
    return amplified * np.exp(1j * phase)


def foreign(plan: RadioPlan, count: int, noise: float, seed: int) -> Complex:
    """[sample, sender]: what the interferers and then the tones send."""
    times, senders = np.arange(count), len(plan.levels)
    white = unit_noise(seed + 2, count + len(plan.shaping) - 1, senders)
    result = np.zeros((count, senders), complex)
    for sender in range(senders):
        words = random_words(seed + 3 + sender, times // plan.period)
        since = times % plan.period - (words % np.uint64(plan.period - plan.burst + 1)).astype(int)
        sending = (since >= 0) & (since < plan.burst)
        result[:, sender] = np.convolve(white[:, sender], plan.shaping, "valid") * sending
    tones = plan.tones * np.exp(2j * np.pi * np.outer(times, plan.tone_cycles))
    return np.hstack([result * np.sqrt(noise * plan.levels), tones])


def through(
    plan: RadioPlan, draw: ChannelDraw, sent: Complex, doppler: float, noise: float, seed: int
) -> Complex:
    """As propagation.propagate, with the impairments. Returns [sample, antenna]."""
    received = propagate(draw, transmitted(plan, sent, seed), doppler, noise, seed)
    if plan.others is not None:
        others = foreign(plan, len(sent) + plan.others.lookahead, noise, seed)
        received += propagate(plan.others, others, doppler, 0, 0)[: len(sent)]
    received += plan.antenna_images * received.conj()
    if not plan.bits:
        return received
    top = 1 << plan.bits - 1
    step = _HEADROOM * np.sqrt(plan.power(noise)) / top
    levels = np.clip(np.floor(received.view(float) / step), -top, top - 1)
    return ((levels + 0.5) * step).view(complex)
