"""Splits a draw's response into factors over frequency and time, for the GridChannel kernel."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from ..base.arrays import Complex, Real
from ..errors import InputError
from ..frame import Frame
from .grid_channel import symbol_times
from .propagation import ChannelDraw

MAX_TURNS = 16  # cycles of the Doppler frequency in one frame
MAX_STREAMS = 512  # terms times users in an Estimate


@lru_cache(maxsize=64)
def time_basis(frame: Frame, doppler: float, slot: int, left_out: float) -> Real:
    """[symbol, term]: orthogonal weights that hold all but `left_out` of Clarke's spectrum."""
    if doppler == 0:
        return np.ones((frame.symbols, 1), np.float32)
    turns = doppler * symbol_times(frame, slot)
    if turns[-1] <= MAX_TURNS:
        nodes = 16 + 8 * int(turns[-1])
        angles = 2 * np.pi * np.outer(turns, np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes))
        vectors, values, _ = np.linalg.svd(np.hstack([np.cos(angles), np.sin(angles)]), False)
        terms = int((np.cumsum(values[::-1] ** 2) > left_out * np.sum(values**2)).sum())
        if terms * frame.users <= MAX_STREAMS:
            return (vectors[:, :terms] * np.sqrt(frame.symbols)).astype(np.float32)
    raise InputError(
        f"channel: a frame spans {turns[-1]:.3g} Doppler cycles, which is more than a "
        "study can follow; lower doppler, or use fewer symbols."
    )


def _track_basis(frame: Frame, draw: ChannelDraw, weights: Real, left_out: float) -> Real:
    """As time_basis, from the snapshots themselves. weights: [symbol, snapshot]."""
    own = draw.amplitudes / np.sqrt(draw.powers.mean(axis=1) + 1e-30)[:, None, None, None]
    snapshots = np.moveaxis(own, 2, 0).reshape(weights.shape[1], -1).astype(complex)
    values, vectors = np.linalg.eigh(weights @ (snapshots @ snapshots.conj().T).real @ weights.T)
    terms = max(1, int((np.cumsum(values) > left_out * values.sum()).sum()))
    if terms * frame.users > MAX_STREAMS:
        raise InputError(
            "channel: it changes more within a frame than a study can follow; check interval, or "
            "use fewer symbols."
        )
    return (vectors[:, -terms:] * np.sqrt(frame.symbols)).astype(np.float32)


def _ramps(frame: Frame, delays: Real) -> Complex:
    """[subcarrier, delay]."""
    turns = np.outer(frame.bins / frame.fft_size, delays)
    angles = (2 * np.pi * (turns.round() - turns)).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]


@lru_cache(maxsize=8)
def steering(frame: Frame, delays: tuple[float, ...], filtered: bool) -> Complex:
    """[subcarrier, path]. `filtered`: as the time domain makes fractions of a sample."""
    if not filtered:
        return _ramps(frame, np.array(delays))
    paths = ChannelDraw(np.array([delays]), np.empty(0), np.empty(0))
    taps = _ramps(frame, np.arange(-paths.lookahead, paths.lookahead + 1))
    return (_ramps(frame, paths.whole_delays[0]) * (taps @ paths.filters[0].T)).astype("c8")


def factors(
    frame: Frame, draw: ChannelDraw, doppler: float, slot: int, in_time: bool
) -> tuple[Any, ...]:
    """The arguments of GridChannel.set. `in_time`: the response that the Channel kernel has."""
    senders, is_response = len(draw.delays), draw.response is not None
    # In the frequency domain the terms are the channel; in the time domain they must match it.
    left_out = 1e-7 if in_time else 1e-4
    ramps = (
        [None] * senders
        if is_response
        else [steering(frame, tuple(own), in_time) for own in draw.delays.tolist()]
    )
    if draw.track:
        weights = draw.track.weights(doppler * symbol_times(frame, slot), draw.amplitudes.shape[2])
        basis = _track_basis(frame, draw, weights, left_out)
        shares = (basis.T @ weights / frame.symbols).astype(np.complex64)
        return draw.amplitudes, np.tile(shares, (*draw.delays.shape, 1, 1)), basis, ramps
    if is_response:
        shares = np.ones((senders, frame.subcarriers), np.complex64)
        return draw.amplitudes, shares, time_basis(frame, 0, 0, 0), ramps
    basis = time_basis(frame, doppler, slot, left_out)
    turns = (2 * np.pi * doppler * symbol_times(frame, slot)).astype(np.float32)
    angles = np.outer(draw.cosines.astype(np.float32), turns)
    shares = (np.cos(angles) @ basis + 1j * (np.sin(angles) @ basis)) / np.float32(frame.symbols)
    return draw.amplitudes, shares.reshape(*draw.cosines.shape, -1).swapaxes(2, 3), basis, ramps
