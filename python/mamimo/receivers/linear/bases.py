"""The bases in which smooth channels are estimated, over frequency and over time.

Within a window of subcarriers, every channel in the delay range is
`ramp[k] * (basis @ coefficients)[k - start]` for a short vector of coefficients.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import j0

from ...base.arrays import Complex, Index, Mask, Real
from ...errors import InputError
from ...frame.model import Frame
from ...frame.pilots import pilot_plan
from ...native import native

DEFAULT_SPAN = 192
MAX_TERMS = 4
_LOST_ENERGY = 1e-5  # what the basis may miss of a channel
_MAX_PATHS = 16  # resolvable in a default window; the filter's cost grows with their cube
_GRANT_SPANS = 48, 336  # a schedule needs a basis for every width up to its span
# Candidates for the phase, in radians, that the Doppler frequency turns through in one frame.
_TURNS = (0, 0.04, 0.08, 0.16, 0.3, 0.55, 1, 1.8, 3, 5)


class WindowShape(NamedTuple):
    basis: Real  # [subcarrier in the window, rank], orthonormal; the even sequences come first
    atoms: Complex  # [delay, rank]: the coefficients of a unit path at each delay of a grid

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @property
    def even(self) -> int:
        """The columns of the basis that are even about the middle of a window."""
        return int(((self.basis * self.basis[::-1]).sum(axis=0) > 0).sum())

    @property
    def blur(self) -> Real:
        """[delay, delay]: what a unit path adds to each periodogram bin, with pilots everywhere."""
        return np.abs(self.atoms.conj() @ self.atoms.T) ** 2

    @property
    def floor(self) -> Real:
        """[delay]: what unit noise adds."""
        return (np.abs(self.atoms) ** 2).sum(axis=1)


class TimeShapes(NamedTuple):
    shapes: Real  # [symbol, term]: polynomials of unit mean square, the first constant
    motions: Real  # [candidate, term, term]: the covariance of the terms under Clarke's spectrum


class Windows(NamedTuple):
    """Windows of equal width over some subcarriers, counted from the first of those."""

    starts: Index  # [window]
    bounds: Index  # [window + 1]: the subcarriers that take their estimate from it
    shape: WindowShape
    ramp: Complex  # [subcarrier]

    @property
    def subcarriers(self) -> Index:
        """[window, subcarrier in the window]."""
        return self.starts[:, None] + np.arange(len(self.shape.basis))

    def expand(self, coefficients: Complex) -> Complex:
        """[window, ..., rank, antenna] to [..., subcarrier, antenna]."""
        pieces = zip(self.starts, self.bounds[:-1], self.bounds[1:], coefficients, strict=True)
        flat = [self.shape.basis[a - start : b - start] @ own for start, a, b, own in pieces]
        return np.concatenate(flat, axis=-2) * self.ramp[:, None]


@dataclass(frozen=True, eq=False)
class Bases:
    span: float  # about the most subcarriers in a window
    windows: dict[int, WindowShape]  # by their width
    times: dict[int, TimeShapes]  # by their symbols
    ramp: Complex  # [subcarrier]: the response of a path in the middle of the delay range

    @cached_property
    def native(self) -> Any:
        return native.Bases(self)

    def over(self, first: int, subcarriers: int) -> Windows:
        starts, width = _starts(subcarriers, self.span)
        bounds = np.array([0, *(starts[:-1] + width + starts[1:]) // 2, subcarriers])
        return Windows(starts, bounds, self.windows[width], self.ramp[first : first + subcarriers])


def _starts(subcarriers: int, span: float) -> tuple[Index, int]:
    """Windows of equal width that start on resource blocks, so that most have equal pilots."""
    width = min(subcarriers, 12 * math.ceil(subcarriers / math.ceil(subcarriers / span) / 12))
    count, last = -(-subcarriers // width), subcarriers - width
    starts = [min(last, (2 * i * last // (count - 1) + 12) // 24 * 12) for i in range(count - 1)]
    return np.array([*starts, last]), width


def _slepian(width: int, spread: float) -> WindowShape:
    """Slepian sequences for delays within +-spread / 2, and a grid of paths in their terms."""
    centred = np.arange(width) - (width - 1) / 2

    def paths(count: int) -> Complex:
        delays = np.linspace(-spread / 2, spread / 2, count)
        return np.exp(-2j * np.pi * np.outer(delays, centred))

    dense = paths(int(8 * width * spread) + 16)
    even, odd = (np.linalg.svd(part, full_matrices=False) for part in (dense.real, dense.imag))
    energies = np.concatenate([even[1], odd[1]]) ** 2
    rising = energies.argsort()
    kept = rising[energies[rising].cumsum() > _LOST_ENERGY * energies.sum()]
    basis = np.vstack([even[2], odd[2]])[np.sort(kept)].T
    return WindowShape(basis, paths(int(2 * width * spread) + 3) @ basis)


def _time_shapes(symbols: int) -> TimeShapes:
    times = (np.arange(symbols) + 0.5) / symbols - 0.5
    shapes = np.linalg.qr(np.vander(times, min(MAX_TERMS, symbols), increasing=True))[0]
    shapes = shapes * np.sign(shapes[-1]) * np.sqrt(symbols)
    motions = [shapes.T @ j0(turn * (times[:, None] - times)) @ shapes for turn in _TURNS]
    return TimeShapes(shapes, np.array(motions) / symbols**2)


def occupied(frame: Frame) -> Mask:
    """[user, subcarrier]: where each sends anything. Empty if all use all, or grants say it."""
    if frame.scheduled:
        return np.zeros(0, bool)
    own = (frame.is_data | (frame.pilots != 0)).any(axis=1)
    return np.zeros(0, bool) if own.all() else own


def _resolves(frame: Frame, users: Index, windows: Windows) -> bool:
    """Whether nearly noise-free pilots pin down any channel in the delay range, within 5%."""
    (basis, atoms), rank, count = windows.shape, windows.shape.rank, len(users)
    products = pilot_plan(frame).gram[:, users[:, None], users]
    used = occupied(frame)[users] if occupied(frame).size else np.ones((count, len(products)))
    prior = np.kron(np.eye(count), atoms.T @ atoms.conj() / len(atoms))
    kinds = {
        (products[at].round(4) + 0).tobytes() + used[:, at].tobytes(): at
        for at in windows.subcarriers
    }
    for at in kinds.values():
        gram = (basis.T * products[at].transpose(1, 2, 0)[:, :, None]) @ basis
        gram = gram.swapaxes(1, 2).reshape(count * rank, -1)
        noise = 1e-4 * np.abs(products).max()
        error = noise * np.linalg.solve(prior @ gram + noise * np.eye(len(prior)), prior)
        usage = (basis.T * (used[:, at] / used.mean(axis=1, keepdims=True))[:, None]) @ basis
        by_user = np.einsum("uiuj,uij->u", error.reshape(count, rank, count, rank), usage).real
        if by_user.max() >= 0.05 * len(basis):
            return False
    return True


def _bases(frame: Frame, share: float, span: float, widths: Any, symbols: Any) -> Bases:
    early, late = share * frame.delay_range
    return Bases(
        span,
        {width: _slepian(width, late - early) for width in widths},
        {count: _time_shapes(count) for count in symbols},
        np.exp(-1j * np.pi * (early + late) * np.arange(frame.subcarriers)),
    )


@lru_cache(maxsize=8)
def bases_for(frame: Frame, span: int = DEFAULT_SPAN) -> Bases:
    """`span` is the most subcarriers in a window; sparse pilots raise it."""

    def widest(share: float) -> float:
        return span * min(1, _MAX_PATHS / (DEFAULT_SPAN * share * np.ptp(frame.delay_range)))

    if frame.scheduled:
        wanted = float(np.clip(widest(1), *_GRANT_SPANS))
        widths = range(12, min(frame.subcarriers + 1, math.ceil(wanted) + 12), 12)
        return _bases(frame, 1, wanted, widths, range(1, frame.symbols + 1))
    plan = pilot_plan(frame)
    shares = occupied(frame).mean(axis=1) if occupied(frame).size else np.ones(frame.users)
    # The pilot subcarriers of the user with the sparsest, if it occupied the whole band.
    fewest = min(len(plan.subcarriers_of([user])) / own for user, own in enumerate(shares))
    # Pilots too sparse for the whole delay range still serve the start of it.
    for share in 0.8 ** np.arange(13):
        wanted = max(widest(share), 24 * frame.subcarriers / fewest)
        width = _starts(frame.subcarriers, wanted)[1]
        if width * share * np.ptp(frame.delay_range) > 1.5 * fewest * width / frame.subcarriers + 1:
            continue
        bases = _bases(frame, share, wanted, [width], [frame.symbols])
        if all(_resolves(frame, own, bases.over(0, frame.subcarriers)) for own in plan.groups):
            return bases
    raise InputError(
        f"{frame.name}: the pilots are too sparse or too alike to find each user's channel over "
        "the whole band; add pilots, or choose a receiver that is made for few pilots."
    )
