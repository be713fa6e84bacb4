"""Keeps strong directions, such as an interferer's, from ruling the sums over the antennas.

In each group of 16 antennas with covariance U diag(p) U^H, the beams are

    y = diag(sqrt(min(1, cap / p))) U^H x,    cap = max(2, sqrt(group size)) * noise,

where the noise is the lower quartile of all p. At that cap one foreign beam adds as much to the
variance of a score as the noise of a whole group does. Users under it lose nothing.

Up to 8 antennas are too few for an interferer's many paths. There x holds neighbouring samples too,
about 32 values in all, and the result is the middle sample of U y: a filter with no delay.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Complex

GROUP = 16
_PIECES, _IN_PIECE, _MOST_TAPS = 64, 8, 15


def whiten(samples: Complex) -> Complex:
    """[sample, antenna] to [sample, beam], each beam up to a phase."""
    count, antennas = samples.shape
    taps = 1 if antennas > GROUP // 2 else min(_MOST_TAPS, 2 * GROUP // antennas | 1)
    padded = np.pad(samples.astype(complex), ((taps // 2, taps // 2), (0, 0)))
    vectors = np.hstack([padded[tap : tap + count] for tap in range(taps)])
    firsts = taps // 2 + np.arange(_PIECES) * (count - _IN_PIECE - taps + 1) // (_PIECES - 1)
    taken = vectors[(firsts[:, None] + np.arange(_IN_PIECE)).ravel()]
    size = GROUP if taps == 1 else taps * antennas
    groups = [slice(first, first + size) for first in range(0, taps * antennas, size)]
    found = [
        np.linalg.eigh(np.einsum("ni,nj->ij", taken[:, g], taken[:, g].conj())) for g in groups
    ]
    powers = np.concatenate([own for own, _ in found])
    heard = np.sort(powers[powers > 1e-6 * powers.max()])
    noise = heard[(len(heard) - 1) // 4]
    cap = noise * max(2, np.sqrt(min(antennas, GROUP)))
    beams = np.hstack([vectors[:, g] @ u.conj() for g, (_, u) in zip(groups, found, strict=True)])
    beams *= np.sqrt(np.minimum(1, cap / np.maximum(powers, noise)))
    return beams if taps == 1 else beams @ found[0][1][taps // 2 * antennas :][:antennas].T
