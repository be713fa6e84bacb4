"""Faults of the receive chain that look like interference: lost samples, gain steps and I/Q skew.

Each is measured on the samples. Gain steps and skew are named only if undoing them raises the SINR.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Complex, Index, Real
from ..base.wording import counted, subject
from ..errors import InputError
from ..sync.alignment import lags_of
from ..sync.spectrum import power_of, transform
from .excerpt import Reader
from .setup import Setup
from .trial import Excerpt, Trial

_PROOF_DB = 1.5  # that undoing a fault must gain
_SKEWS = np.array(sorted(np.arange(-24, 25) / 8, key=abs))  # samples
_SKEW_BINS, _SKEW_SAMPLES, _SKEW_ANTENNAS = 32, 1 << 13, 8
_BLOCK = 32  # samples whose power is taken together
_LEAST_STEP_DB, _MOST_STEP_DB = 1.5, 24
_LASTING = 6  # symbols
_MOST_PROOFS = 3  # that are tried for gain steps
_PLACES = 8  # in a recording, at which steps and slips are looked for
_SLIP_VALUES = 1 << 17


def _gain_of(excerpt: Excerpt, mended: Complex, setup: Setup) -> float:
    """In dB of SINR, in the frame that gains most; 0 unless the mended frames decode."""
    with suppress(InputError):
        plain, other = (
            Trial(replace(excerpt, samples=own), setup) for own in (excerpt.samples, mended)
        )
        if other.works and other.shares.mean() >= plain.shares.mean():
            if not plain.sent.any():
                return np.inf
            before, after = (
                np.array(
                    [
                        own[sent].mean()
                        for own, sent in zip(t.sinrs, t.sent, strict=True)
                        if sent.any()
                    ]
                )
                for t in (plain, other)
            )
            if len(before) == len(after):
                return float((after - before).max())
            return float(max(after.min() - before.min(), after.mean() - before.mean()))
    return 0.0


def _skews(samples: Complex) -> Real:
    """[antenna]: by how many samples Q lags I. All 0 unless that is clear.

    A skew mixes each frequency with its mirror image, which a radio signal is independent of. So it
    is the delay of Q that best clears E[X_a(f) X_b(-f)] for all pairs of antennas.
    """
    count, antennas = len(samples) // _SKEW_BINS * _SKEW_BINS, samples.shape[1]
    pieces = (samples[:count] - samples.mean(axis=0)).T.reshape(antennas, -1, _SKEW_BINS)
    pieces = pieces / (pieces.std(axis=(1, 2), keepdims=True) + np.float32(1e-30))
    window, bins = np.hanning(_SKEW_BINS + 2)[1:-1], np.arange(1, _SKEW_BINS // 2 - 1)
    parts = transform(np.vstack([pieces.real, pieces.imag]) * window)[..., bins].transpose(2, 0, 1)
    crossed = (parts @ parts.conj().swapaxes(1, 2)).reshape(len(bins), 2, antennas, 2, antennas)
    ii, iq, qi, qq = (crossed[:, a, :, b] for a in (0, 1) for b in (0, 1))

    def mixed(skews: Real) -> Real:
        """[choice, antenna] to [choice]."""
        turns = np.exp(2j * np.pi * bins[:, None] / _SKEW_BINS * skews[:, None])
        own, other = turns[..., None], turns[..., None, :].conj()
        return (np.abs(ii - qq * own * other + 1j * (iq * other + qi * own)) ** 2).sum(
            axis=(1, 2, 3)
        )

    skews = np.zeros(antennas)
    plain = best = mixed(skews[None])[0]
    by_chance = (np.einsum("kmm->k", ii + qq).real ** 2).sum() / pieces.shape[1]
    if not plain > 3 * by_chance:
        return skews
    for chosen in (np.ones(antennas, bool), *np.tile(np.eye(antennas, dtype=bool), (2, 1))):
        choices = np.where(chosen, _SKEWS[:, None], skews)
        left = mixed(choices)
        # Each skew has to earn its place.
        choice = (left + 0.1 * by_chance * np.count_nonzero(choices, axis=1)).argmin()
        skews, best = choices[choice], left[choice]
    return skews * (best < 0.5 * plain)


def skews_in(samples: Complex, swapped: Iterable[int]) -> Real:
    """[antenna]: by how many samples Q lags I, where that is clear."""
    if len(samples) < 16 * _SKEW_BINS:
        return np.zeros(samples.shape[1])
    firsts = range(0, max(1, len(samples) - _SKEW_SAMPLES), _SKEW_SAMPLES)
    first = max(firsts, key=lambda at: np.abs(samples[at : at + _SKEW_SAMPLES : 16, 0]).sum())
    some, every = samples[first : first + _SKEW_SAMPLES], np.arange(samples.shape[1])
    mirrored = np.isin(every, list(swapped))
    groups = np.array_split(every, -(-len(every) // _SKEW_ANTENNAS))
    upright = (np.where(mirrored[own], some[:, own].conj(), some[:, own]) for own in groups)
    return np.concatenate([_skews(group) for group in upright])


def unskewed(samples: Complex, skews: Real) -> Complex:
    from scipy import fft

    size = fft.next_fast_len(len(samples), True)
    turns = np.exp(2j * np.pi * np.outer(fft.rfftfreq(size), skews)).astype(np.complex64)
    mended = samples.copy()
    mended.imag = fft.irfft(fft.rfft(samples.imag, size, axis=0) * turns, size, axis=0)[
        : len(samples)
    ]
    return mended


def skew_warnings(excerpt: Excerpt, setup: Setup) -> list[str]:
    skews = skews_in(excerpt.samples, setup.tuning.swapped)
    if not skews.any() or _gain_of(excerpt, unskewed(excerpt.samples, skews), setup) < _PROOF_DB:
        return []
    usual = float(np.median(skews[skews != 0]))
    size_text = f"{abs(usual):.2g} sample{'s' * (abs(usual) != 1)}"
    return [
        f"{subject('antenna', np.flatnonzero(skews), 'has', 'have')} a skew between I and Q: Q "
        f"{'lags' if usual > 0 else 'leads'} I by about {size_text}, which limits the SINR; check "
        "the converter's interface timing and the file's layout."
    ]


class _Step(NamedTuple):
    antenna: int
    at: int
    db: float


def _step_near(powers: Real, antenna: int, first: int) -> _Step:
    """The likeliest single change of these samples' power."""
    sums, counts = powers.cumsum(dtype=float)[:-1] + 1e-30, np.arange(1, len(powers))
    rest = np.maximum(powers.sum(dtype=float) - sums, 1e-30)
    before, after = np.log(sums / counts), np.log(rest / counts[::-1])
    costs = counts * before + counts[::-1] * after
    at = len(powers) // 4 + int(costs[len(powers) // 4 : -len(powers) // 4].argmin())
    return _Step(antenna, first + at + 1, float(10 / np.log(10) * (after[at] - before[at])))


