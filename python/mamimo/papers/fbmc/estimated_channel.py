"""The claims on the estimator and the corrections: (14) to (16), and Figs. 7, 8 and 11.

The corrections mostly mend the symbols' gain, which a study's SINR leaves out of account. So the
SINR here is one over the mean squared error, and the claims give both.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...base.arrays import Real
from ...frame.fbmc import as_fbmc
from ...receivers.fse.mvu_plan import mvu_plan
from ...sim.models.cell_free import reference_snr_db
from ...sim.models.table import read_channel
from .. import Claim, Run
from .trials import PAPER_CHANNEL, Experiment, Scores, measure, paper_frame, pooled_db

_DESIGNS: dict[str, dict[str, Any]] = {
    "Equivalent channel": {},
    "Known profile": {"design": "known", "profile": "tdl-c"},
    "Estimated profile": {"design": "estimated"},
}
_SNRS = tuple(range(-15, 41, 5))


def _receiver(name: str = "fse", **settings: Any) -> tuple[str, dict[str, Any]]:
    return name, {"combiner": "zf", "early_taps": 0} | settings


# Each design with its correction and without, then the single tap.
_COLOCATED = [
    *(_receiver(correct=on, **design) for design in _DESIGNS.values() for on in (True, False)),
    _receiver(taps=1),
]


def _trial(
    model: str, antennas: int, snrs: Sequence[float], receivers: Any, frames: int
) -> Experiment:
    channel = read_channel(PAPER_CHANNEL | {"model": model})
    return Experiment(paper_frame("fbmc").description, channel, antennas, snrs, receivers, frames)


def _draw_designs(run: Run, name: str, x: Sequence[float], label: str, sinr: Real) -> None:
    """sinr: [x, receiver of _COLOCATED]."""
    with run.figure(name) as axes:
        for index, design in enumerate(_DESIGNS):
            style = {"color": f"C{index}", "marker": "os^"[index], "fillstyle": "none"}
            axes.plot(x, sinr[:, 2 * index], label=design, **style)
            axes.plot(x, sinr[:, 2 * index + 1], linestyle="--", **style)
        axes.plot([], [], "--", color="grey", label="Without the correction")
        axes.plot(x, sinr[:, -1], "kx-", label="Single tap")
        axes.set(xlabel=label, ylabel="1 / mean squared error (dB)")
        axes.legend()


def _estimator(run: Run, scores: Scores) -> Iterator[Claim]:
    frame = as_fbmc(paper_frame("fbmc"), "the paper")
    variances = mvu_plan(frame, None, 0).tap_error
    formula = 10 * np.log10(variances.sum() / frame.users) - np.array(_SNRS)  # (14) to (16)
    measured = -pooled_db(scores.channel_error[:, 0])
    with run.figure("estimator") as axes:
        axes.plot(_SNRS, formula, label="(14) to (16)")
        axes.plot(_SNRS, measured, "o", label="Measured")
        axes.set(xlabel="SNR (dB)", ylabel="Error on a subcarrier (dB)")
        axes.legend()
    misses = np.abs(measured - formula)
    usual = misses[np.array(_SNRS) <= 20].max()
    yield Claim(
        "The estimator's error is that of its formula",
        "(14) to (16)",
        f"within {usual:.2f} dB from -15 to 20 dB; at 40 dB the data past the guard adds "
        f"{misses[-1]:.1f} dB",
        usual <= 0.3,
    )
    spread = 10 * np.log10(variances.max() / variances.min())
    yield Claim(
        "All taps have about the same error",
        "a fair approximation, (15)",
        f"their variances span {spread:.2f} dB",
        spread <= 1,
        "later taps lie further from the centre of the receiver's pulse, and err more",
    )


def _against_snr(run: Run, scores: Scores) -> Iterator[Claim]:
    sinr, unbiased = pooled_db(scores.error), pooled_db(scores.distortion)
    _draw_designs(run, "corrections-snr", _SNRS, "SNR (dB), at 200 antennas", sinr)
    gains = sinr[:, 0] - sinr[:, -1]
    yield Claim(
        "At a high SNR the FSE gains 10 dB or more",
        "10 dB or more",
        f"{gains[_SNRS.index(30)]:.1f} dB at 30 dB and {gains[-1]:.1f} dB at 40 dB",
        gains.max() >= 10,
    )
    gains, left = (s[:, 0:-1:2] - s[:, 1:-1:2] for s in (sinr, unbiased))
    point = gains.max(axis=1).argmax()
    yield Claim(
        "At a low SNR the corrections gain up to 6 dB",
        "up to 6 dB",
        f"up to {gains.max():.1f} dB, at {_SNRS[point]} dB; {left[point].max():.1f} dB if the "
        "symbols' gain is put right by other means",
        gains.max() >= 5,
        "the gain depends on the pilots' power, which the paper does not state",
    )


def _against_antennas(run: Run, counts: Sequence[int], scores: list[Scores]) -> Iterator[Claim]:
    sinr = np.array([pooled_db(own.error[0]) for own in scores])
    _draw_designs(run, "corrections-antennas", counts, "Antennas, at 10 dB", sinr)
    gains = sinr[:, 0] - sinr[:, 1]
    yield Claim(
        "The corrections matter more with more antennas",
        "a growing gain",
        f"{gains[0]:.1f} dB at {counts[0]} antennas and {gains[-1]:.1f} dB at {counts[-1]}",
        gains[-1] > gains[0],
    )


_CELL_FREE = {
    "True channel": _receiver("genie-fse"),
    "Corrected (48)": _receiver(),
    "Not corrected": _receiver(correct=False),
    "Corrected, 4 serving APs": _receiver(serving_aps=4),
}


def _cell_free(run: Run, points: Sequence[int], scores: list[Scores]) -> Iterator[Claim]:
    # Users lie tens of decibels apart, so their SINRs are averaged in decibels.
    sinr = np.array([-10 * np.log10(own.error[0]).mean(axis=(1, 2)) for own in scores])
    with run.figure("corrections-cell-free") as axes:
        for label, curve, marker in zip(_CELL_FREE, sinr.T, "os^D", strict=True):
            axes.plot(points, curve, marker=marker, label=label)
        axes.set(xlabel="Access points", ylabel="1 / mean squared error (dB)")
        axes.legend()
    gains = sinr[:, 1] - sinr[:, 2]
    yield Claim(
        "Cell-free: the correction (48) helps",
        "a small improvement",
        f"{gains[0]:+.1f} dB at {points[0]} access points and {gains[-1]:+.1f} dB at {points[-1]}; "
        f"4 serving access points add {sinr[-1, 3] - sinr[-1, 1]:+.1f} dB there",
        gains.min() > 0,
        "with few access points most users are under the noise, where a gain below 1 errs less",
    )


def claims(run: Run) -> Iterator[Claim]:
    frames = 8 if run.quick else 150
    counts = (16, 64, 256) if run.quick else (16, 32, 64, 128, 192, 256)
    points = (4, 16, 64) if run.quick else (4, 9, 16, 25, 36, 49, 64)
    budget, receivers = [reference_snr_db(0.2, 20e6, 9)], list(_CELL_FREE.values())
    by_snr, *rest = run.map(
        measure,
        [
            _trial("tdl-c", 200, _SNRS, _COLOCATED, frames),
            *(_trial("tdl-c", count, [10], _COLOCATED, frames) for count in counts),
            *(_trial("cell-free", 4 * count, budget, receivers, 2 * frames) for count in points),
        ],
    )
    yield from _estimator(run, by_snr)
    yield from _against_snr(run, by_snr)
    yield from _against_antennas(run, counts, rest[: len(counts)])
    yield from _cell_free(run, points, rest[len(counts) :])
