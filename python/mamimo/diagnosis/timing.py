"""Repairs of the timing: a sample rate that a radio rounded, and an FFT window that is late."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..sync.spectrum import symbols_in
from .setup import Finding, Setup
from .trial import Trial

_MASTER_CLOCKS = (200e6, 100e6, 184.32e6, 250e6, 245.76e6, 125e6, 122.88e6, 120e6, 61.44e6)
_LEAST_ERROR = 150e-6  # of the rate; crystals are off by less, and the synchroniser follows that
_MOST_ERROR = 0.25  # beyond it, the description's spacing is as likely to be wrong
_MEASURED_TO, _SLACK = 50e-6, 6  # of the rate, and in samples over the excerpt
# Moving the window must gain so much. Above the SINR that any code needs, only a fault is worth it:
# a sound channel's own precursors give a little too.
_GAIN_DB, _AMPLE_GAIN_DB, _AMPLE_DB = 0.3, 3, 30
_CLEANER = 1.3  # by which the prefix must repeat better elsewhere, to try the window there


def _keeps_time(trial: Trial) -> bool:
    """Whether the frames that a search found lie a whole number of frames apart."""
    length = trial.frame.lengths.mean()
    apart = np.diff([one.start for one in trial.sightings])
    return bool(
        (np.abs((apart + length / 2) % length - length / 2) < 1.5 + _LEAST_ERROR * apart).all()
    )


def _by_frames(trial: Trial, rate: float) -> float:
    """Refines a rate by the frames at both ends of the excerpt, which the search places exactly."""
    frame, excerpt = trial.frame, trial.excerpt.searching()
    if frame.scheduled:
        return rate
    with suppress(InputError):
        samples, length = excerpt.tuned(trial.setup.tuned(input_rate=rate)), frame.lengths.mean()
        last = max(0, len(samples) - round(4 * length))
        early, late = (excerpt.sightings(frame, samples[first:]) for first in (0, last))
        if early and late and (apart := last + late[-1].start - early[0].start) > 4 * length:
            refined = rate * apart / (round(apart / length) * length)
            return float(refined) if abs(refined / rate - 1) < 2 * _LEAST_ERROR else rate
    return rate


def _rates(trial: Trial) -> Iterator[tuple[float, str]]:
    """Those that the capture may really have, each with how a radio comes to it."""
    frame, label = trial.frame, trial.setup.tuning.input_rate
    measured, within = label, 0.02
    if frame.waveform != "fbmc":
        if (symbols := symbols_in(trial.excerpt.samples)) is None:
            return
        period = frame.lengths.mean() / frame.symbols
        measured, within = (
            symbols.period / period * frame.sample_rate,
            _MEASURED_TO + _SLACK / len(trial.excerpt.samples),
        )
        body = frame.fft_size * symbols.period / period
        error = abs(measured / label - 1)
        if not _LEAST_ERROR < error < _MOST_ERROR or abs(symbols.body - body) > 1 + 0.002 * body:
            return
    dividers = {clock: max(1, round(clock / measured)) for clock in _MASTER_CLOCKS}
    divided = {
        clock / n: f"{clock / 1e6:g} MHz over {n}" for clock, n in reversed(dividers.items())
    }
    if measured != label:
        divided.setdefault(float(f"{measured:.3g}"), "by its symbols")
    near = [
        r for r in divided if abs(r / measured - 1) < within and abs(r / label - 1) > _LEAST_ERROR
    ]
    yield from ((rate, divided[rate]) for rate in sorted(near, key=lambda r: abs(r - measured))[:3])
    if measured != label:
        yield float(f"{_by_frames(trial, measured):.7g}"), "by its symbols"


def other_rates(trial: Trial, plain: Setup) -> Iterator[Setup]:
    if trial.is_flawless and _keeps_time(trial):
        return
    label = trial.setup.tuning.input_rate
    for rate, how in _rates(trial):
        what = (
            f"the sample rate is {rate / 1e6:.5g} MS/s ({how}), {1e6 * (rate / label - 1):+.0f} "
            f"ppm from the stated {label / 1e6:.8g}"
        )
        fix = f"pass --rate {rate:.10g}, or choose a rate that divides the radio's master clock"
        yield plain.tuned(input_rate=rate).noting(Finding(what, "It is resampled", fix))


def _cleanest_advance(trial: Trial) -> int | None:
    """Where the prefixes repeat best, unless the window starts there already.

    Echoes spoil a prefix's start, and a transmitter that fades its symbols spoils their ends.
    """
    frame, samples = trial.frame, trial.samples
    prefixes = frame.cyclic_prefix[np.arange(min(frame.frames_in(len(samples)), 12)) % frame.period]
    if not prefixes.size or (longest := prefixes.max()) < 4:
        return None
    bodies = ((prefixes + frame.fft_size).cumsum() - frame.fft_size)[prefixes.ravel() > longest / 2]
    advances = np.arange(1, prefixes[prefixes > longest / 2].min() + 1)
    early = bodies[:: -(-len(bodies) // 256), None] - advances
    errors = (np.abs(samples[early, :4] - samples[early + frame.fft_size, :4]) ** 2).mean(
        axis=(0, 2)
    )
    now, best = errors[max(0, frame.window_advance - 1)], int(errors.argmin())
    if best < frame.window_advance or not now > _CLEANER * errors[best]:
        return None
    clean = advances[errors < errors[best] + 0.1 * min(errors[best], now - errors[best])]
    return int(min(clean[len(clean) // 2] if len(clean) else best + 1, frame.cyclic_prefix.min()))


def with_best_window(trial: Trial) -> Trial:
    """With known timing. A search places the window itself."""
    if trial.excerpt.search or not (advance := _cleanest_advance(trial)):
        return trial
    with suppress(InputError):
        frame = trial.frame.with_window(advance)
        other = Trial(trial.excerpt, replace(trial.setup, frame=frame))
        ample = trial.is_flawless and trial.sinrs[trial.sent].min() > _AMPLE_DB
        if other.works and other.beats(trial, _AMPLE_GAIN_DB if ample else _GAIN_DB):
            return other
    return trial
