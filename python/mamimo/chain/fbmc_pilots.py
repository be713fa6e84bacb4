"""What channels and noise make of an FBMC frame's pilots. The equations are the FSE paper's."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Complex, Index, Real
from ..errors import InputError
from ..frame.fbmc import FbmcFrame

_USUAL_TAPS = 96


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
