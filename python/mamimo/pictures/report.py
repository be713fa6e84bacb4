"""`mamimo receive --report`: one page that holds its own pictures."""

from __future__ import annotations

import base64
import io
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .. import __version__
from ..base.textfiles import write_whole
from ..frame import Frame
from ..native import native
from .gain import TITLE, gain_sentence, gain_table
from .grants import grant_boxes
from .interference import draw_interference
from .summary import opening_lines, user_table
from .view import MOST_RNTIS, View, Viewer, colour_of, error_rate, user_name

_WIDTH = 10  # inches
_MOST_SLOTS = 120  # in the picture of the grants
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


def _line_style(frame: Frame, user: int) -> dict[str, Any]:
    dashes = ("-", "--", ":", "-.")[user // 8 % 4]
    return {
        "color": colour_of(user),
        "linestyle": dashes,
        "linewidth": 1.2,
        "label": user_name(frame, user),
    }


def _constellations(frame: Frame, points: list[Any], users: list[dict[str, Any]]) -> Figure:
    columns = 4 if len(users) <= 12 else 8
    rows = -(-len(users) // columns)
    figure = _figure(rows * (_WIDTH / columns + 0.1) + 0.15)
    for index, totals in enumerate(users):
        user = totals["user"]
        own = points[user] if user < len(points) else np.zeros(0)
        axes = figure.add_subplot(rows, columns, index + 1, aspect="equal")
        axes.plot(own.real, own.imag, ".", markersize=1.8, color=colour_of(user), alpha=0.6)
        axes.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), xticks=(-1, 0, 1), yticks=(-1, 0, 1))
        sinr = totals["sinr_db"]
        axes.set_title(
            user_name(frame, user) + ("" if sinr is None else f": {sinr:.1f} dB"), fontsize=10
        )
    return figure