def _lasts(levels: Real, block: int, reach: int) -> bool:
    """Whether a change outlasts a pair of pilot symbols, in which users add up differently."""
    before = levels[max(0, block - _LASTING * reach) : block + 1]
    after = levels[block + reach : block + (_LASTING + 1) * reach + 1]
    return bool((np.median(after) - np.median(before)) / (after[0] - before[-1]) > 0.5)


def _recurring(changes: Real, frame: float) -> Real:
    """The change of power at each place in the frames around, which is the frames' own."""
    if len(changes) < 4 * (period := frame / _BLOCK):
        return np.zeros_like(changes)
    blocks, around = np.arange(len(changes)), []
    for frames in (-2, -1, 1, 2):
        near, far = (blocks + round(n * period) for n in (frames, frames - 5 * np.sign(frames)))
        other = np.where((near >= 0) & (near < len(changes)), near, far)
        around.append(changes[other.clip(0, len(changes) - 1)].astype(np.float32))
    return np.median(around, axis=0)


def _steps(samples: Complex, symbol: float, frame: float, only_lasting: bool) -> list[_Step]:
    """Changes of power that leave most antennas alone, or are the same at all. A user who starts
    or stops changes all antennas, each by its own amount."""
    from scipy.ndimage import maximum_filter1d

    reach, antennas = max(8, round(symbol / _BLOCK)), samples.shape[1]
    parts = np.ascontiguousarray(samples[: len(samples) // _BLOCK * _BLOCK]).view(np.float32)
    parts = parts.reshape(-1, _BLOCK, 2 * antennas)
    powers = np.einsum("bnp,bnp->bp", parts, parts)
    sums = (powers[:, ::2] + powers[:, 1::2]).cumsum(axis=0, dtype=float)
    if len(sums) < 4 * reach:
        return []
    levels = 10 * np.log10(sums[reach:] - sums[:-reach] + 1e-30)
    changes = levels[reach:] - levels[:-reach]
    changes -= (recurring := _recurring(changes, frame))
    sizes = np.abs(changes)
    least = np.maximum(_LEAST_STEP_DB, 7 * np.median(sizes, axis=0))
    is_peak = (sizes == maximum_filter1d(sizes, 2 * reach + 1, axis=0)) & (sizes > least)
    steps, last_shared = [], -reach - 1
    for block, m in np.argwhere(is_peak & (sizes < _MOST_STEP_DB)).tolist():
        own, size, first = changes[block], sizes[block, m], (block + 1) * _BLOCK
        if abs(recurring[block, m]) > size:
            continue
        if only_lasting and not _lasts(levels[:, m], block, reach):
            continue
        around = samples[first : first + 2 * reach * _BLOCK]
        if 2 * (sizes[block] < size / 3).sum() >= antennas:
            # The signal's own power wavers alike at the other antennas.
            db = float(own[m] - np.median(np.delete(own, m)))
            steps.append(_step_near(power_of(around[:, m]), m, first)._replace(db=db))
        elif own.std() < abs(own.mean()) / 5 and block > last_shared + reach:
            # All antennas together place it to the sample.
            each = power_of(around)
            step = _step_near((each / (each.mean(axis=0) + 1e-30)).sum(axis=1), m, first)
            steps += [step._replace(antenna=other) for other in range(antennas)]
            last_shared = block
    return steps


def _firsts(reader: Reader, length: int) -> Index:
    last = max(0, reader.recording.samples - length)
    return np.linspace(0, last, min(_PLACES, -(-last // length) + 1)).astype(int)


def gain_warnings(
    excerpt: Excerpt, setup: Setup, reader: Reader | None, troubled: bool
) -> list[str]:
    reader = reader if troubled else None
    frame, length = setup.frame, len(excerpt.samples)
    span, tries = frame.lengths.mean() * setup.step, 0
    for first in _firsts(reader, length) if reader else [0]:
        samples = reader.unbroken(first, length) if reader else excerpt.samples
        steps = _steps(samples, frame.fft_size * setup.step, span, True)
        if troubled and not steps:
            steps = _steps(samples, frame.fft_size * setup.step, span, False)
        if not steps:
            continue
        mended = samples.copy()
        for step in steps:
            mended[step.at :, step.antenna] *= 10 ** (-step.db / 20)
        # Steps that were missed must not leave an antenna far from its level.
        mended *= np.sqrt(samples[::7].var(axis=0) / (mended[::7].var(axis=0) + np.float32(1e-30)))
        # A trial takes the first frames that it finds, and a schedule's needs all it can get. A
        # step that was missed can spoil those, so the step farthest from them gets a turn too.
        largest = max(steps, key=lambda step: abs(step.db))
        farthest = max(steps, key=lambda step: abs(step.at - largest.at))
        apart = not frame.scheduled and abs(farthest.at - largest.at) > span
        for one in (largest, farthest) if apart else (largest,):
            start = 0 if frame.scheduled else max(0, int(one.at - 2 * span))
            around = replace(excerpt.searching(), samples=samples[start:])
            if _gain_of(around, mended[start:], setup) > _PROOF_DB:
                who = subject("antenna", (step.antenna for step in steps))
                size = np.median([abs(step.db) for step in steps])
                return [
                    f"the gain changes within frames, in steps of about {size:.0f} dB, as with an "
                    f"AGC: at least on {who}, for one at {_time_text(first + one.at, setup)}; set "
                    "a fixed gain."
                ]
            if (tries := tries + 1 + frame.scheduled) >= _MOST_PROOFS:
                return []
    return []


def _time_text(sample: int, setup: Setup) -> str:
    return f"sample {sample} ({1e3 * sample / setup.tuning.input_rate:.4g} ms)"


def _likeness(pair: Complex, lag: int) -> float:
    """The peak of two antennas' correlation near a lag."""
    size = 1 << (2 * len(pair) - 1).bit_length()
    one, other = transform(np.ascontiguousarray((pair - pair.mean(axis=0)).T), size)
    sizes = np.abs(transform(other * one.conj(), inverse=True))
    return float(sizes[np.arange(lag - 3, lag + 4) % size].max())


def _turning_point(is_later: Callable[[int, int], bool], first: int, end: int, least: int) -> int:
    while end - first > least:
        middle, length = (first + end) // 2, max(least, min(16 * least, (end - first) // 4))
        first, end = (first, middle) if is_later(middle, length) else (middle, end)
    return (first + end) // 2


def _righted(reader: Reader, setup: Setup, first: int, count: int) -> Complex:
    """With swapped antennas and separate oscillators undone."""
    samples, tuning = reader.read(first, count), setup.tuning
    for m in tuning.swapped:
        samples[:, m] = samples[:, m].conj()
    for m, offset in tuning.oscillators.items():
        samples[:, m] *= np.exp(-2j * np.pi * offset / tuning.input_rate * np.arange(len(samples)))
    return samples


def slip_warnings(setup: Setup, reader: Reader, thorough: bool) -> list[str]:
    """Compares the antennas' lags at the end of a recording with those at its start."""
    recording, frame = reader.recording, setup.frame
    longest = max(1 << 12, (_SLIP_VALUES << 4 * thorough) // recording.antennas)
    length = min(recording.samples // 4, longest, 1 << 17 if thorough else 1 << 13)
    if recording.antennas < 2 or length < 1024:
        return []
    tolerance = max(2, int((frame.cyclic_prefix.max() or frame.fft_size / 4) * setup.step))
    length, known = 1 << length.bit_length() - 1, None
    places = min(_PLACES if thorough else 2, recording.samples // length)
    for first in np.linspace(0, recording.samples - length, places).astype(int).tolist():
        linked, found = lags_of(_righted(reader, setup, first, length), tolerance // 2)
        if 2 * linked.sum() <= recording.antennas:
            continue
        before, were_linked, earlier = known or (first, linked, found)
        known, both = (first, linked, found), linked & were_linked
        moves = (found - earlier)[both]
        if not both.any() or np.ptp(moves) <= tolerance:
            continue
        # A radio that loses samples runs ahead of the others.
        ahead = np.flatnonzero(both)[moves < moves.max() - tolerance]
        pair = [np.flatnonzero(both)[moves.argmax()], ahead[0]]
        lags = [int(np.diff(own[pair])[0]) for own in (earlier, found)]

        def is_later(at: int, count: int, pair: list[int] = pair, lags: list[int] = lags) -> bool:
            count += max(map(abs, lags))
            some = _righted(reader, setup, max(0, at - count // 2), count)[:, pair]
            return _likeness(some, lags[1]) > _likeness(some, lags[0])

        at = _turning_point(is_later, before, first + length, 1024)
        return [
            f"{subject('antenna', ahead, 'slips', 'slip')} ahead of the others by about "
            f"{counted(lags[0] - lags[1], 'sample')} near {_time_text(at, setup)}, as when a radio "
            "drops samples; check it for overflows, and record with time tags."
        ]
    return []
