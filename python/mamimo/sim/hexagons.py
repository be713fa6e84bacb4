"""A grid of hexagonal cells that wraps around. Places are complex, in base station distances."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Complex, Index

_TURN = np.exp(1j * np.pi / 3)
CORNER = 1 / np.sqrt(3)  # the distance from a base station to its cell's corners
# Each reuse factor that the grid allows, and the step between cells with the same pilots.
REUSE_STEPS = {i * i + i * j + j * j: i + j * _TURN for i in range(1, 7) for j in range(i + 1)}


def stations(rings: int) -> Complex:
    """[cell], from the centre outwards."""
    span = range(-rings, rings + 1)
    places = np.array([a + b * _TURN for a in span for b in span if abs(a + b) <= rings])
    return places[np.argsort(np.abs(places).round(6), kind="stable")]


def wrapped(apart: Complex, rings: int) -> Complex:
    """The shortest of the ways that `apart` stands for, when copies of the grid tile the plane."""
    shifts = np.append(0, (rings + 1 + rings * _TURN) * _TURN ** np.arange(6))
    ways = apart[..., None] + shifts
    nearest = (ways.real**2 + ways.imag**2).argmin(axis=-1)
    return apart + shifts[nearest]


def pilot_groups(rings: int, reuse: int) -> Index:
    """[cell]: which set of pilots it uses, counted from 0 at the centre."""
    steps = stations(rings) / REUSE_STEPS[reuse]
    across = steps.imag / _TURN.imag
    cosets = np.round(reuse * np.stack([steps.real - across / 2, across])).astype(int) % reuse
    return np.unique(cosets[0] * reuse + cosets[1], return_inverse=True)[1]


def scatter(rng: np.random.Generator, count: int) -> Complex:
    """Places that are uniform over the cell around 0, which is three rhombi."""
    side = CORNER * np.exp(1j * np.pi / 6) * _TURN ** (2 * rng.integers(3, size=count))
    return side * (rng.random(count) + rng.random(count) * _TURN**2)
