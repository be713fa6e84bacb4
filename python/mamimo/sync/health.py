"""Names the antennas that are in trouble, from the moments of their samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.arrays import Complex, Real

_ENOUGH = 100  # samples to judge levels by
_MOST_CLIPPED = 1e-3


def _decibels(ratio: Real) -> Real:
    return 10 * np.log10(np.maximum(ratio, 1e-30))


def _shared(kept: Complex) -> Real:
    """[antenna]: the share of its power that the other antennas explain, beyond chance."""
    values = kept.astype(complex) - kept.mean(axis=0)
    count, antennas = values.shape
    if count < 4 * antennas:
        return np.zeros(antennas)
    values /= np.maximum(np.sqrt((np.abs(values) ** 2).sum(axis=0)), 1e-30)
    own = 1 / np.linalg.inv(values.conj().T @ values + 1e-6 * np.eye(antennas)).diagonal().real
    return np.maximum(0, 1 - own * count / (count - antennas) - 4 * np.sqrt(antennas) / count)


def _level_faults(powers: Real, alive: Real, kept: Complex) -> list[tuple[int, str, str]]:
    """Levels far outside the spread of the others, which is wide in a distributed array.

    Fading and interferers spread the levels too, but what they bring reaches other antennas also.
    """
    if alive.sum() < 3:
        return []
    levels = _decibels(powers) - np.median(_decibels(powers[alive]))
    spread = 1.48 * np.median(np.abs(levels[alive]))
    weak, loud = alive & (levels < -max(10, 6 * spread)), levels > max(6, 5 * spread)
    if (weak | loud).any():
        shared = _shared(_finite(kept))
        weak, loud = weak & (shared < 0.03), loud & (shared < 0.25)
    return [
        (m, "dead", f"is {-levels[m]:.0f} dB below the others; is it dead?")
        for m in map(int, np.flatnonzero(weak))
    ] + [
        (m, "noisy", f"is {levels[m]:.0f} dB above the others; is it noisy?")
        for m in map(int, np.flatnonzero(loud))
    ]


def _finite(samples: Complex) -> Complex:
    return np.where(np.abs(samples) < 1e9, samples, 0)


def _distinct(samples: Complex) -> Complex:
    """A signal that is played in a loop repeats its largest sample, which is no sign of a limit."""
    return np.array(list({row.tobytes(): row for row in samples}.values()))


def _piled(values: Real) -> tuple[Real, Real]:
    """[antenna]: the largest value, and the share of the samples that pile up at a limit there."""
    peaks = values.max(axis=0)
    at, below = ((values >= share * peaks).sum(axis=0) for share in (0.999, 0.9))
    # A tone's envelope is flat, but does not pile up; coarse steps leave nothing just below.
    piled = (at >= 8) & (at > 0.15 * below) & ((below > at) | (at > 0.1 * len(values)))
    return peaks, np.where(piled, at / len(values), 0)


def _limits(kept: Complex) -> list[tuple[str, float]]:
    """[antenna]: where its samples pile up most, and their share."""
    values = _finite(kept)
    rails = np.array([values.real, values.imag, -values.real, -values.imag])
    limits, shares = _piled(rails.max(axis=0))
    found = [(f"at {limit:.3g}", share) for limit, share in zip(limits, shares, strict=True)]
    peaks, piles = np.array([_piled(rail) for rail in rails]).swapaxes(0, 1)
    for m in np.flatnonzero(piles.any(axis=0)):
        rail = int(piles[:, m].argmax())
        if peaks[rail - 2, m] > 1.05 * peaks[rail, m]:
            limit = peaks[rail, m] * (1 if rail < 2 else -1)
            found[m] = f"on one side, at {limit:+.3g},", piles[rail, m]
        elif not shares[m]:
            found[m] = f"at {peaks[rail, m]:.3g}", piles[rail, m]
    return found


def antenna_faults(moments: Any, offset_shares: Sequence[float] = ()) -> list[dict[str, Any]]:
    """`moments` is a native Moments. `offset_shares` are the DC offsets that were removed, over the
    antennas' powers. Each `detail` completes a sentence about the antenna."""
    found = [
        (
            m,
            "invalid",
            f"has {count:.0f} samples that are NaN, infinite or beyond 1e9, which count as 0.",
        )
        for m, count in enumerate(moments.invalid)
        if count
    ]
    found += [
        (
            m,
            "dc",
            f"has a DC offset of {10 * np.log10(share):+.0f} dB against its signal; it is removed.",
        )
        for m, share in enumerate(offset_shares)
        if share
    ]
    if (count := moments.count) >= _ENOUGH:
        offsets = np.abs(np.array(moments.sum) / count) ** 2
        totals = np.array(moments.power) / count
        powers = totals - offsets
        alive = powers > 1e-5 * totals
        found += [(m, "dead", "is dead: its samples never change.") for m in np.flatnonzero(~alive)]
        kept = _distinct(moments.kept)
        found += _level_faults(powers, alive, kept)
        limits = _limits(kept)
        for m in np.flatnonzero(alive):
            if (share := moments.clipped[m] / count) > _MOST_CLIPPED:
                found.append(
                    (m, "clipping", f"clips in {share:.1%} of its samples; lower its gain.")
                )
            elif limits[m][1] > _MOST_CLIPPED:
                where = f"{limits[m][0]} in {limits[m][1]:.1%} of its samples"
                found.append((m, "clipping", f"clips {where}; lower its gain."))
    return [{"antenna": int(m), "fault": kind, "detail": text} for m, kind, text in sorted(found)]
