"""Mehrabani and others on sparse channel estimation that is aided by second-order statistics."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .. import Claim, Paper, Run

CLOSE = 1.0  # dB
# The paper's margins over SP and OMP at 30 dB, and its antennas for the lags.
_SAID = {"3 paths": (10.3, 19, 5), "6 paths": (3, 17, 8)}
_MISSED = (
    "in rare channels the threshold (17) misses a lag or passes a false one; then T lacks taps, "
    "and one wrong support outweighs hundreds of right ones in the mean"
)


def _error(run: Run, study: str, label: str, **where: Any) -> float:
    return float(run[study].row(label, **where)["nmse_db"])


def _margins(run: Run, paths: str) -> Iterator[Claim]:
    over_sp, over_omp, _ = _SAID[paths]
    ours = _error(run, "margins", "EM-SP", paths=paths)
    for label, said in (("SP", over_sp), ("OMP", over_omp)):
        margin = _error(run, "snr", label, paths=paths, snr=30) - ours
        claim = f"{paths}, 30 dB: at least the paper's margin over {label} on each antenna"
        yield Claim(claim, f"{said} dB", f"{margin:.1f} dB", margin > said - CLOSE, _MISSED)
    for label, said in (("Joint SP", over_sp), ("SOMP", over_omp)):
        margin = _error(run, "margins", label, paths=paths) - ours
        yield Claim(
            f"{paths}, 30 dB: the same over {label}, which shares one support as EM-SP does",
            f"{said} dB",
            f"{margin:.1f} dB",
            margin > said - CLOSE,
            "with 128 antennas the pilots alone give the support, so lags add nothing",
        )
    bound = _error(run, "margins", "Genie LS", paths=paths)
    for label, said_too in (("EM-SP", "very close"), ("Growing", "not in the paper")):
        gap = _error(run, "margins", label, paths=paths) - bound
        claim = f"{paths}, 30 dB: {label} is close to least squares on the true support"
        yield Claim(claim, said_too, f"{gap:+.1f} dB", gap < CLOSE, _MISSED)


def _curves(run: Run, paths: str) -> Iterator[Claim]:
    enough, axis = _SAID[paths][2], "receiver.lag_antennas"
    few, many = (
        _error(run, "lags", "EM-SP", paths=paths, snr=30, **{axis: n}) for n in (enough, 12)
    )
    yield Claim(
        f"{paths}, 30 dB: {enough} antennas give the lags as well as 12",
        "almost the same",
        f"{few - many:+.1f} dB",
        few - many < CLOSE,
        _MISSED,
    )
    needed = []
    for label in ("EM-SP", "SP"):
        own, bound = (
            run["pilots"].curve(name, "nmse_db", "frame.pilots.count", paths=paths, snr=30)
            for name in (label, "Genie LS")
        )
        needed.append(min(own.x[own.y < bound.y + 3], default=float("inf")))
    yield Claim(
        f"{paths}, 30 dB: pilots that EM-SP and SP need to come within 3 dB of the genie",
        "fewer for EM-SP",
        " and ".join(f"{n:g}".replace("inf", "over 32") for n in needed),
        needed[0] < needed[1],
    )
    labels = ("EM-SP", "SP", "OMP", "Genie LS")
    rates = [run["snr"].row(label, paths=paths, snr=-5)["ber"] for label in labels]
    yield Claim(
        f"{paths}, -5 dB: the BER of {', '.join(labels)}",
        "far below SP and OMP, near the genie",
        ", ".join(f"{rate:.1e}" for rate in rates),
        rates[0] < min(rates[1:3]) / 2 and rates[0] < 2 * rates[3],
        "at an SNR low enough for bit errors with 128 antennas, the lags sink into the noise",
    )


def _claims(run: Run) -> Iterator[Claim]:
    for paths in _SAID:
        yield from _margins(run, paths)
        yield from _curves(run, paths)
    curve = run["antennas"].curve("EM-SP", "nmse_db", "antennas")
    spread = curve.y.max() - curve.y.min()
    claim = "EM-SP's error from 16 to 128 antennas"
    yield Claim(claim, "unchanged", f"within {spread:.1f} dB", spread < CLOSE, _MISSED)
    for case in run["costs"].study.axes["case"]:
        paper, growing, bound = (
            _error(run, "costs", label, case=case) for label in ("EM-SP", "Growing", "Genie LS")
        )
        yield Claim(
            f"Case '{case}', 20 dB: growing, not told the paths, is within 3 dB of the genie",
            "not in the paper",
            f"{growing - bound:+.1f} dB; the paper's algorithm {paper - bound:+.1f} dB",
            growing - bound < 3,
            "a path between quarter samples takes two columns, and 14 pilots have few to spare",
        )


PAPER = Paper("em-sp", "Enhanced modified subspace pursuit", Path(__file__).parent, _claims)
