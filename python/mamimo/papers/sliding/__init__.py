"""Li and Farhang on channel estimation and equalization from a single pilot subcarrier."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from ...frame import load_frame
from .. import Claim, Paper, Run

FOLDER = Path(__file__).parent
BER = 1e-4  # the paper names no level for its "large Eb/N0"


def _pilots() -> Claim:
    few = load_frame(FOLDER / "paper.frame.yaml")
    many = load_frame(few.description | {"pilots": {"scheme": "reference", "count": 77}})
    ours, theirs = (int((~frame.is_data[0]).sum()) for frame in (few, many))
    measured = f"{ours} in place of {theirs}"
    return Claim(
        "Pilot resource elements", "7 in place of 539", measured, (ours, theirs) == (7, 539)
    )


def _sinr(run: Run) -> Iterator[Claim]:
    def sinr(study: str, label: str, antennas: int = 200) -> float:
        return float(run[study].row(label, antennas=antennas)["sinr_db"])

    def at_cliff(label: str) -> str:
        gain = sinr("sinr", label, 256) - sinr("sinr", "Conventional", 256)
        return (
            "one neighbour is too little at 0 dB and 200 antennas: wrong decisions propagate in "
            f"some frames. With 256 antennas, '{label}' is at {gain:+.1f} dB"
        )

    depths = [f"D = {depth}" for depth in (1, 2, 3)]
    gains = [sinr("sinr", label) - sinr("sinr", "Conventional") for label in depths]
    yield Claim(
        "SINR gain over conventional MMSE at 0 dB and 200 antennas, for D = 1, 2, 3",
        "about 2 dB",
        ", ".join(f"{gain:.1f}" for gain in gains) + " dB",
        all(abs(gain - 2) <= 0.75 for gain in gains),
        at_cliff("D = 1"),
    )
    gap = sinr("sinr", "No depth") - sinr("sinr", "Conventional")
    yield Claim(
        "SINR without depth, against conventional MMSE",
        "very close",
        f"{gap:+.1f} dB",
        abs(gap) <= 1,
        at_cliff("No depth"),
    )
    gain = sinr("sinr", "D = 3", 128) - sinr("sinr", "D = 1", 128)
    yield Claim(
        "Depth helps with fewer antennas: D = 3 over D = 1 at 128",
        "a great gain",
        f"{gain:.1f} dB",
        gain > 3,
        "both depths are on the same side of their cliffs there",
    )
    sirs = [sinr("sir", label) for label in depths]
    yield Claim(
        "Without noise, the SIR for D = 1, 2, 3",
        "falls with depth",
        ", ".join(f"{sir:.1f}" for sir in sirs) + " dB",
        sirs[0] > sirs[1] > sirs[2],
    )


def _ber(run: Run) -> Iterator[Claim]:
    def gain(label: str, other: str) -> float:
        return run["ber"].curve(label, "ber").gain_over(run["ber"].curve(other, "ber"), BER)

    ahead = gain("D = 3", "Conventional")
    yield Claim(
        f"Gain of D = 3 over conventional MMSE at a BER of {BER:g}",
        "2 dB",
        f"{ahead:.1f} dB",
        abs(ahead - 2) <= 0.75,
    )
    ahead = gain("D = 3", "D = 1")
    yield Claim(
        f"Gain of D = 3 over D = 1 at a BER of {BER:g}",
        "almost 4 dB",
        f"{ahead:.1f} dB",
        abs(ahead - 4) <= 0.75,
        "rare frames that lose the lock set the curve of D = 1, and this run has few frames",
    )
    ahead = gain("D = 3, learned", "D = 3")
    yield Claim(
        "A learned correlation is as good as the true profile",
        "not in the paper",
        f"{ahead:+.1f} dB",
        ahead > -0.3,
    )
    ahead = gain("Predictive", "D = 3")
    yield Claim(
        "The predictive variant beats D = 3", "not in the paper", f"{ahead:+.1f} dB", ahead > 0
    )


def _anchors(run: Run) -> Iterator[Claim]:
    for variant in ("D = 3", "Predictive"):
        one, many = (
            run["anchors"].curve(f"{variant}, {anchors}", "ber").crossing(0.05)
            for anchors in ("1 anchor", "16 anchors")
        )
        yield Claim(
            f"{variant}: 16 anchors lower the SNR of the cliff (a BER of 0.05)",
            "not in the paper",
            f"from {one:.1f} to {many:.1f} dB",
            many < one,
        )


def _claims(run: Run) -> Iterator[Claim]:
    yield _pilots()
    for part in (_sinr, _ber, _anchors):
        yield from part(run)


PAPER = Paper("sliding", "The sliding equalizer", FOLDER, _claims)