def _over_time(frame: Frame, log: Any, users: list[int]) -> Figure:
    width, bins = native.log_history(log)
    figure, coded = _figure(3.2), frame.coded
    panels = np.atleast_1d(figure.subplots(1, 1 + coded))
    frames = width * np.arange(len(bins))
    for user in users:
        totals = [own[user] if user < len(own) else native.UserTotals() for own in bins]
        sinr = [t.sinr_db_sum / t.blocks if t.blocks else np.nan for t in totals]
        rates = [100 * error_rate(frame, t.blocks, t.passed) for t in totals]
        for axes, values in zip(panels, (sinr, rates), strict=False):
            # Between a schedule's grants there is nothing to join.
            dotted = len(bins) < 60 or frame.scheduled
            axes.plot(frames, values, marker="." if dotted else "", **_line_style(frame, user))
    for axes, label in zip(panels, ("SINR (dB)", "Block error rate (%)"), strict=False):
        axes.set(xlabel="Frame" + (f" (means of {width})" if width > 1 else ""), ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    if coded:
        panels[1].set_ylim(-4, 104)
    _legend(panels[-1], len(users))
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


def _channel(viewer: Viewer, gains: Any, users: list[int]) -> Figure:
    figure = _figure(3.2)
    axes = figure.subplots()
    for user in users:
        own = gains[user] if user < len(gains) else np.full(gains.shape[1], np.nan)
        axes.plot(viewer.frequencies / 1e6, own, **_line_style(viewer.frame, user))
    axes.set(xlabel="Frequency from the centre (MHz)", ylabel="Gain (dB)")
    axes.grid(alpha=0.3)
    _legend(axes, len(users))
    return figure


def _grants(frame: Frame, log: Any) -> str:
    boxes, figure = grant_boxes(log, _MOST_SLOTS), _figure(3.8)
    axes = figure.subplots()
    for user, passed in sorted(set(zip(boxes.user, boxes.passed, strict=True))):
        own, colour = (boxes.user == user) & (boxes.passed == passed), colour_of(user)
        fill = {"facecolors": colour, "alpha": 0.65} if passed else {"facecolors": "none"}
        hatch = None if passed else "/////"
        axes.add_collection(
            PolyCollection(
                boxes.corners[own], edgecolors=colour, linewidths=0.6, hatch=hatch, **fill
            )
        )
    axes.set(xlabel="Slot", ylabel="Resource block", ylim=(0, frame.subcarriers // 12))
    axes.set_xlim(np.floor(boxes.left.min()), np.ceil(boxes.right.max()))
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    users = sorted(set(boxes.user))[:MOST_RNTIS]
    keys = [Patch(color=colour_of(u), alpha=0.65, label=user_name(frame, u)) for u in users]
    axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    note = f"The last {len(boxes.user)} grants. A hatched one failed its CRC."
    return _section("Grants over time and frequency", note, figure)


def _interference(summary: dict[str, Any]) -> list[str]:
    if not (found := summary.get("interference")):
        return []
    figure, note = _figure(2.6), "At one antenna, averaged over the frames that had it."
    draw_interference(figure.subplots(), found)
    return [_section("Interference", note, figure)]


def _section(title: str, note: str, figure: Figure | None) -> str:
    picture = ""
    if figure:
        figure.savefig(png := io.BytesIO(), format="png", dpi=130)
        data = base64.b64encode(png.getvalue()).decode()
        picture = f'<img alt="{title}" src="data:image/png;base64,{data}">'
    return f'<h2>{title}</h2>\n<p class="note">{escape(note)}</p>\n{picture}'


def _pictures(summary: dict[str, Any], viewer: Viewer, tapped: list[Any], log: Any) -> list[str]:
    view, gains = viewer.view(tapped), "No channel estimate"
    frame, shown = viewer.frame, summary["users"]
    some = f"From {len(tapped)} of the {summary['frames']} frames, evenly spread."
    if view.channel_db is not None:
        gains = f"Frame {view.frame_number}, averaged over the antennas"
    if scheduled := frame.scheduled:
        busiest = sorted((u for u in shown if u["blocks"]), key=lambda u: -u["blocks"])[:MOST_RNTIS]
        shown = sorted(busiest, key=lambda u: u["user"])
        some = f"From {len(tapped)} of the slots with a grant, evenly spread."
        gains = "Where those slots have grants, averaged over the antennas and layers"
    numbers = [user["user"] for user in shown]
    return [
        *([_grants(frame, log)] if scheduled else []),
        _section(
            "Constellations",
            some + " Each RNTI's highest modulation among them." * scheduled,
            _constellations(frame, view.points, shown),
        ),
        _section("Each user over time", "From every frame.", _over_time(frame, log, numbers)),
        _section(
            "Power at each antenna",
            f"{some} Antennas with a fault are red.",
            _antennas(view, summary["antenna_faults"]),
        ),
        _section(
            "Channel over frequency",
            f"{gains}{f' ({viewer.channel_note})' if viewer.channel_note else ''}.",
            None if view.channel_db is None else _channel(viewer, view.channel_db, numbers),
        ),
    ]


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
        for tag, cells in (("th", header), *(("td", row) for row in rows))
    ]
    return "\n".join(["<table>", *lines, "</table>"])


def _gain(summary: dict[str, Any]) -> list[str]:
    if not (gain := summary.get("array_gain")):
        return []
    return [_section(TITLE, gain_sentence(gain), None), _table(*gain_table(gain))]


def write_report(
    path: Path, name: str, summary: dict[str, Any], viewer: Viewer, tap: Any, log: Any
) -> None:
    header, rows = user_table(summary)
    listed = [user for user in summary["users"] if user["blocks"] or "schedule" not in summary]
    for row, user in zip(rows, listed, strict=True):
        rate = error_rate(viewer.frame, user["blocks"], user["blocks_ok"])
        row.insert(5, "-" if np.isnan(rate) else f"{rate:.1%}")
    tapped = tap.take() if summary["blocks"] else []
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{escape(name)}</title>\n<style>{_STYLE}</style>\n<h1>{escape(name)}</h1>",
        f"<p>{'<br>'.join(map(escape, opening_lines(summary)))}</p>",
        *(f'<p class="warning">{escape(text)}</p>' for text in summary["warnings"]),
        _table([*header[:5], "Block errors", *header[5:]], rows),
        *_gain(summary),
        *(_pictures(summary, viewer, tapped, log) if tapped else []),
        *_interference(summary),
        f'<p class="note">gr-mamimo {__version__}</p>\n</html>\n',
    ]
    write_whole(path, "\n".join(parts))
