"""Carrier leaks on an anchor at the centre of the band, which would spoil every subcarrier.

The anchor receives H (x + e c), with each user's leak e and a known factor c for each symbol. Its
pilots then give H (I + e s^T), where s is what they make of c. Values v that are combined with that
estimate obey x = v + e (s^T v - c) on the anchor, and x = v + e s^T v beside it. So each user's e
is one complex number, which a search finds as the one that makes x look most like QAM.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Mask, Real
from ...chain.phase.prototype import nearest_points
from ...frame import Frame
from .plan import SlidingPlan
from .steps import lmmse

_SIDES = (0, -2, -1, 1, 2)
_EVERY_TURN = 3  # of the plan's phase steps, the search tries every third
_SUSPECT = 1.5  # the distances from the points over the noise, above which it searches
_COARSE = 0.004  # what the steps of the search leave even without noise
_BETTER = 0.65  # of those distances: what a leak must bring them down to
_STEADY = 3  # times the energy that data gives the mean: a leak is then likely
_NO_WORSE = 0.8  # and needs less proof
_STEP = 0.4  # of half the points' spacing
_CLEAR, _LOST, _FAINT = 0.1, 1, 100  # variances, and a factor on the least one


def heard(variance: Real) -> Mask:
    """[user]: whether its combined values mean anything. A silent user's are amplified noise, which
    would pass for a leak or an offset and so spoil the others' channels."""
    least = variance.min()
    return variance <= max(least, np.clip(_FAINT * least, _CLEAR, _LOST))


def _misses(frame: Frame, user: int, values: Complex) -> Real:
    bits = frame.transports[user].bits_per_symbol
    return (np.abs(values - nearest_points(values, bits)) ** 2).sum(axis=-1)


def find_leak(
    frame: Frame, plan: SlidingPlan, received: Complex, slot: int, noise: float
) -> Complex | None:
    """[antenna]: the leak, to be subtracted times c. received: [subcarrier, symbol, antenna]."""
    centre = frame.subcarriers // 2
    sides = np.array([side for side in _SIDES if 0 <= centre + side < frame.subcarriers])
    plain = ((frame.data_gain == 1) & (frame.pilots == 0)).all(axis=0).T[centre + sides]
    if centre not in plan.anchors or plain[0].sum() < 3:
        return None
    factor, users = frame.symbol_phase[slot].conj(), range(frame.users)
    weights = (
        plan.starts[list(plan.anchors).index(centre)]
        * frame.pilot_scrambling[slot, :, centre].conj()
    )
    turns = np.exp(-1j * np.outer(plan.turns[::_EVERY_TURN], sides))[:, :, None]

    def combined(mean: Complex) -> tuple[Complex, Complex, Real]:
        rows = received[centre + sides] - (sides == 0)[:, None, None] * np.outer(factor, mean)
        channel = weights @ rows[0]
        values, variance = lmmse(channel, rows, noise)
        return channel, (values.swapaxes(0, 1)[:, None] * turns)[..., plain], variance

    _, values, variance = combined(0 * received[0, 0])  # [user, turn, element]
    sends = heard(variance)
    costs = np.array([_misses(frame, user, values[user]) * sends[user] for user in users])
    best = costs[:, costs.sum(axis=0).argmin()]
    # The mean over the anchor's data leaves each e with a variance of one over their number.
    count, data = plain[0].sum(), received[centre, plain[0]]
    mean = factor[plain[0]].conj() @ data / count
    energy = count * (np.abs(mean) ** 2).sum()
    steady = energy * (count - 1) > _STEADY * ((np.abs(data) ** 2).sum() - energy)
    if not steady and (best / (variance + _COARSE)).mean() < _SUSPECT * plain.sum():
        return None
    channel, values, _ = combined(mean)
    shown, values = weights @ factor, values * sends[:, None, None]
    slopes = np.tensordot(shown, values, 1) - ((sides == 0)[:, None] * factor)[plain]
    leaks, found = np.zeros((2, frame.users, len(turns)), complex)
    for user in np.flatnonzero(sends).tolist():
        step = _STEP * np.sqrt(1.5 / (2 ** min(frame.transports[user].bits_per_symbol, 6) - 1))
        reach = int(2.5 / np.sqrt(plain[0].sum()) / step)
        axis = np.arange(-reach, reach + 1)
        grid = (axis[:, None] + 1j * axis).ravel()
        tried = step * grid[np.abs(grid) ** 2 < reach**2 + 0.5]
        misses = _misses(frame, user, values[user] + tried[:, None, None] * slopes)
        leaks[user], found[user] = tried[misses.argmin(axis=0)], misses.min(axis=0)
    turn = found.real.sum(axis=0).argmin()
    if (
        found[:, turn].real.sum() + _COARSE * values[:, 0].size
        > (_NO_WORSE if steady else _BETTER) * best.sum()
    ):
        return None
    own, slope = values[:, turn], slopes[turn]
    guessed = own + leaks[:, turn, None] * slope
    sent = [nearest_points(guessed[u], frame.transports[u].bits_per_symbol) for u in users]
    leak = ((sent - own) * slope.conj()).sum(axis=1) / (np.abs(slope) ** 2).sum() * sends
    return mean + leak @ channel / (1 + (shown * leak).sum())
