"""One HTML page that stands alone: no scripts, and its pictures inside it."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from .. import __version__
from ..native import native
from .metrics import METRICS, with_bounds
from .results import Results

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; margin: 2em auto; max-width: 76em; padding: 0 1em; }
img { width: 24em; max-width: 100%; vertical-align: top; margin: 0.5em; }
div { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2em 0.7em; text-align: left; vertical-align: top; }
tr { border-bottom: 1px solid #ddd; }
small { display: block; color: #666; white-space: nowrap; }
pre { background: #f5f5f5; padding: 1em; overflow-x: auto; }
"""


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The header is text, and the cells are HTML."""
    lines = ["".join(f"<th>{escape(name)}</th>" for name in header)]
    lines += ["".join(f"<td>{cell}</td>" for cell in row) for row in rows]
    return "<div><table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table></div>"


def html_pictures(paths: Iterable[Path]) -> str:
    return "\n".join(
        f'<img alt="{escape(path.stem)}" '
        f'src="data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}">'
        for path in paths
    )


def write_page(path: Path, title: str, *parts: str) -> None:
    head = f'<meta charset="utf-8"><title>{escape(title)}</title><style>{_STYLE}</style>'
    made = f"<p>Made by gr-mamimo {__version__} on {native.simd_target()}.</p>"
    body = "\n".join([f"<h1>{escape(title)}</h1>", made, *parts])
    text = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
    path.write_text(text, encoding="utf-8", errors="replace")


def _measure(row: dict[str, Any], name: str) -> str:
    if name not in row:
        return ""
    value, low, high = (f"{row[column]:.3g}" for column in with_bounds(name))
    return f"{value}<small>{low} to {high}</small>"


def write_study_page(results: Results, pictures: list[Path], path: Path) -> None:
    study, stop = results.study, results.study.keys.stop
    names = [*study.columns, "frames"]
    rows = (
        [escape(str(row[name])) for name in names]
        + [f"{row['pilot_overhead']:.1%}"]
        + [_measure(row, name) for name in METRICS]
        for row in results.rows
    )
    rule = f"{stop.most} frames"
    if stop.least < stop.most:
        rule = f"{stop.least} to {rule}, ending at {stop.errors} block errors"
    write_page(
        path,
        study.title,
        f"<p>Seed {study.keys.seed}. Each row has {rule}. Intervals are at 95% confidence.</p>",
        html_pictures(pictures),
        "<h2>Results</h2>",
        html_table(
            [*names, "Pilot overhead", *(metric.label for metric in METRICS.values())], rows
        ),
        "<h2>Study</h2>",
        f"<pre>{escape(study.text)}</pre>",
    )
