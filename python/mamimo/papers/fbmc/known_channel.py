"""The claims that assume the true channel: Figs. 4 to 6, 9 and 10."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...study.results import Results
from .. import Claim, Run

CLOSE_DB = 1.0  # what "close to" and "about the same" are taken to mean


def _lengths(results: Results) -> Iterator[Claim]:
    def sinr(label: str, snr: int) -> np.ndarray:
        return results.curve(label, "sinr_db", "antennas", snr=snr).y

    steps = {
        (label, snr): np.diff(sinr(label, snr))[-1]
        for label in ("Single tap", "5 taps")
        for snr in (10, 30)
    }
    yield Claim(
        "The single tap saturates as antennas are added, and the FSE does not",
        "a ceiling without the FSE",
        "from 128 to 256 antennas at 10 and 30 dB, the single tap gains "
        f"{steps['Single tap', 10]:.1f} and {steps['Single tap', 30]:.1f} dB, and 5 taps gain "
        f"{steps['5 taps', 10]:.1f} and {steps['5 taps', 30]:.1f} dB",
        all(steps["Single tap", snr] < 1.5 < steps["5 taps", snr] for snr in (10, 30)),
    )
    gaps = {snr: (sinr("OFDM", snr) - sinr("9 taps", snr)).max() for snr in (10, 30)}
    yield Claim(
        "9 taps match OFDM at 10 dB",
        "approaches OFDM",
        f"within {gaps[10]:.2f} dB at any number of antennas ({gaps[30]:.1f} dB at 30 dB)",
        gaps[10] <= CLOSE_DB,
        "a filter after the combiner cannot remove what other users leak off the centre frequency",
    )


def _error_rates(results: Results, level: float) -> Iterator[Claim]:
    loss = results.curve("9 taps", "ber").gain_over(results.curve("3 taps", "ber"), level)
    yield Claim(
        f"3 taps lose little to 9 at a BER of {level:g}",
        "under 1 dB at 1e-06",
        f"{loss:.2f} dB",
        loss < 1,
    )


def _designs(results: Results) -> Iterator[Claim]:
    curves = [results.curve(label, "sinr_db", "antennas") for label in results.receivers]
    spread, antennas = np.ptp([curve.y for curve in curves], axis=0), curves[0].x
    large = spread[antennas >= 64].max()
    yield Claim(
        "The three designs give about the same SINR in a large array",
        "a negligible loss",
        f"within {large:.2f} dB from 64 antennas on ({spread[0]:.1f} dB at {antennas[0]})",
        large <= CLOSE_DB,
    )


def _power_control(results: Results) -> Iterator[Claim]:
    # [waveform, exponent, percentile]
    marks = np.array(
        [
            [
                np.percentile(results.sinr_samples(label, power_control=e), (10, 50, 90))
                for e in (0, 1)
            ]
            for label in ("FBMC", "OFDM")
        ]
    )
    free, held = marks[0, :, 2] - marks[0, :, 0]
    yield Claim(
        "Cell-free: power control narrows the distribution of the SIR",
        "less variation",
        f"the middle 80% span {free:.1f} dB without it and {held:.1f} dB with it",
        held < free,
    )
    apart = np.abs(marks[0] - marks[1]).max(axis=0)
    yield Claim(
        "Cell-free: FBMC and OFDM have the same distribution of the SIR",
        "almost the same",
        "the 10th, 50th and 90th percentiles differ by up to {:.1f}, {:.1f} and {:.1f} dB".format(
            *apart
        ),
        apart.max() <= CLOSE_DB,
        "FBMC's own interference caps the strongest users, which OFDM's are spared",
    )


def _access_points(results: Results) -> Iterator[Claim]:
    ofdm, five, nine = (
        results.curve(label, "block_sinr_db", "antennas").y
        for label in ("OFDM", "5 taps", "9 taps")
    )
    yield Claim(
        "Cell-free: 5 taps come close to OFDM",
        "a small deviation",
        f"within {(ofdm - five).max():.2f} dB from 4 to 64 access points "
        f"({(ofdm - nine).max():.2f} dB with 9 taps)",
        (ofdm - five).max() <= CLOSE_DB,
    )


def claims(run: Run) -> Iterator[Claim]:
    yield from _lengths(run["lengths"])
    yield from _error_rates(run["ber"], 1e-4 if run.quick else 1e-6)
    yield from _designs(run["designs"])
    yield from _power_control(run["power-control"])
    yield from _access_points(run["access-points"])
