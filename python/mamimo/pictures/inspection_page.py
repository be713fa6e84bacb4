"""`mamimo inspect --report`: one page that holds its own pictures."""

from __future__ import annotations

from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .. import __version__
from ..base.arrays import Real
from ..base.textfiles import write_whole
from ..sync.spectrum import frequencies_of
from .inspection import antenna_table, facts
from .report import _STYLE, _figure, _section

_SOUND, _FAULTY = "#4477aa", "#cc3311"


def _levels(powers: Real) -> Real:
    return 10 * np.log10(np.maximum(powers, 1e-10 * powers.max() + 1e-30))


def _spectrum(summary: dict[str, Any], powers: Real) -> Figure:
    figure, rate = _figure(3.2), summary["sample_rate"]
    axes, unit = figure.subplots(), 1e6 if rate else 1
    axes.plot(frequencies_of(powers) * (rate or 1) / unit, _levels(powers), color=_SOUND, lw=0.8)
    if band := summary["band"]:
        edges = ((band["centre"] + side * band["width"] / 2) / unit for side in (-1, 1))
        axes.axvspan(*edges, color=_SOUND, alpha=0.12, linewidth=0)
    for tone in summary["tones"]:
        axes.axvline(tone["frequency"] / unit, color=_FAULTY, linestyle=":", linewidth=1)
    across = f"Frequency from the centre ({'MHz' if rate else 'share of the rate'})"
    axes.set(xlabel=across, ylabel="Power in a bin (dBFS)", xmargin=0)
    axes.grid(alpha=0.3)
    return figure


def _activity(summary: dict[str, Any], times: Real, powers: Real) -> Figure:
    figure, rate = _figure(4.6), summary["sample_rate"]
    mean, each = figure.subplots(2, 1, sharex=True)
    times = times * (1e3 / rate if rate else 1)
    mean.plot(times, _levels(powers.mean(axis=1)), color=_SOUND, linewidth=0.9)
    mean.set(ylabel="Mean power (dBFS)", xmargin=0)
    mean.grid(alpha=0.3)
    extent = 0, max(times[-1], 1e-9), -0.5, powers.shape[1] - 0.5
    image = each.imshow(
        _levels(powers).T, aspect="auto", origin="lower", extent=extent, interpolation="nearest"
    )
    each.set(xlabel="Time (ms)" if rate else "Sample", ylabel="Antenna")
    each.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.colorbar(image, ax=each, label="dBFS", pad=0.01)
    return figure


def _antennas(summary: dict[str, Any]) -> Figure:
    figure, each = _figure(2.8), summary["each_antenna"]
    colours = [
        _FAULTY if own["faults"] or own["lag"] or own["oscillator"] else _SOUND for own in each
    ]
    panels = zip(figure.subplots(1, 2), ("level_dbfs", "lag"), strict=True)
    for (axes, key), label in zip(panels, ("Power (dBFS)", "Lag (samples)"), strict=True):
        values = np.array([own[key] for own in each], float)
        axes.scatter(np.arange(len(each)), values, c=colours, s=18)
        low, high = (np.nanmin(values), np.nanmax(values)) if np.isfinite(values).any() else (0, 0)
        margin = 3 + 0.1 * (high - low)
        axes.set(
            xlabel="Antenna", ylabel=label, xlim=(-1, len(each)), ylim=(low - margin, high + margin)
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    return figure


def write_page(
    path: Path, name: str, summary: dict[str, Any], spectrum: Real, times: Real, powers: Real
) -> None:
    header, rows = antenna_table(summary)
    cells = [("th", header), *(("td", row) for row in rows)]
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{escape(name)}</title>\n<style>{_STYLE}</style>\n<h1>{escape(name)}</h1>",
        f"<p>{'<br>'.join(f'<b>{key}:</b> {escape(text)}' for key, text in facts(summary))}</p>",
        *(f'<p class="warning">{escape(text)}</p>' for text in summary["warnings"]),
        *(f"<p>{escape(text)}</p>" for text in summary["advice"]),
        _section(
            "Spectrum",
            "Where the recording is loudest. The band is shaded, and tones are dotted.",
            _spectrum(summary, spectrum),
        ),
        _section("Activity", f"At {len(times)} even places.", _activity(summary, times, powers)),
        _section("Antennas", "Those with a fault are red.", _antennas(summary)),
        "<table>",
        *("<tr>" + "".join(f"<{t}>{escape(c)}</{t}>" for c in row) + "</tr>" for t, row in cells),
        "</table>",
        f'<p class="note">gr-mamimo {__version__}</p>\n</html>\n',
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, "\n".join(parts))
