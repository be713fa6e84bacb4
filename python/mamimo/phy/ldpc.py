"""The LDPC codes of TS 38.212 5.3.2. A word is [column, lifting], punctured columns included."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Bits, Index, Real
from ..frame.transport import Code

STEPS_PER_NAT = 5  # the decoder holds log-likelihood ratios as int8
MAX_CHANNEL = 63
MAX_MESSAGE = 50
CORE_ROWS = 4
_CORRECTION = np.round(STEPS_PER_NAT * np.log1p(np.exp(-np.arange(16) / STEPS_PER_NAT))).astype(int)


def _checks(code: Code, rows: int) -> list[Index]:
    """For each row, [edge, lifting]: the positions in the flat word that its checks add up."""
    edges, lanes = code.edges, np.arange(code.lifting)
    positions = edges[:, 1:2] * code.lifting + (edges[:, 2:] + lanes) % code.lifting
    return [positions[edges[:, 0] == row] for row in range(rows)]


def encode(code: Code, message: Bits) -> Bits:
    """message: message_columns x lifting bits, with zeros for filler. Returns the flat word."""
    size, first = code.lifting, code.message_columns
    word = np.zeros(code.columns * size, np.uint8)
    word[: len(message)] = message
    checks = _checks(code, code.columns - first)
    # In the sum of the core rows, all parity cancels but one rotation of the first column.
    core = np.concatenate(checks[:CORE_ROWS])
    candidates, counts = np.unique(core[core[:, 0] // size == first], axis=0, return_counts=True)
    word[candidates[counts % 2 == 1][0]] = word[core].sum(axis=0) % 2
    for row, positions in enumerate(checks):
        # Each other row's last column is still zero; the last core row is implied.
        if row != CORE_ROWS - 1:
            word[positions[-1]] = word[positions].sum(axis=0) % 2
    return word


def quantize(llrs: Real) -> NDArray[np.int8]:
    return np.round(llrs * STEPS_PER_NAT).clip(-MAX_CHANNEL, MAX_CHANNEL).astype(np.int8)


def _box_plus(a: Index, b: Index) -> Index:
    """The reliability of the sum of two bits."""
    low, high = np.minimum(a, b), np.maximum(a, b)
    gained, lost = _CORRECTION[np.minimum(low + high, 15)], _CORRECTION[np.minimum(high - low, 15)]
    return np.maximum(low + gained - lost, 0)


def iterate(code: Code, llrs: NDArray[np.int8], rows: int) -> Iterator[tuple[Index, bool]]:
    """Layered decoding on the first `rows` rows. Yields the beliefs after each iteration, and
    whether they decide every message bit and satisfy the core rows.

    The weakest input of a check gets the exact sum-product message. The others all get the message
    of the whole check, which differs little from their own because they are stronger.
    """
    checks = _checks(code, rows)
    beliefs = llrs.astype(int)
    messages = [np.zeros(positions.shape, int) for positions in checks]
    while True:
        for row, positions in enumerate(checks):
            inputs = (beliefs[positions] - messages[row]).clip(-128, 127)
            strengths = np.abs(inputs)
            weakest, rest = strengths[:2].min(axis=0), strengths[:2].max(axis=0)
            for strength in strengths[2:]:
                rest = _box_plus(rest, np.maximum(strength, weakest))
                weakest = np.minimum(strength, weakest)
            size = np.where(strengths == weakest, rest, _box_plus(rest, weakest))
            flipped = (inputs < 0) ^ ((inputs < 0).sum(axis=0) % 2 == 1)
            change = np.where(flipped, -1, 1) * np.minimum(size, MAX_MESSAGE)
            beliefs[positions] = (inputs + change).clip(-128, 127)
            # Only what fitted into the belief may be taken out of it next time.
            messages[row] = beliefs[positions] - inputs
        satisfied = not any(((beliefs[p] < 0).sum(axis=0) % 2).any() for p in checks[:CORE_ROWS])
        yield beliefs, satisfied and bool(beliefs[: code.message_columns * code.lifting].all())


def belief_propagation(code: Code, llrs: Real, rows: int, iterations: int) -> Real:
    """Layered sum-product in floating point: the yardstick for `iterate`. llrs: [word, bit]."""
    checks = _checks(code, rows)
    beliefs = np.array(llrs, np.float64)
    messages = [np.zeros((len(llrs), *positions.shape)) for positions in checks]
    for _ in range(iterations):
        for row, positions in enumerate(checks):
            inputs = beliefs[:, positions] - messages[row]
            halves = np.tanh(np.where(inputs == 0, 1e-12, inputs) / 2)
            others = halves.prod(axis=1, keepdims=True) / halves
            messages[row] = 2 * np.arctanh(others.clip(-1 + 1e-12, 1 - 1e-12))
            beliefs[:, positions] = inputs + messages[row]
    return beliefs
