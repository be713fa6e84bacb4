"""Gao, Zhu, Wang and Gao: Recursive Joint Channel Estimation and Signal Detection."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...study.results import Results
from .. import Claim, Paper, Run
from . import complexity

AIDED = ("SVD", "EM Gaussian", "EM heuristic", "RLS", "WDRCED")
SIZES = ((32, 2), (32, 4), (32, 8), (32, 16), (64, 8), (128, 16))
_ENOUGH_ERRORS = 100


def _channel_claims(results: Results) -> Iterator[Claim]:
    error = {name: results.curve(name, "nmse_db").y for name in results.receivers}
    snrs = results.curve("WDRCED", "nmse_db").x
    margin = min((error["Pilots MMSE"] - error[name]).min() for name in AIDED)
    yield Claim(
        "Fig. 4: every data-aided estimate beats the pilots alone",
        "at every SNR",
        f"by {margin:.1f} dB or more",
        margin > 0,
    )
    for name in AIDED[:-1]:
        lead = error[name] - error["WDRCED"]
        yield Claim(
            f"Fig. 4: WDRCED has a lower channel error than {name}",
            "at every SNR",
            f"its lead is {lead.min():+.1f} to {lead.max():+.1f} dB",
            lead.min() > 0,
            "EM decides every symbol ten times, with the whole block's estimate; WDRCED decides "
            "once, the first symbols with the pilots' estimate."
            if name.startswith("EM")
            else "Its weight is 1/2 for all decisions. That helps where they are often wrong, and "
            "costs a little where they are right.",
        )
    gap = error["WDRCED"][-1] - error["Known data"][-1]
    yield Claim(
        "Fig. 4: at high SNR WDRCED is as good as known data",
        "comparable",
        f"{gap:.2f} dB above at {snrs[-1]:g} dB",
        gap < 0.5,
    )


def _ratios(results: Results, better: str, worse: str) -> np.ndarray:
    """The BER of one over the other's, where both have enough errors to tell."""
    own, other = ([r for r in results.rows if r["receiver"] == n] for n in (better, worse))
    pairs = zip(own, other, strict=True)
    enough = [(a, b) for a, b in pairs if min(a["bit_errors"], b["bit_errors"]) >= _ENOUGH_ERRORS]
    return np.array([a["ber"] / b["ber"] for a, b in enough])


def _ber_claim(results: Results, claim: str, better: str, worse: str, reason: str = "") -> Claim:
    ratios = _ratios(results, better, worse)
    measured = f"{ratios.min():.2f} to {ratios.max():.2f} times its BER"
    return Claim(claim, "a lower BER", measured, ratios.max() < 1, reason)


def _ber_claims(results: Results, parts: Results) -> Iterator[Claim]:
    for name in AIDED:
        yield _ber_claim(
            results,
            f"Fig. 5: {name} beats the pilots alone",
            name,
            "Pilots MMSE",
        )
    inert = (
        "Between the points of unit-power 64-QAM, tanh(1 / r^2) is 1, so the weight is 1/2. That "
        "helps at low SNR and slows learning at high SNR."
    )
    yield _ber_claim(results, "Fig. 5: WDRCED beats plain RLS", "WDRCED", "RLS", inert)
    yield _ber_claim(parts, "The weights (19) improve detection", "WDRCED", "No weights", inert)
    for name, what in (("Full P", "The diagonal P (12)"), ("Direct inverse", "The two stages")):
        worst = _ratios(parts, "WDRCED", name).max()
        yield Claim(
            f"{what} cost no accuracy", "no loss", f"at most {worst:.2f} times the BER", worst < 1.1
        )


def _complexity_claims(run: Run) -> Iterator[Claim]:
    counts = np.array([complexity.multiplications(*size) for size in SIZES])
    times = np.array([complexity.seconds(size) for size in SIZES])
    for index in (SIZES.index((32, 4)), len(SIZES) - 1):
        size = "x".join(map(str, SIZES[index]))
        (plain, own), (slow, fast) = counts[index], times[index] * 1e9
        yield Claim(
            f"Table I: WDRCED is cheaper than RLS with linear detection at {size}",
            f"{own:.0f} multiplications for {plain:.0f}: {own / plain:.2f}",
            f"{fast:.0f} ns for {slow:.0f} ns: {fast / slow:.2f}",
            fast < slow,
            "The direct inverse uses the Gram's symmetry, which the paper's count leaves out.",
        )
    with run.figure("complexity") as axes:
        places = np.arange(len(SIZES))
        axes.bar(places - 0.2, counts[:, 1] / counts[:, 0], 0.4, label="Multiplications (Table I)")
        axes.bar(places + 0.2, times[:, 1] / times[:, 0], 0.4, label="Measured time")
        axes.set_xticks(places, [f"{antennas}x{users}" for antennas, users in SIZES])
        axes.set(xlabel="Antennas x users", ylabel="WDRCED over plain RLS")
        axes.set_axisbelow(True)
        axes.legend()


def _claims(run: Run) -> Iterator[Claim]:
    yield from _channel_claims(run["snr"])
    yield from _ber_claims(run["snr"], run["parts"])
    yield from _complexity_claims(run)


PAPER = Paper("wdrced", "Recursive joint estimation and detection", Path(__file__).parent, _claims)
