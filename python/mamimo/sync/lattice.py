"""Marks a frame by its data, where the pilots are too few to do it.

With as many pilots as users, some channel explains any received values, so the pilots alone cannot
tell their place. The data can. With P [user, pilot] and Y [pilot, antenna] on one subcarrier,

    H = pinv(P^T) Y,    x = y H^H (H H^H)^-1

puts the data y of the subcarriers around it on the QAM lattice, but only if the frame starts at the
symbol that was guessed. Each user's own delay and carrier offset are tried on a small grid.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Complex, Index
from ..frame import Frame

_REACH = 3  # subcarriers either way
_LEAST_PLACES = 24
_DELAYS = np.arange(-2, 3) / 8  # of the prefix
_ROTATIONS = np.arange(-3, 4) / 24  # cycles, from the pilots to the farthest symbol


class Channels(NamedTuple):
    """User u's channel is the sum of weights[j] * spectra[places[j]] from starts[u] on."""

    starts: Index
    places: Index
    weights: Complex


@dataclass(frozen=True)
class Lattice:
    """A place is symbol * fft_size + fft_size // 2 + the distance from the centre."""

    channels: Channels
    places: Index  # of the data
    trials: Complex  # [trial, place]: to a lattice whose parts are the whole numbers plus a half


def lattice_of(frame: Frame, advance: int) -> Lattice | None:
    """For windows that start `advance` samples early. None if no subcarrier serves."""
    size, bits = frame.fft_size, {transport.bits_per_symbol for transport in frame.transports}
    if frame.period > 1 or len(bits) > 1 or not frame.has_square_qam:
        return None
    pilots, only_pilots = frame.pilots_in(0), ~frame.is_data.any(axis=0)
    for centre in sorted(np.flatnonzero(pilots.any(axis=(0, 1))), key=lambda k: abs(frame.bins[k])):
        piloted = np.flatnonzero(only_pilots[:, centre])
        book = pilots[:, piloted, centre].T.astype(complex)
        if len(piloted) and np.linalg.matrix_rank(book) == frame.users:
            break
    else:
        return None
    only_data = (frame.data_gain == 1).all(axis=0) & ~pilots.any(axis=0)
    symbols, near = np.nonzero(only_data & (np.abs(frame.bins - frame.bins[centre]) <= _REACH))
    if len(symbols) < _LEAST_PLACES:
        return None
    delays = advance + _DELAYS[:, None, None] * frame.guard
    elapsed = symbols - piloted.mean()
    cycles = delays * (near - centre) / size + _ROTATIONS[:, None] * elapsed / np.abs(elapsed).max()
    scale = np.sqrt((2 ** bits.pop() - 1) / 6)
    rows = frame.bins + size // 2
    return Lattice(
        Channels(
            np.arange(frame.users + 1) * len(piloted),
            np.tile(piloted * size + rows[centre], frame.users),
            np.linalg.pinv(book).ravel(),
        ),
        symbols * size + rows[near],
        scale * np.exp(2j * np.pi * cycles).reshape(-1, len(symbols)),
    )


def closeness(values: Complex) -> np.ndarray:
    """Each value's mean over its parts of a triangle wave: 1 on the lattice, -1 half-way."""
    return 1 - 2 * (np.abs(values.real % 1 - 0.5) + np.abs(values.imag % 1 - 0.5))


def lattice_fit(lattice: Lattice, spectra: Complex) -> float:
    """spectra: [place, antenna]. The users' mean fit in their best trial: 0 to 1."""
    starts, places, weights = lattice.channels
    channels = np.add.reduceat(weights[:, None] * spectra[places], starts[:-1])
    gram = np.einsum("um,vm->uv", channels.conj(), channels)
    gram += 1e-5 * np.trace(gram) / len(gram) * np.eye(len(gram))
    symbols = np.linalg.solve(
        gram, np.einsum("um,pm->up", channels.conj(), spectra[lattice.places])
    )
    return float(closeness(symbols[:, None] * lattice.trials).mean(axis=2).max(axis=1).mean())
