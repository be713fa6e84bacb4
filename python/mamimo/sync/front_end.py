"""Brings a capture to the rate and the centre of its frames, and its antennas into step.

For antenna m, with x its samples less their DC offset, conjugated if I and Q are swapped:

    v(i) = x(i) exp(-2 pi j frequency[m] i),    out(n) = sum over i of h(n step + lag[m] - i) v(i)

h is a sinc under a Kaiser window. It is flat over the signal's band, and 80 dB down wherever an
alias or an image would fall into that band or beside it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..base.arrays import Complex, Index, Real
from ..errors import InputError

MAX_RATIO = 256  # of the two rates, either way
MAX_LAG = 1 << 17  # samples
_STOP_DB = 80
# The filter's edges, as shares of the lower rate. The first leaves room for a carrier's offset.
# The second keeps a strong neighbour from folding into the guard band, whence it would leak in.
_LEAST_PASSED, _MOST_PASSED, _LATEST_STOP = 0.28, 0.49, 0.575
_PHASES = 256  # of the filter, in one sample at the lower rate
_TAPS_AT_ONCE = 8


@dataclass(frozen=True)
class Tuning:
    """What a capture needs. Rates and frequencies are in Hz, and lags in its own samples."""

    input_rate: float
    offset: float = 0.0  # of the signal's centre from the capture's
    swapped: frozenset[int] = frozenset()
    lags: Mapping[int, int] = field(default_factory=dict)  # by how much an antenna is late
    oscillators: Mapping[int, float] = field(default_factory=dict)  # an antenna's further offset

    def resamples(self, output_rate: float) -> bool:
        # Radios report rates such as 7679999.9997 Hz.
        return not math.isclose(self.input_rate, output_rate, rel_tol=1e-7)

    def is_needed(self, output_rate: float) -> bool:
        repairs = self.swapped or any(self.lags.values()) or any(self.oscillators.values())
        return bool(self.offset or repairs or self.resamples(output_rate))


@dataclass(frozen=True)
class FrontEndPlan:
    step: float  # input samples for each output sample
    filter: Real  # [phase + 1, tap]: h at phase / phases + taps / 2 - 1 - tap
    offsets: Complex  # [antenna]
    swapped: Index
    lags: Index
    frequencies: Real  # [antenna], in cycles an input sample


def _filter(step: float, occupied: float) -> Real:
    """`occupied` is the signal's share of the lower rate."""
    stretch = max(1.0, step)
    passed = float(np.clip(occupied / 2, _LEAST_PASSED, _MOST_PASSED))
    stopped = min(1 - passed, _LATEST_STOP)
    transition, band = (stopped - passed) / stretch, (stopped + passed) / stretch
    needed = (_STOP_DB - 8) / (2.285 * 2 * np.pi * transition)
    taps = math.ceil(needed / _TAPS_AT_ONCE) * _TAPS_AT_ONCE
    phases = max(4, math.ceil(_PHASES / stretch))
    times = np.arange(phases + 1)[:, None] / phases + taps // 2 - 1 - np.arange(taps)
    shape = 0.1102 * (_STOP_DB - 8.7)
    window = np.i0(shape * np.sqrt(np.maximum(0, 1 - (2 * times / taps) ** 2))) / np.i0(shape)
    return (np.sinc(times * band) * band * window).astype(np.float32)


def plan_of(
    tuning: Tuning,
    antennas: int,
    output_rate: float,
    bandwidth: float,
    offsets: Complex | None = None,
) -> FrontEndPlan:
    """`bandwidth` is the signal's, in Hz. `offsets` [antenna] are DC offsets to take out."""
    rate, resamples = tuning.input_rate, tuning.resamples(output_rate)
    if not 1 / MAX_RATIO <= rate / output_rate <= MAX_RATIO:
        raise InputError(
            f"a sample rate of {rate:.10g} Hz is over {MAX_RATIO} times from the frame's "
            f"{output_rate:.10g} Hz; check both, or resample the capture first."
        )
    if not abs(tuning.offset) + bandwidth / 2 <= rate / 2 * (1 + 1e-7):
        place = f"at an offset of {tuning.offset:.10g} Hz " * bool(tuning.offset)
        raise InputError(
            f"a sample rate of {rate:.10g} Hz has no room {place}for a signal that is "
            f"{bandwidth:.10g} Hz wide; check the rate{' and the offset' * bool(place)}."
        )
    step, every = rate / output_rate if resamples else 1.0, range(antennas)
    return FrontEndPlan(
        step,
        _filter(step, bandwidth / min(rate, output_rate)) if resamples else np.zeros((0, 0)),
        np.zeros(antennas, complex) if offsets is None else offsets,
        np.array([m in tuning.swapped for m in every], int),
        np.array([tuning.lags.get(m, 0) for m in every]),
        np.array([(tuning.offset + tuning.oscillators.get(m, 0)) / rate for m in every]),
    )


def front_end(plan: FrontEndPlan, samples: Complex) -> Complex:
    """[sample, antenna] to the same at the new rate. Samples outside count as 0."""
    centred = samples - plan.offsets
    mixed = np.where(plan.swapped, centred.conj(), centred)
    mixed = mixed * np.exp(-2j * np.pi * np.outer(np.arange(len(samples)), plan.frequencies))
    places = np.arange(math.ceil(len(samples) / plan.step - 1e-6)) * plan.step
    whole, taps = places.astype(int), plan.filter.shape[1]
    weights, reach = np.ones((len(places), 1)), np.zeros(1, int)
    if taps:
        row, share = np.divmod((places - whole)[:, None] * (len(plan.filter) - 1), 1)
        below, above = (plan.filter[row[:, 0].astype(int) + next_one] for next_one in (0, 1))
        weights, reach = below + share * (above - below), np.arange(taps) - (taps // 2 - 1)
    margin = taps + int(np.abs(plan.lags).max())
    padded = np.pad(mixed, ((margin, margin), (0, 0)))
    read = whole[:, None] + reach + margin
    return np.stack(
        [(weights * padded[read + lag, m]).sum(axis=1) for m, lag in enumerate(plan.lags)], axis=1
    )
