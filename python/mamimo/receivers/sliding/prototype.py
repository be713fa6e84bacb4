"""Li and Farhang, "Joint Channel Estimation and Equalization in Massive MIMO Using a Single Pilot
Subcarrier": Algorithm 1, and the paper's baseline.

Matrices are the transposes of the paper's: a channel is [user, antenna], and what a subcarrier
received is [symbol, antenna].
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Index, Mask
from ...frame import Frame
from ...phy.stages import Symbols
from .plan import SlidingPlan
from .steps import Slicer, diagonal, inner, mark_lost, noise_level

_LEAST_PIVOT = 1e-3  # of its diagonal element; below it, a matrix counts as singular


def try_inverse(matrices: Complex) -> tuple[Complex, Mask]:
    """The inverses of Hermitian matrices, and which are positive definite. Others give I."""
    try:
        pivots = diagonal(np.linalg.cholesky(matrices)) ** 2
        good = (pivots > _LEAST_PIVOT * diagonal(matrices)).all(axis=1)
    except np.linalg.LinAlgError:
        good = np.array([len(matrices) > 1 and try_inverse(m[None])[1][0] for m in matrices])
    identity = np.eye(matrices.shape[1], dtype=np.float32)
    return np.linalg.inv(np.where(good[:, None, None], matrices, identity)), good


def combiner(channel: Complex, spread: Complex, noise: float, mmse: bool) -> tuple[Complex, Mask]:
    """(10), or MRC as in (6), as [batch, user, antenna]; and whether it exists.

    `spread` is the inverse Gram matrix of the symbols that gave the channel, for (8).
    """
    scaled, identity = channel / np.float32(noise), np.eye(channel.shape[1], dtype=np.float32)
    gram = inner(scaled, channel) - channel.shape[2] * spread.conj().astype(np.complex64)
    inverse, good = try_inverse(gram + identity if mmse else gram * identity)
    return inverse @ scaled.conj(), good


def pilot_combiner(channel: Complex, spread: Complex, noise: float, mmse: bool) -> Complex:
    """Where the noise correction leaves nothing to invert, pilots go without it."""
    weights, good = combiner(channel, spread, noise, mmse)
    if not good.all():
        weights[~good], exists = combiner(channel[~good], 0 * spread[~good], noise, mmse)
        weights[np.flatnonzero(~good)[~exists]] = 0
    return weights


def equalize(
    frame: Frame,
    plan: SlidingPlan,
    grid: Complex,
    slot: int,
    correlation: Complex,
    depth: int,
    mmse: bool = True,
) -> Symbols:
    """grid: [symbol, subcarrier, antenna]; correlation: alpha as [distance, user].

    Depth 0 is the paper's form without depth: one neighbour, and one direction where it reaches.
    """
    received, count = grid.swapaxes(0, 1), frame.subcarriers
    noise, slicer = noise_level(frame, plan, grid), Slicer(frame, slot)
    undo = frame.pilot_scrambling[slot].T[plan.anchors, None].conj()
    channel = (plan.starts * undo).astype(np.complex64) @ received[plan.anchors]  # (4)
    first = pilot_combiner(channel, plan.spreads, noise, mmse)
    totals = np.zeros((count, frame.users, frame.symbols), np.complex64)
    gains, visits = np.zeros((count, frame.users)), np.zeros(count)

    def detect(at: Index, weights: Complex) -> Complex:
        values = weights @ received[at].swapaxes(1, 2)
        np.add.at(totals, at, values)
        np.add.at(gains, at, (weights * weights.conj()).real.sum(axis=2))
        np.add.at(visits, at, 1)
        return values

    detect(plan.anchors, first)
    # A walk is one direction from one anchor. All of them advance together, the longest first.
    lengths = np.abs(plan.limits - plan.anchors[:, None])
    if depth == 0:
        lengths[1:, 0] = np.minimum(lengths[1:, 0], np.diff(plan.anchors) - 1 - lengths[:-1, 1])
        lengths[0, 0] *= plan.limits[-1, 1] < count and plan.limits[0, 0] >= 0
    order = np.argsort(-lengths.ravel(), kind="stable")
    lengths, origins, sides = lengths.ravel()[order], plan.anchors[order // 2], 2 * (order % 2) - 1
    undone = correlation.conj() / np.maximum(np.abs(correlation) ** 2, 1e-4)  # the inverse of Psi
    undone = np.array([undone.conj(), undone], np.complex64)[order % 2]
    depth, walks = max(depth, 1), np.arange(len(order))
    # Each walk keeps its last combiners that exist, and the steps that they belong to.
    kept = np.zeros((len(order), frame.users, depth, grid.shape[2]), np.complex64)
    steps, made = np.full((len(order), depth), -count - depth), np.ones(len(order), int)
    kept[:, :, 0], steps[:, 0] = first[order // 2], 0

    for step in range(1, lengths[0] + 1):
        n = np.count_nonzero(lengths >= step)
        at, ages = (origins[:n] + sides[:n] * step) % count, step - steps[:n]
        near = ages <= np.maximum(depth, ages.min(axis=1, keepdims=True))  # or else the closest
        shares = (near / near.sum(axis=1, keepdims=True)).astype(np.float32)
        factors = undone[walks[:n, None], ages * near] * shares[..., None]
        values = detect(at, (factors.swapaxes(1, 2)[:, :, None] @ kept[:n])[:, :, 0])  # (18)
        sent = slicer.decide(values, at)
        spread, full_rank = try_inverse(inner(sent, sent))
        weights, good = combiner(spread @ sent.conj() @ received[at], spread, noise, mmse)  # (13)
        new = np.flatnonzero(full_rank & good)
        kept[new, :, made[new] % depth], steps[new, made[new] % depth] = weights[new], step
        made[new] += 1

    values = totals / np.maximum(visits, 1)[:, None, None]
    sinr = (visits[:, None] * (gains > 0) / np.maximum(noise * gains, 1e-30))[..., None]
    values, sinr = (x.transpose(1, 2, 0) for x in np.broadcast_arrays(values, sinr))
    return mark_lost(frame, plan, slot, Symbols(values, sinr))


def impulse_interpolation(frame: Frame, plan: SlidingPlan, taps: int) -> Complex:
    """[subcarrier, anchor]: solves (5) for so many taps, and applies (2)."""
    response = np.exp(-2j * np.pi * np.outer(frame.bins, np.arange(taps)) / frame.fft_size)
    return (response @ np.linalg.pinv(response[plan.anchors], 1e-4)).astype(np.complex64)


def impulse_baseline(
    frame: Frame, plan: SlidingPlan, interpolation: Complex, grid: Complex, slot: int, mmse: bool
) -> Symbols:
    """The conventional receiver: (4) on every anchor, (5), and then (6) or (10)."""
    received, noise = grid.swapaxes(0, 1), noise_level(frame, plan, grid)
    undo = frame.pilot_scrambling[slot].T[plan.anchors, None].conj()
    known = (plan.starts * undo).astype(np.complex64) @ received[plan.anchors]
    spread = np.tensordot(np.abs(interpolation) ** 2, plan.spreads, 1)
    weights = pilot_combiner(np.tensordot(interpolation, known, 1), spread, noise, mmse)
    values = (weights @ received.swapaxes(1, 2)).transpose(1, 2, 0)
    error = noise * (1 + diagonal(spread).sum(axis=1, keepdims=True))
    gains = np.linalg.norm(weights, axis=2) ** 2
    sinr = (gains > 0) / np.maximum(error * gains, 1e-30)
    return Symbols(values * frame.is_data, sinr.T[:, None] * frame.is_data)
