"""A study's figures, sized for one column of a paper."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure as Canvas

from .axes import find_axis, shown
from .description import Figure
from .metrics import DISTRIBUTION, METRICS
from .results import Results

MAX_CURVES = 24
# Okabe and Ito's colours, which colour-blind readers can tell apart; the markers serve grey print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#000000", "#cc79a7", "#e69f00", "#56b4e9", "#777777")
_MARKERS = "os^DvPX*<>"
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
_AXIS_LABELS = {
    "snr": "SNR (dB)",
    "snr_db": "SNR (dB)",
    "antennas": "Antennas",
    "users": "Users",
    "doppler": "Doppler frequency (Hz)",
    "channel.doppler": "Doppler frequency (Hz)",
    "speed": "Speed (km/h)",
    "channel.speed": "Speed (km/h)",
    "channel.delay_spread": "Delay spread (s)",
}
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.grid": True,
    "grid.color": "#e2e2e2",
    "grid.linewidth": 0.5,
    "axes.prop_cycle": matplotlib.cycler(color=_COLOURS),
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "text.usetex": False,
}


@contextmanager
def drawing(stem: Path, panels: tuple[int, int] | None = None) -> Iterator[Any]:
    """Matplotlib axes in the project's style, saved afterwards as STEM.png and STEM.pdf.

    With `panels`, it is an array of so many rows and columns of them.
    """
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Data has no positive")
        if panels:
            canvas = Canvas(figsize=(2.4 * panels[1], 2.3 * panels[0]))
            canvas.subplots_adjust(0.08, 0.25 / panels[0], 0.99, 0.95, 0.08, 0.25)
            yield canvas.subplots(*panels, sharex=True, sharey="row", squeeze=False)
        else:
            canvas = Canvas(figsize=(3.5, 2.6))
            canvas.subplots_adjust(0.15, 0.16, 0.97, 0.95)
            yield canvas.add_subplot()
        canvas.set_dpi(250)
        box = canvas.get_tightbbox().padded(0.04)
        canvas.savefig(f"{stem}.png", bbox_inches=box, dpi=250)
        canvas.savefig(f"{stem}.pdf", bbox_inches=box, metadata={"CreationDate": None})


def _literal(text: Any) -> str:
    """Matplotlib reads $...$ as mathematics, and hides labels that start with _."""
    plain = " ".join(str(text).split())
    plain = plain if len(plain) <= 80 else plain[:79] + "…"
    return (" " if plain.startswith("_") else "") + plain.replace("$", r"\$")


def _series(
    results: Results, figure: Figure, x: str | None
) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    """The receiver, the other axes' values and the line's style, for each curve."""
    axes = {axis: values for axis, values in results.study.axes.items() if axis != x}
    for name, value in figure.where.items():
        axes[str(find_axis(name, list(results.study.axes)))] = [shown(value)]
    points = [dict(zip(axes, p, strict=True)) for p in itertools.product(*axes.values())]
    for index, receiver in enumerate(results.receivers):
        # An axis that does not touch this receiver would only repeat its curve.
        cases = [row for row in results.study.rows if row.receiver == receiver]
        distinct: dict[tuple[str, ...], int] = {}
        for number, where in enumerate(points):
            keys = tuple(row.case.key for row in cases if where.items() <= row.point.items())
            distinct.setdefault(keys, number)
        varied = [a for a in axes if len({points[n][a] for n in distinct.values()}) > 1]
        for number in distinct.values():
            parts = [f"{axis.split('.')[-1]} = {points[number][axis]}" for axis in varied]
            shade = index if len(results.receivers) > 1 else number
            style = {
                "label": _literal(", ".join([receiver, *parts])),
                "color": _COLOURS[shade % len(_COLOURS)],
                "marker": _MARKERS[shade % len(_MARKERS)],
                "linestyle": _DASHES[number % len(_DASHES)],
            }
            yield receiver, points[number], style


def _draw_curve(axes: Any, results: Results, y: str, x: str, series: Any) -> None:
    receiver, where, style = series
    curve = results.curve(receiver, y, x, **where)
    # An error rate of 0 has no place on the scale, and the genie's channel has no error.
    seen = curve.y > (0 if METRICS[y].logarithmic else -60 if y == "nmse_db" else -np.inf)
    if seen.any():
        places = [_literal(v) for v in curve.x] if curve.x.dtype.kind == "U" else curve.x
        axes.plot(places, np.where(seen, curve.y, np.nan), markerfacecolor="white", **style)
        # An interval from one or two errors reaches down without end; the scale need not follow.
        low = np.maximum(curve.low, curve.y / 10) if METRICS[y].logarithmic else curve.low
        axes.vlines(
            np.array(places)[seen], low[seen], curve.high[seen], style["color"], lw=0.6, zorder=1.9
        )


def _draw_point(axes: Any, results: Results, y: str, series: Any) -> None:
    receiver, where, style = series
    row = results.row(receiver, **where)
    if y in row and (row[y] > 0 or not METRICS[y].logarithmic):
        axes.plot([row[y]], [style["label"]], style["marker"], color=style["color"])
        axes.hlines([style["label"]], row[f"{y}_low"], row[f"{y}_high"], style["color"], lw=0.6)


def _draw_distribution(axes: Any, results: Results, series: Any) -> None:
    receiver, where, style = series
    if (samples := results.sinr_samples(receiver, **where)).size:
        shares = np.linspace(0, 1, 401)
        axes.plot(
            np.quantile(samples, shares), shares, markevery=50, markerfacecolor="white", **style
        )


def _usual_x(results: Results, figure: Figure) -> str | None:
    names = list(results.study.axes)
    held = [find_axis(name, names) for name in (*figure.where, *figure.panels)]
    free = [a for a, values in results.study.axes.items() if len(values) > 1 and a not in held]
    return "snr" if "snr" in free else next(iter(free), None)


def _usual_figures(results: Results) -> list[Figure]:
    coded = any(row.case.scene.coded for row in results.study.rows)
    names = ["bler"] * coded + ["ber", "sinr_db", "nmse_db", "goodput" if coded else "se"]
    useful = [y for y in names if any(row.get(y, 0) not in (0, -100) for row in results.rows)]
    return [Figure.model_validate({"y": y}) for y in useful]


def _draw(axes: Any, results: Results, figure: Figure, x: str | None) -> None:
    all_series = list(itertools.islice(_series(results, figure, x), MAX_CURVES + 1))
    for series in all_series[:MAX_CURVES]:
        if figure.y == DISTRIBUTION:
            _draw_distribution(axes, results, series)
        elif x:
            _draw_curve(axes, results, figure.y, x, series)
        else:
            _draw_point(axes, results, figure.y, series)
    _label(axes, figure, x, len(all_series) > MAX_CURVES)


def _draw_panels(stem: Path, results: Results, figure: Figure, x: str | None) -> None:
    """The last axis of `panels` makes the columns. They share one legend."""
    values = [results.study.axes[axis] for axis in figure.panels]
    shape = len(values[0]) if values[1:] else 1, len(values[-1])
    with drawing(stem, shape) as grid:
        legend: dict[str, Any] = {}
        for axes, point in zip(grid.flat, itertools.product(*values), strict=True):
            where = dict(zip(figure.panels, point, strict=True))
            title = ", ".join(f"{_axis_label(axis)}: {value}" for axis, value in where.items())
            own = figure.model_copy(update={"where": figure.where | where, "title": title})
            _draw(axes, results, own, x)
            handles, labels = axes.get_legend_handles_labels()
            legend |= zip(labels, handles, strict=True)
            if shared := axes.get_legend():
                shared.remove()
            axes.label_outer()
        canvas = grid[0, 0].figure
        canvas.suptitle(_literal(figure.title), y=1.05)
        canvas.legend(
            legend.values(),
            legend,
            loc="upper center",
            bbox_to_anchor=(0.5, 0.07 / shape[0]),
            ncol=min(4, 2 * shape[1]),
        )


def _axis_label(axis: str) -> str:
    return _AXIS_LABELS.get(axis, axis.split(".")[-1].replace("_", " "))


def draw_figures(results: Results, folder: Path) -> list[Path]:
    """Returns the PNG files."""
    paths: list[Path] = []
    wanted = results.study.keys.figures
    for figure in _usual_figures(results) if wanted is None else wanted:
        x = None if figure.y == DISTRIBUTION else figure.x or _usual_x(results, figure)
        stems = (figure.y if n == 1 else f"{figure.y}-{n}" for n in itertools.count(1))
        stem = next(folder / s for s in stems if folder / f"{s}.png" not in paths)
        if figure.panels:
            _draw_panels(stem, results, figure, x)
        else:
            with drawing(stem) as axes:
                _draw(axes, results, figure, x)
        paths.append(folder / f"{stem.name}.png")
    return paths


def _label(axes: Any, figure: Figure, x: str | None, cut_short: bool) -> None:
    axes.set_title(_literal(figure.title))
    if figure.y == DISTRIBUTION:
        axes.set(xlabel="SINR of a block (dB)", ylabel="Share of blocks", ylim=(0, 1))
    else:
        metric, side = METRICS[figure.y], "y" if x else "x"
        scale = "log" if metric.logarithmic and axes.lines else "linear"
        axes.set(**{f"{side}label": metric.label, f"{side}scale": scale})
        if x:
            axes.set_xlabel(_literal(_axis_label(x)))
    if labels := axes.get_legend_handles_labels()[1]:
        # Below the axes, the legend hides no curve.
        axes.legend(
            loc="upper center",
            bbox_to_anchor=(0.45, -0.18),
            ncol=max(1, min(4, 56 // (max(map(len, labels)) + 6))),
            title=f"The first {MAX_CURVES} curves; choose with `where`" if cut_short else None,
        )
