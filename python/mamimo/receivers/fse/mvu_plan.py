"""What the pilots of an FBMC frame fix of the joint channel estimator, (8) to (16)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...errors import InputError
from ...frame.fbmc import FbmcFrame
from ..pilot_plan import SparseMap

_USUAL_TAPS = 96
_PROBES = 32
_LOADING = 1e-3


@dataclass(frozen=True)
class MvuPlan:
    delays: Index  # [tap], in samples
    solve: Complex  # [user * tap, pilot symbol * subcarrier]: (12)
    tap_error: Real  # [user, tap]: the variances at unit noise; they sum to (14)
    response: Complex  # [subcarrier, tap]: from taps to the centres of the subcarriers
    noise_gain: Real  # [user, subcarrier]: the error at unit noise; its mean is (16)
    probes: SparseMap  # sums of places, of unit noise gain, in which the pilots cancel
    probes_are_clean: bool = True


def delay_window(frame: FbmcFrame, taps: int | None = None, early: int | None = None) -> Index:
    """The delays of an impulse response: `taps` in all, `early` of them before sample 0."""
    pilots = int(np.count_nonzero(frame.pilots, axis=(1, 2)).min())
    most = min(pilots, frame.subcarriers, frame.fft_size // 2)
    taps = taps or min(most, frame.fft_size // 4, _USUAL_TAPS)
    if taps > most:
        raise InputError(
            f"{frame.name}: channel_taps is {taps}, and this frame serves at most {most}; use "
            "fewer, or more pilots.symbols, which allow up to half of fft_size."
        )
    early = min(taps // 5, 6) if early is None else early
    if early >= taps:
        raise InputError(f"{frame.name}: early_taps must be fewer than the {taps} channel_taps.")
    return np.arange(taps) - early


def _span(frame: FbmcFrame) -> Index:
    """The samples, in whole symbols, that the pilots' pulses cover within the frame."""
    return np.arange((frame.pilot_symbols[-1] + frame.overlap + 1) // 2 * frame.fft_size)


def _windows(frame: FbmcFrame, symbols: Index) -> Real:
    """[symbol, sample]: the receiver's pulses."""
    return frame.pulse_at(_span(frame) - symbols[:, None] * frame.fft_size // 2)


def _spectrum(frame: FbmcFrame, values: Complex) -> Complex:
    """[..., sample] to [..., bin]."""
    return np.fft.fft(values.reshape(*values.shape[:-1], -1, frame.fft_size).sum(axis=-2))


def pilot_matrix(frame: FbmcFrame, symbols: Index, delays: Index) -> Complex:
    """(9) to (11), [symbol * subcarrier, user * tap]: what each tap makes of its user's pilots."""
    times = _span(frame) - delays[:, None]
    sent = np.zeros((frame.users, *times.shape), complex)
    for symbol in frame.pilot_symbols:
        spectrum = np.zeros((frame.users, frame.fft_size), complex)
        spectrum[:, frame.bins] = frame.pilots[:, symbol] * frame.phases(symbol)
        body = np.fft.ifft(spectrum, norm="forward")[:, times % frame.fft_size]
        sent += body * frame.pulse_at(times - symbol * frame.fft_size // 2)
    seen = np.array([_spectrum(frame, sent * window) for window in _windows(frame, symbols)])
    seen = seen[..., frame.bins] * frame.phases(symbols).conj()[:, None, None]
    return seen.transpose(0, 3, 1, 2).reshape(-1, frame.users * len(delays))


def noise_covariance(frame: FbmcFrame, symbols: Index, places: Index) -> Complex:
    """(13) at unit noise, between some places of [symbol * subcarrier].

    The paper leaves out the shift between the pulses of two symbols.
    """
    windows = _windows(frame, symbols)
    overlaps = _spectrum(frame, windows[:, None] * windows)
    n, m = np.divmod(places, frame.subcarriers)
    phases = frame.phases(symbols).ravel()[places]
    return overlaps[n[:, None], n, m[:, None] - m] * np.outer(phases.conj(), phases)


@lru_cache(maxsize=8)
def mvu_plan(frame: FbmcFrame, taps: int | None = None, early: int | None = None) -> MvuPlan:
    delays, width = delay_window(frame, taps, early), frame.subcarriers
    # No data reaches the symbol before the pilots. What they do not explain there is noise.
    symbols = np.append(frame.pilot_symbols, frame.pilot_symbols[0] - 2)
    count, probes = len(frame.pilot_symbols) * width, min(_PROBES, width // 2)
    used = np.append(np.arange(count), count + (2 * np.arange(probes) + 1) * width // (2 * probes))
    matrix = pilot_matrix(frame, symbols, delays)[used]
    covariance = noise_covariance(frame, symbols, used)

    whitened = np.linalg.solve(covariance[:count, :count], matrix[:count]).conj().T
    information = whitened @ matrix[:count]
    if width < frame.fft_size:
        # The pilots say nothing of the guard bands, so (12) alone is all but singular.
        information += _LOADING * information.diagonal().real.mean() * np.eye(len(information))
    solve = np.linalg.solve(information, whitened)  # (12)

    by_user = solve.reshape(frame.users, len(delays), count)
    errors = by_user @ covariance[:count, :count] @ by_user.conj().swapaxes(1, 2)
    response = np.exp(-2j * np.pi * np.outer(frame.bins, delays) / frame.fft_size)
    noise_gain = ((response @ errors) * response.conj()).real.sum(axis=2)

    left = np.hstack([np.eye(probes), -matrix[count:] @ solve])
    order = np.roll(np.arange(len(used)), probes)
    left /= np.sqrt(((left @ covariance[order][:, order]) * left.conj()).real.sum(axis=1))[:, None]
    places = (symbols[:, None] * width + np.arange(width)).ravel()[used[order]]
    tap_error = errors.diagonal(axis1=1, axis2=2).real
    return MvuPlan(delays, solve, tap_error, response, noise_gain, SparseMap.of([(places, left)]))
