"""Tells tones in a capture from the lines that the frame's own pilots make."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..base.arrays import Real
from ..errors import InputError
from ..frame import Frame
from ..sync.spectrum import Tone
from .setup import Setup
from .trial import Excerpt

_STEADY_SHARE = 0.5  # of the symbols; pilots in so many of them make a line
_NEAR = 1.0  # subcarriers from such a pilot, within which its lines lie
_MOST_BOOST = 4  # of a pilot's subcarrier by the channel


def _pilot_lines(frame: Frame) -> tuple[Real, Real]:
    """The frequencies of the subcarriers that mostly carry pilots, and their shares of power."""
    if frame.scheduled:
        return np.zeros(0), np.zeros(0)
    powers = (np.abs(frame.pilots) ** 2).sum(axis=(0, 1))
    steady = frame.pilots.any(axis=0).mean(axis=0) >= _STEADY_SHARE
    total = powers.sum() + (frame.data_gain**2).sum()
    return frame.bins[steady] * frame.subcarrier_spacing, powers[steady] / total


def foreign_tones(tones: list[Tone], excerpt: Excerpt, setup: Setup) -> list[Tone]:
    """Those that no pilot explains."""
    frame, rate = setup.frame, setup.tuning.input_rate
    lines, shares = _pilot_lines(frame)
    if not (tones and len(lines)):
        return tones
    lines = lines + setup.tuning.offset
    with suppress(InputError):
        for one in excerpt.sightings(frame, excerpt.tuned(setup))[:1]:
            lines = lines + one.frequency * frame.sample_rate

    def is_own(tone: Tone) -> bool:
        near = np.abs(lines - tone.frequency * rate) < _NEAR * frame.subcarrier_spacing
        return bool(1 / (1 + 10 ** (-tone.over_rest_db / 10)) < _MOST_BOOST * shares[near].sum())

    return [tone for tone in tones if not is_own(tone)]
