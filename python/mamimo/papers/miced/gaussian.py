"""Figures 3 and 4: Gaussian data, of which the receiver is told a share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Real
from ...frame import load_frame
from ...native import native
from ...phy import kernels
from ...receivers.miced.genie import true_covariances
from ...receivers.miced.settings import block_equalizer
from ...sim.models.multi_cell import CellsDraw, MultiCell
from ...sim.models.table import read_channel
from ...sim.models.tapped import gaussian
from .. import Claim, Run
from . import theory

SCHEMES = {
    "RP": {"scheme": "regular"},
    "SP": {"scheme": "superimposed"},
    "Reuse 3": {"scheme": "regular", "reuse": 3},
}
QUALITIES = (0.0, 0.05, 0.2, 0.4, 0.6, 0.8, 1.0)  # 0: the pilots alone
USUAL_QUALITY = 0.6
MEASURES = ("error", "bound", "MR", "S-MMSE")  # the last two are spectral efficiencies
_LABELS = {
    "quality": "Power of the data's estimates",
    "symbols": "Symbols in a block",
    "users": "Users",
    "antennas": "Antennas",
}


class Point(NamedTuple):
    symbols: int = 190
    users: int = 10
    antennas: int = 100


def measure(task: tuple[Point, str, int]) -> Real:
    """One drop of users at 0 dB. Returns [quality, measure], with NaN for what no figure needs."""
    point, scheme, drop = task
    keys = load_frame(Path(__file__).with_name("blocks.frame.yaml")).description
    keys = keys | {"symbols": point.symbols, "users": point.users, "coding": None}
    frame, users = load_frame(keys | {"pilots": SCHEMES[scheme]}), point.users
    model = read_channel({"model": "multi-cell", "profile": "blocks"})
    rng = np.random.default_rng([1, drop])
    draw = model.draw(frame, point.antennas, rng)
    assert isinstance(model, MultiCell)
    assert isinstance(draw, CellsDraw)
    channel, matrices = draw.amplitudes[:, :, 0], true_covariances(draw, 1)
    data = gaussian(rng, len(channel), frame.symbols, frame.subcarriers)
    others = model.other_pilots(frame, draw, rng, 0).transpose(2, 0, 1)
    sent = np.concatenate([frame.pilots, others]) + data * frame.data_gain[:1]
    grid = np.ascontiguousarray(sent.T) @ np.ascontiguousarray(channel.swapaxes(0, 1))
    grid = native.Rows((grid + gaussian(rng, *grid.shape)).swapaxes(0, 1))

    given = native.GivenCovariances(kernels.layout(frame), point.antennas)
    given.set(matrices)
    data, unrelated = data[:users], gaussian(rng, *frame.pilots.shape)
    wanted = QUALITIES if point == Point() else (0, USUAL_QUALITY)
    found = np.full((len(QUALITIES), len(MEASURES)), np.nan)
    for column, combiner in ((2, "mr"), (3, "s-mmse")):
        kernel = block_equalizer(frame, point.antennas, combiner, given)
        symbols = kernel.run(grid)
        for quality in wanted[: 1 if scheme == "Reuse 3" else None]:
            row = found[QUALITIES.index(quality)]
            if quality:
                # An estimate of this power whose error is independent of it.
                told = quality * data + np.sqrt(quality * (1 - quality)) * unrelated
                variance = (1 - quality) * frame.data_gain**2
                symbols = kernel.refine(grid, frame.pilots + frame.data_gain * told, variance)
            values = kernels.symbol_arrays(frame, symbols).values
            pair = (part[frame.is_data].reshape(users, -1) for part in (values, data))
            row[column] = theory.spectral_efficiency(frame, *pair)
            if combiner == "mr" and point[1:] == Point()[1:]:
                estimate = kernels.estimate_arrays(frame, kernel.last_estimate()).terms[0]
                row[0] = np.mean(np.abs(estimate - channel[:users]) ** 2)
                row[1] = theory.channel_error(matrices, theory.least_leakage(frame, quality))
    return found


class Table:
    """The means over the drops."""

    def __init__(self, run: Run) -> None:
        self.axes: dict[str, Sequence[Any]] = {
            "quality": QUALITIES[1:],
            "symbols": (50, 190) if run.quick else (50, 100, 190, 400),
            "users": (10, 20) if run.quick else (5, 10, 20, 30),
            "antennas": (50, 100) if run.quick else (25, 50, 100, 150),
        }
        points = {Point(**{axis: x}) for axis in Point._fields for x in self.axes[axis]}
        keys = [(point, scheme) for point in sorted(points) for scheme in SCHEMES]
        drops = 2 if run.quick else 8
        self.scatter = 0.2 / np.sqrt(drops)  # of a simulated error, which few users dominate
        found = run.map(measure, [(*key, drop) for key in keys for drop in range(drops)])
        means = np.reshape(found, (len(keys), drops, len(QUALITIES), -1)).mean(axis=1)
        self._means = dict(zip(keys, means, strict=True))

    def curve(self, what: str, scheme: str, axis: str, aided: bool = True) -> Real:
        values = []
        for x in self.axes[axis]:
            point, quality = (
                (Point(), x) if axis == "quality" else (Point(**{axis: x}), USUAL_QUALITY)
            )
            row = self._means[point, scheme][QUALITIES.index(quality if aided else 0)]
            values.append(row[MEASURES.index(what)])
        return np.array(values)


def _draw(run: Run, table: Table) -> None:
    kinds = [
        (scheme, aided) for scheme in SCHEMES for aided in (True, False)[scheme == "Reuse 3" :]
    ]
    for what, axis in [("error", "quality"), ("error", "symbols"), *(("se", a) for a in _LABELS)]:
        x = np.array(table.axes[axis])
        with run.figure(f"gaussian-{what}-{axis}") as axes:
            for shade, (scheme, aided) in enumerate(kinds):
                name, colour = f"{scheme}, {'MICED' if aided else 'pilots'}", f"C{shade}"
                if what == "error":
                    axes.semilogy(x, table.curve("bound", scheme, axis, aided), colour, label=name)
                    axes.plot(x, table.curve(what, scheme, axis, aided), f"{colour}o", mfc="none")
                    continue
                for combiner, style in (("S-MMSE", "-o"), ("MR", "--s")):
                    y = table.curve(combiner, scheme, axis, aided) * (x if axis == "users" else 1)
                    axes.plot(x, y, colour + style, mfc="white", label=name, zorder=2)
                    name = ""
            if what == "error":
                axes.set(ylabel="Channel error", title="Lines: closed forms. Rings: simulated")
            else:
                whose = "the cell" if axis == "users" else "a user"
                axes.set(ylabel=f"SE of {whose} (bit/s/Hz)", title="Solid: S-MMSE. Dashed: MR")
            axes.set_xlabel(_LABELS[axis])
            axes.legend(loc="upper center", bbox_to_anchor=(0.45, -0.18), ncol=3)


def _error_claims(table: Table) -> Iterator[Claim]:
    def ratios(schemes: Sequence[str], aided: bool) -> Real:
        pairs = [(scheme, axis) for scheme in schemes for axis in ("quality", "symbols")]
        return np.concatenate(
            [table.curve("error", *p, aided) / table.curve("bound", *p, aided) for p in pairs]
        )

    exact, bounded = ratios(list(SCHEMES), False), ratios(["RP", "SP"], True)
    yield Claim(
        "Lemma 1 gives the error of the pilots' estimate",
        "equal",
        f"simulated over closed form: {exact.min():.2f} to {exact.max():.2f}",
        np.abs(exact - 1).max() < table.scatter,
    )
    yield Claim(
        "Theorem 1 bounds the data-aided error from below",
        "a close bound",
        f"simulated over bound: {bounded.min():.2f} to {bounded.max():.2f}",
        bounded.min() > 1 - table.scatter,
    )
    above = np.array(table.axes["quality"]) > 0.2
    reuse = table.curve("error", "Reuse 3", "quality", False)[0]
    for scheme in ("RP", "SP"):
        aided, plain = (table.curve("error", scheme, "quality", a) for a in (True, False))
        yield Claim(
            f"{scheme}: data of a quality above 0.2 lowers the channel error, to that of reuse 3",
            "Figure 3a",
            f"{plain[0]:.3f} from pilots, {aided[above][0]:.3f} at 0.4, {aided[-1]:.3f} at 1; "
            f"reuse 3 has {reuse:.3f}",
            all((aided < plain)[above]) and aided[-1] <= reuse,
        )


def _efficiency_claims(table: Table) -> Iterator[Claim]:
    gains = {
        f"{scheme} {combiner}": table.curve(combiner, scheme, "quality")
        - table.curve(combiner, scheme, "quality", False)
        for scheme in ("RP", "SP")
        for combiner in ("MR", "S-MMSE")
    }
    usual = table.axes["quality"].index(USUAL_QUALITY)
    yield Claim(
        f"Data of quality {USUAL_QUALITY} raises the SE (18), and with RP more for MR",
        "Figure 4a",
        ", ".join(f"{name} {gain[usual]:+.2f}" for name, gain in gains.items()) + " bit/s/Hz",
        min(gain[usual] for gain in gains.values()) > 0
        and gains["RP MR"][usual] > gains["RP S-MMSE"][usual],
        "S-MMSE has nulled the cell's users already, and doubtful data adds them to its estimate.",
    )
    for axis, claim, figure, side in (
        ("symbols", "SP has the higher SE in short blocks, and RP in long ones", "4b", 1),
        ("users", "RP has the higher SE with few users, and SP with many", "4c", -1),
    ):
        lead, x = table.curve("MR", "SP", axis) - table.curve("MR", "RP", axis), table.axes[axis]
        yield Claim(
            f"With Gaussian data and MR, {claim}",
            f"Figure {figure}",
            f"SP leads by {lead[0]:+.2f} bit/s/Hz at {x[0]} {axis} and {lead[-1]:+.2f} at {x[-1]}",
            side * lead[0] > 0 > side * lead[-1],
            "The curves do not cross within this range.",
        )


def claims(run: Run) -> Iterator[Claim]:
    table = Table(run)
    _draw(run, table)
    yield from _error_claims(table)
    yield from _efficiency_claims(table)
