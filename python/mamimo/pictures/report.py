"""`mamimo receive --report`: one page that holds its own pictures."""

from __future__ import annotations

import base64
import io
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .. import __version__
from ..base.textfiles import write_whole
from ..frame import Frame
from ..native import native
from .summary import opening_lines, user_table
from .view import View, Viewer, colour_of, error_rate

_WIDTH = 10  # inches
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em;
  color: #222; background: #fff }
h1 { font-size: 1.5em; overflow-wrap: anywhere } h2 { font-size: 1.15em; margin: 1.8em 0 .2em }
img { width: 100% } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .8em; text-align: right; border-bottom: 1px solid #ddd }
.warning { background: #fdf1d8; padding: .3em .8em; margin: .3em 0 }
.note { color: #666; margin: 0 }
"""


def _figure(height: float) -> Figure:
    return Figure((_WIDTH, height), constrained_layout=True)


def _legend(axes: Any, users: int) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncol=-(-users // 12))


def _line_style(user: int) -> dict[str, Any]:
    dashes = ("-", "--", ":", "-.")[user // 8 % 4]
    return {
        "color": colour_of(user),
        "linestyle": dashes,
        "linewidth": 1.2,
        "label": f"User {user}",
    }


def _constellations(points: list[Any], users: list[dict[str, Any]]) -> Figure:
    columns = 4 if len(points) <= 12 else 8
    rows = -(-len(points) // columns)
    figure = _figure(rows * (_WIDTH / columns + 0.1))
    for user, own in enumerate(points):
        axes = figure.add_subplot(rows, columns, user + 1, aspect="equal")
        axes.plot(own.real, own.imag, ".", markersize=1.8, color=colour_of(user), alpha=0.6)
        axes.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), xticks=(-1, 0, 1), yticks=(-1, 0, 1))
        sinr = users[user]["sinr_db"]
        axes.set_title(f"User {user}" + ("" if sinr is None else f": {sinr:.1f} dB"), fontsize=10)
    return figure


def _over_time(frame: Frame, log: Any) -> Figure:
    width, bins = native.log_history(log)
    figure, coded = _figure(3.2), frame.transports[0].coded
    panels = np.atleast_1d(figure.subplots(1, 1 + coded))
    frames = width * np.arange(len(bins))
    for user in range(frame.users):
        totals = [own[user] if user < len(own) else native.UserTotals() for own in bins]
        sinr = [t.sinr_db_sum / t.blocks if t.blocks else np.nan for t in totals]
        rates = [100 * error_rate(frame, user, t.blocks, t.passed) for t in totals]
        for axes, values in zip(panels, (sinr, rates), strict=False):
            axes.plot(frames, values, marker="." if len(bins) < 60 else "", **_line_style(user))
    for axes, label in zip(panels, ("SINR (dB)", "Block error rate (%)"), strict=False):
        axes.set(xlabel="Frame" + (f" (means of {width})" if width > 1 else ""), ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    if coded:
        panels[1].set_ylim(-4, 104)
    _legend(panels[-1], frame.users)
    return figure


def _antennas(view: View, faults: list[dict[str, Any]]) -> Figure:
    figure, levels = _figure(2.6), view.antenna_db
    axes, numbers = figure.subplots(), np.arange(len(levels))
    floor = np.nanmin(levels) - 6 if np.isfinite(levels).any() else -100
    faulty = np.isin(numbers, [fault["antenna"] for fault in faults])
    colours = np.where(faulty, "#cc3311", "#4477aa")
    axes.bar(numbers, np.nan_to_num(levels - floor), bottom=floor, color=colours)
    silent = numbers[np.isnan(levels)]
    axes.plot(silent, np.full(len(silent), floor), "x", color="#cc3311", clip_on=False)
    axes.set(xlabel="Antenna", ylabel="Power (dBFS)", xlim=(-1, len(levels)), ylim=(floor, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _channel(viewer: Viewer, gains: Any) -> Figure:
    figure = _figure(3.2)
    axes = figure.subplots()
    for user, own in enumerate(gains):
        axes.plot(viewer.frequencies / 1e6, own, **_line_style(user))
    axes.set(xlabel="Frequency from the centre (MHz)", ylabel="Gain (dB)")
    axes.grid(alpha=0.3)
    _legend(axes, len(gains))
    return figure


def _section(title: str, note: str, figure: Figure | None) -> str:
    picture = ""
    if figure:
        figure.savefig(png := io.BytesIO(), format="png", dpi=130)
        data = base64.b64encode(png.getvalue()).decode()
        picture = f'<img alt="{title}" src="data:image/png;base64,{data}">'
    return f'<h2>{title}</h2>\n<p class="note">{escape(note)}</p>\n{picture}'


def _pictures(summary: dict[str, Any], viewer: Viewer, tapped: list[Any], log: Any) -> list[str]:
    view, gains = viewer.view(tapped), "No channel estimate"
    some = f"From {len(tapped)} of the {summary['frames']} frames, evenly spread."
    if view.channel_db is not None:
        gains = f"Frame {view.frame_number}, averaged over the antennas"
    return [
        _section(
            "Constellations",
            f"{viewer.points_note}." if viewer.points_note else some,
            _constellations(view.points, summary["users"]) if view.points else None,
        ),
        _section("Each user over time", "From every frame.", _over_time(viewer.frame, log)),
        _section(
            "Power at each antenna",
            f"{some} Antennas with a fault are red.",
            _antennas(view, summary["antenna_faults"]),
        ),
        _section(
            "Channel over frequency",
            f"{gains}{f' ({viewer.channel_note})' if viewer.channel_note else ''}.",
            None if view.channel_db is None else _channel(viewer, view.channel_db),
        ),
    ]


def write_report(
    path: Path, name: str, summary: dict[str, Any], viewer: Viewer, tap: Any, log: Any
) -> None:
    header, rows = user_table(summary)
    for row, user in zip(rows, summary["users"], strict=True):
        rate = error_rate(viewer.frame, user["user"], user["blocks"], user["blocks_ok"])
        row.insert(5, "-" if np.isnan(rate) else f"{rate:.1%}")
    lines = [("th", [*header[:5], "Block errors", *header[5:]]), *(("td", row) for row in rows)]
    tapped = tap.take() if summary["frames"] else []
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{escape(name)}</title>\n<style>{_STYLE}</style>\n<h1>{escape(name)}</h1>",
        f"<p>{'<br>'.join(map(escape, opening_lines(summary)))}</p>",
        *(f'<p class="warning">{escape(text)}</p>' for text in summary["warnings"]),
        "<table>",
        *(
            "<tr>" + "".join(f"<{t}>{escape(c)}</{t}>" for c in cells) + "</tr>"
            for t, cells in lines
        ),
        "</table>",
        *(_pictures(summary, viewer, tapped, log) if tapped else []),
        f'<p class="note">gr-mamimo {__version__}</p>\n</html>\n',
    ]
    write_whole(path, "\n".join(parts))
