"""Spatial whitening, learned from snapshots: antenna vectors that hold interference and noise only.

With the interference's covariance as sigma^2 (I + U (L - I) U^H), the filter is
W = I - U (I - L^-1/2) U^H. It leaves white noise, so the receiver behind it needs no change and
becomes the interference rejection combiner. U has few columns, which keeps W cheap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Index, Real

GROUP = 16  # neighbouring snapshots that the test compares
_TEST_SIGMAS = 5
_MOST_DIRECTIONS = 40
_MOST_LEAKS = 4  # of the users' own directions in a row, before the search gives up
_POWER_STEPS = 2
_LARGE_ARRAY = 32  # antennas, above which trying every width would cost more than the receiver
_FEW_DIRECTIONS = 8
_NARROW_STEPS = 8
_NARROW_SNAPSHOTS = 56
_FEWEST_SNAPSHOTS = 12
_WORTH_A_SPLIT = 0.03  # nats of SINR
_FOREIGN = 0.1  # of all the power in a direction: more than users can leak
# Of a direction, the share that must lie clear of the users for nulling to gain more than it costs
# them. Their own distortion has about its level under them, and an interferer has up to a half.
_CLEAR, _CLEAR_BESIDE_OWN = 0.04, 0.2
_SWAMPED = (
    0.5  # of the reference: once the directions found hold that, it no longer shows the users
)
_USERS_DIRECTIONS, _LEAST_USERS_SHARE = 24, 1e-4


class Snapshots(NamedTuple):
    rows: Complex  # [snapshot, antenna], of unit noise gain
    at: Real  # [snapshot]: its subcarrier, rising
    # Resource elements with the users on them, and the share of that which may reach the snapshots.
    reference: Complex  # [row, antenna]
    leak: float
    resolution: float  # the subcarriers that a snapshot blurs together


class Directions(NamedTuple):
    directions: Complex  # [direction, antenna], orthonormal
    levels: Real  # [direction]: the power over the floor, the eigenvalues L
    foreign: Real  # [direction]: 1 where it is certainly not a user's or one antenna's own
    floor: float  # the power in each other direction
    loss: float  # what a user is expected to pay, up to a constant, in nats


def stands_out(snapshots: Snapshots) -> bool:
    """Whether the antennas' snapshots are correlated. Their levels do not count.

    In white noise, the mean of |x^H y|^2 over pairs of snapshots is the number of antennas.
    """
    rows = snapshots.rows[: len(snapshots.rows) // GROUP * GROUP]
    power = (np.abs(rows) ** 2).sum(axis=0) / max(len(rows), 1)
    if (alive := np.count_nonzero(power)) < 2:
        return False
    gains = np.where(power > 0, 1 / np.sqrt(np.maximum(power, 1e-30)), 0)
    groups = (rows * gains).reshape(-1, GROUP, len(gains))
    products = np.abs(groups.conj() @ groups.swapaxes(1, 2)) ** 2
    own = np.sqrt(products.diagonal(axis1=1, axis2=2))
    pairs = len(groups) * GROUP * (GROUP - 1) / 2
    expected = np.tril(own[:, :, None] * own[:, None], -1).sum() / alive
    excess = np.tril(products, -1).sum() / expected - 1
    users = (np.abs(snapshots.reference * gains) ** 2).sum(axis=1).mean()
    # The users' leak is strongest when it has one direction, and is seldom more than a quarter so.
    leaked = min(snapshots.leak, _FOREIGN) * users / 4
    return bool(excess > _TEST_SIGMAS / np.sqrt(pairs) and excess * alive > leaked**2)


def _strongest(rows: Complex) -> Complex:
    """The direction with the most power, by the power method from the strongest row."""
    direction = rows[(np.abs(rows) ** 2).sum(axis=1).argmax()]
    for _ in range(_POWER_STEPS):
        direction = (rows @ direction.conj()).conj() @ rows
        direction = direction / np.linalg.norm(direction)
    return direction


def clear_share(reference: Complex, direction: Complex, power: float) -> float:
    """The share of a direction that lies where the users have no more than this power."""
    rest, share = reference.astype(complex), 1.0
    total = (np.abs(rest) ** 2).sum()
    for _ in range(min(*reference.shape, _USERS_DIRECTIONS)):
        own = _strongest(rest)
        along = rest @ own.conj()
        level = float(np.mean(np.abs(along) ** 2))
        share -= float(abs(np.vdot(own, direction))) ** 2 * level / (level + power)
        rest = rest - np.outer(along, own)
        if level * len(rest) <= _LEAST_USERS_SHARE * total:
            break
    return share


def learn_window(
    rows: Complex, reference: Complex, leak: float, least: float, most: int
) -> Directions:
    """Takes directions out one by one, while each stands above the spread of what is left."""
    rows, count = rows.astype(complex), len(rows)
    alive = np.count_nonzero(np.abs(rows).sum(axis=0))
    total = left = float((np.abs(rows) ** 2).sum())
    floor, leaks, found = left / max(alive * count, 1), 0, []
    clear, unexplained = _CLEAR, _SWAMPED * (np.abs(reference) ** 2).sum() / len(reference)
    for taken in range(1, min(alive - 1, count // 2, most) + 1):
        if left <= 1e-6 * total or leaks == _MOST_LEAKS:
            break
        direction = _strongest(rows)
        along = rows @ direction.conj()
        energy = float((np.abs(along) ** 2).sum())
        rest = max(left - energy, 1e-6 * total) / ((alive - taken) * (count - taken))
        # The largest eigenvalue of white noise, with a margin for its scatter.
        sides = np.sqrt([alive - taken + 1, count - taken + 1])
        edge = sides.sum() ** 2 + 2 * sides.sum() * (1 / sides).sum() ** (1 / 3)
        if energy < rest * max(edge, least * count):
            break
        rows, left, floor = rows - np.outer(along, direction), left - energy, rest
        power, whole = energy / count, np.mean(np.abs(reference @ direction.conj()) ** 2)
        distorts = leak * whole <= power < clear * whole
        distorts = distorts and clear_share(reference, direction, power) < clear
        leaks = leaks + 1 if distorts or power < leak * whole else 0
        clear = _CLEAR_BESIDE_OWN if distorts else clear
        if not leaks:
            spread = (np.abs(direction) ** 2).max() < 0.95 - 0.3 * (alive > 4)
            found.append((direction, power, spread and power > _FOREIGN * whole))
            unexplained -= power
            clear = 0.0 if unexplained < 0 else clear
    levels = np.array([power / floor for _, power, _ in found])
    # A user loses its share of each direction, and what the snapshots' noise has put into it. The
    # channels of a real array fill fewer dimensions than it has antennas.
    lost = (1 - 1 / levels).sum() / (1 + min(alive - 1, 14 + alive / 8) + 1e-9) if found else 0
    loss = np.log(floor + 1e-30) - np.log(max(1 - lost, 0.05)) + 0.5 * len(found) / max(count, 1)
    directions = np.array([one[0] for one in found]).reshape(-1, rows.shape[1])
    return Directions(directions, levels, np.array([one[2] for one in found], float), floor, loss)


def learn(snapshots: Snapshots, subcarriers: int, least: float = 1) -> list[Directions]:
    """Windows that overlap by half and cover the band. `least` is the lowest level that counts.

    A multipath interferer turns over frequency, so narrow windows need fewer directions; but they
    have fewer snapshots. The width with the least loss wins. A large array keeps the whole band
    while that needs few directions, and else takes quarters.
    """
    rows, at, reference, leak, resolution = snapshots

    def edges_of(steps: int) -> Index:
        return np.r_[0, np.searchsorted(at, np.arange(1, steps) * subcarriers / steps), len(at)]

    def windows_of(steps: int, most: int = _MOST_DIRECTIONS) -> list[Directions]:
        spans = zip(edges := edges_of(steps), edges[2:], strict=False)
        return [learn_window(rows[a:b], reference, leak, least, most) for a, b in spans]

    finest = 2
    while subcarriers >= 2 * finest * resolution:
        edges = edges_of(2 * finest)
        if (edges[2:] - edges[:-2]).min() < _FEWEST_SNAPSHOTS:
            break
        finest *= 2
    if rows.shape[1] > _LARGE_ARRAY:
        steps = min(finest, _NARROW_STEPS)
        while steps > 2 and 2 * len(rows) < _NARROW_SNAPSHOTS * steps:
            steps //= 2
        best = windows_of(2, _FEW_DIRECTIONS if steps > 2 else _MOST_DIRECTIONS)
        if steps > 2 and len(best[0].levels) == _FEW_DIRECTIONS:
            best = windows_of(steps)
        else:
            # One subcarrier can have much more than the band's mean in a direction, and a large
            # array can spare all of it.
            best = [best[0]._replace(levels=best[0].levels ** (1 + best[0].foreign))]
    else:
        best, best_loss = [], np.inf
        for windows in (windows_of(2 << n) for n in range(finest.bit_length() - 1)):
            if (loss := float(np.mean([one.loss for one in windows]))) < best_loss - _WORTH_A_SPLIT:
                best, best_loss = windows, loss
    return best if any(len(window.levels) for window in best) else []


def whiten(windows: list[Directions], rows: Complex, at: Real, subcarriers: int) -> Complex:
    """rows: [..., len(at), antenna]. Neighbouring windows blend, so that channels stay smooth."""
    place = np.clip(at * (len(windows) + 1) / subcarriers - 1, 0, len(windows) - 1)
    result = rows.astype(complex)
    for index, window in enumerate(windows):
        share = np.maximum(1 - np.abs(place - index), 0)[:, None]
        along = rows @ window.directions.conj().T
        result -= (along * share * (1 - window.levels**-0.5)) @ window.directions
    return result
