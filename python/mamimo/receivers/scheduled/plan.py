"""What the carrier fixes of receiving any slot. Nothing here depends on the grants."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Real
from ...chain.pilot_plan import delay_range
from ...frame import Frame
from ...frame.nr.dmrs import SYMBOLS, comb
from ..linear.smoothing_plan import DEFAULT_SPAN, slepian_basis, widest_window
from ..wideband.plan import time_shapes

MOST_BLOCKS = 28  # in a window
PROBE_BLOCKS = 6  # the most resource blocks in one probe


class WindowShape(NamedTuple):
    """As in SmoothingPlan and WidebandPlan, for a window of some resource blocks."""

    rank: int
    even: int
    basis: Real
    atoms: Complex
    blur: Real
    floor: Real


class Probes(NamedTuple):
    """Sums of one CDM group's pilots, once their sequence is undone, in which channels cancel."""

    weights: Complex  # [probe, pilot], of unit norm
    leaks: Real  # [probe]: the share of the pilots' power that is left; rising


@dataclass(frozen=True, eq=False)
class SlotPlan:
    windows: list[WindowShape]  # [resource blocks - 1]
    ramp: Complex  # [subcarrier]: the response of a path in the middle of the delay range
    # By DMRS type and whether both covers over frequency are sent: [resource blocks - 1].
    probes: dict[tuple[int, bool], list[Probes]]
    times: list[tuple[Real, Real]]  # [symbols - 1]: a WidebandPlan's shapes and motions


def _window(blocks: int, spread: float) -> WindowShape:
    basis, atoms = slepian_basis(12 * blocks, spread)
    even, seen = int(((basis * basis[::-1]).sum(axis=0) > 0).sum()), atoms.conj() @ atoms.T
    return WindowShape(basis.shape[1], even, basis, atoms, np.abs(seen) ** 2, seen.diagonal().real)


def _probes(kind: int, both_covers: bool, blocks: int, early: float, late: float) -> Probes:
    """With both covers, the even and the odd pilots each see a channel of their own."""
    places = comb(kind, 0, blocks)
    sets = 1 + both_covers
    apart = places[::sets, None] - places[::sets]
    channel = np.sinc(apart * (late - early)) * np.exp(-1j * np.pi * apart * (late + early))
    leaks, vectors = np.linalg.eigh(channel)
    return Probes(np.kron(vectors.conj().T, np.eye(sets)), np.repeat(leaks.clip(0), sets))


@lru_cache(maxsize=8)
def slot_plan(carrier: Frame, span: int = DEFAULT_SPAN) -> SlotPlan:
    """`span` is the most subcarriers in a window."""
    early, late = delay_range(carrier)
    widest = min(
        round(widest_window(span, late - early) / 12), MOST_BLOCKS, carrier.subcarriers // 12
    )
    return SlotPlan(
        [_window(blocks, late - early) for blocks in range(1, widest + 1)],
        np.exp(-1j * np.pi * (early + late) * np.arange(carrier.subcarriers)),
        {
            (kind, both): [_probes(kind, both, n + 1, early, late) for n in range(PROBE_BLOCKS)]
            for kind, both in product((1, 2), (False, True))
        },
        [time_shapes(symbols) for symbols in range(1, SYMBOLS + 1)],
    )
