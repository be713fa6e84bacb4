"""The simulator and the linear receivers against closed forms."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

from ...frame.ofdm import MODULATIONS
from ...study.results import Results
from .. import Claim, Paper, Run
from . import theory

TOLERANCE_DB = 0.2
# A 95% interval misses one point in twenty, and the points of a curve share their draws. So the
# claim on all of them widens each interval to 99.9%.
_WIDENING = 3.29 / 1.96


def _sinr_claims(results: Results) -> Iterator[Claim]:
    for label in results.receivers:
        misses = []
        for row in (row for row in results.rows if row["receiver"] == label):
            users = row["blocks"] // row["frames"]
            pilots = math.inf if "true" in label else users
            expected = theory.sinr_db(label[:2].lower(), row["antennas"], users, row["snr"], pilots)
            misses.append(abs(row["sinr_db"] - expected))
        yield Claim(
            f"{label}: the SINR is that of the closed form",
            f"within {TOLERANCE_DB} dB",
            f"within {max(misses):.2f} dB at {len(misses)} points",
            max(misses) <= TOLERANCE_DB,
        )


def _ber_claims(results: Results) -> Iterator[Claim]:
    scene = results.study.rows[0].case.scene
    branches = scene.antennas - len(scene.places) + 1
    for name, bits in MODULATIONS.items():
        curve = results.curve("ZF", "ber", modulation=name)
        inside = near = 0
        for snr, ber, low, high in zip(curve.x, curve.y, curve.low, curve.high, strict=True):
            expected = theory.qam_ber(bits, snr, branches)
            inside += low <= expected <= high
            near += low - ber <= (expected - ber) / _WIDENING <= high - ber
        empty = f"; {(curve.y == 0).sum()} had no errors" if (curve.y == 0).any() else ""
        yield Claim(
            f"Uncoded {name.upper()}: the BER is that of the closed form",
            "within the interval",
            f"of {len(curve.x)} points, {inside} within the 95% interval and {near} within 99.9%"
            + empty,
            near == len(curve.x),
        )


def _claims(run: Run) -> Iterator[Claim]:
    yield from _sinr_claims(run["sinr"])
    yield from _ber_claims(run["ber"])


PAPER = Paper("baselines", "The linear receivers against theory", Path(__file__).parent, _claims)
