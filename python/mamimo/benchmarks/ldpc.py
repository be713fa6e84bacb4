"""What the int8 LDPC decoder loses against sum-product in floating point."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..frame.transport import Code
from ..native import native
from ..phy import ldpc
from ..phy.transport import ITERATIONS
from ..study.results import Curve
from . import Result, sized

WORDS = 200
# The code, the rows in use, and the SNRs in dB around its threshold with BPSK.
_CODES = (
    (Code(1, 96), 5, (5.8, 6.0, 6.2)),
    (Code(1, 96), 18, (1.8, 2.0, 2.2)),
    (Code(2, 104), 42, (-4.2, -4.0, -3.8)),
)


def _loss_db(code: Code, rows: int, snrs_db: tuple[float, ...]) -> float:
    """At a block error rate of 10%, with the same words and noise for both decoders."""
    rng, size = np.random.default_rng(1), code.message_columns * code.lifting
    messages = rng.integers(0, 2, (sized(WORDS, 4), size), np.uint8)
    words = np.array([ldpc.encode(code, m)[: size + rows * code.lifting] for m in messages])
    noise, rates = rng.standard_normal(words.shape), []
    for snr in 10 ** (np.array(snrs_db) / 10):
        llrs = 2 * snr * (1 - 2.0 * words + noise / np.sqrt(snr))
        llrs[:, : 2 * code.lifting] = 0
        exact = ldpc.belief_propagation(code, llrs, rows, ITERATIONS)
        ours, _ = native.ldpc_decode(native.Code(code), ldpc.quantize(llrs), ITERATIONS)
        rates.append([((b[:, :size] < 0) != messages).any(axis=1).mean() for b in (exact, ours)])
    floor = np.full(len(snrs_db), 0.5 / WORDS)
    best, own = (Curve(np.array(snrs_db), y, y, y, floor) for y in np.transpose(rates))
    return best.gain_over(own, 0.1)


def ldpc_loss() -> Iterator[Result]:
    for code, rows, snrs_db in _CODES[: sized(None, 1)]:
        rate = code.message_columns / (code.message_columns + rows - 2)
        what = f"LDPC loss against belief propagation, rate {rate:.2f}"
        yield Result(f"ldpc_loss_{rows}", what, _loss_db(code, rows, snrs_db), "dB", at_most=0.2)
