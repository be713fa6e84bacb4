"""What the pulse and the delay window fix of the fractionally spaced equalizer.

The equalizer is designed at a few points across its subcarrier. A channel much shorter than a
symbol is smooth there, so its values at five neighbouring subcarriers give it at all the points.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Complex, Real
from ...base.sparse import SparseMap
from ...frame.fbmc import FbmcFrame
from .mvu_plan import MvuPlan

REACH = 2
NEIGHBOURS = np.arange(-REACH, REACH + 1)


@dataclass(frozen=True)
class FsePlan:
    weights: Real  # [point]: the pulse's power spectrum; they sum to 1
    responses: Complex  # [point, tap]: of each tap; the middle one has no delay
    interpolation: Complex  # [point, neighbour]
    edges: SparseMap  # from the subcarriers to REACH more below them, and REACH more above
    error_shape: Complex  # [neighbour]: the correlation of the estimate's error with the centre's
    error_spread: Real  # [subcarrier]: that error's power, over its mean
    floor: float  # the pulse's own interference


def profile_shape(frame: FbmcFrame, delays: Real, powers: Real) -> Complex:
    """[..., neighbour]: a delay profile [..., path] as an equivalent channel, (24)."""
    turns = np.exp(-2j * np.pi * delays[..., None] * NEIGHBOURS / frame.fft_size)
    return (powers[..., None] * turns).sum(axis=-2) / powers.sum(axis=-1, keepdims=True)


def _predictor(known: Real, wanted: Real, delays: Real, loading: float) -> Complex:
    """[wanted, known]: between frequencies, for any path at one of the `delays`, in symbols."""
    source, target = (np.exp(-2j * np.pi * np.outer(f, delays)) for f in (known, wanted))
    gram = source @ source.conj().T + loading * len(delays) * np.eye(len(known))
    return np.linalg.solve(gram, source @ target.conj().T).conj().T


def _edges(frame: FbmcFrame, delays: Real) -> SparseMap:
    count, inside = frame.subcarriers, np.arange(len(NEIGHBOURS))
    beyond = np.arange(-REACH, 0), count + np.arange(REACH)
    if count == frame.fft_size:
        return SparseMap.of((side[:, None] % count, np.ones((REACH, 1))) for side in beyond)
    pairs = zip((inside, count - 1 - inside), beyond, strict=True)
    return SparseMap.of((known, _predictor(known, side, delays, 1e-4)) for known, side in pairs)


def own_interference(frame: FbmcFrame) -> float:
    """The power by which the pulse misses (3), over the signal's."""
    size, symbols = frame.fft_size, np.arange(1 - 2 * frame.overlap, 2 * frame.overlap)
    times = np.arange(-frame.overlap * size, frame.overlap * size)
    products = frame.pulse_at(times) * frame.pulse_at(times - symbols[:, None] * size // 2)
    overlaps = np.fft.fft(products.reshape(len(symbols), -1, size).sum(axis=1))
    return float(((overlaps * 1j ** np.add.outer(symbols, np.arange(size))).real ** 2).sum() - 1)


def fse_plan(frame: FbmcFrame, taps: int, estimator: MvuPlan) -> FsePlan:
    window, errors = estimator.delays, estimator.noise_gain.sum(axis=0)
    # So close that no echo of the pulse reaches the equalizer, and just past the neighbours.
    step = 2 / (taps + 2 * frame.overlap)
    points = step * np.arange(-int(1.25 / step), int(1.25 / step) + 1)
    times = np.arange(len(frame.pulse)) / frame.fft_size
    weights = np.abs(np.exp(-2j * np.pi * np.outer(points, times)) @ frame.pulse) ** 2
    # The grid has lost the quarter turn of each half symbol, which shifts the taps' response.
    responses = np.exp(-1j * np.pi * np.outer(points - 0.5, np.arange(taps) - taps // 2))
    delays = np.linspace(window[0] - 0.5, window[-1] + 0.5, 32) / frame.fft_size
    return FsePlan(
        weights / weights.sum(),
        responses,
        _predictor(NEIGHBOURS, points, delays, 1e-9),
        _edges(frame, delays),
        profile_shape(frame, window, np.ones(len(window))),
        errors / errors.mean(),
        own_interference(frame),
    )
