"""Writes a study's folder."""

from __future__ import annotations

import csv
import math
from pathlib import Path
from typing import Any

from ..base.inputs import check_outputs
from .figures import draw_figures
from .metrics import with_bounds
from .page import write_study_page
from .results import Results


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        return f"'{value}" if value.lstrip()[:1] in ("=", "+", "-", "@") else value
    if isinstance(value, float):
        return f"{value + 0:.6g}" if math.isfinite(value) else ""
    return "" if value is None else str(value)


def _write_csv(results: Results, columns: list[str], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        lines: list[list[Any]] = [
            columns,
            *([row.get(name) for name in columns] for row in results.rows),
        ]
        csv.writer(file).writerows([_cell(value) for value in line] for line in lines)


def write_results(results: Results, folder: Path) -> list[Path]:
    """Returns the pictures."""
    check_outputs(folder / name for name in ("results.csv", "times.csv", "index.html"))
    folder.mkdir(parents=True, exist_ok=True)
    # Times differ from run to run, so they stay out of the table that a seed fixes.
    times = with_bounds("frame_ms")
    _write_csv(results, [c for c in results.columns if c not in times], folder / "results.csv")
    _write_csv(results, [*results.study.columns, *times], folder / "times.csv")
    pictures = draw_figures(results, folder)
    write_study_page(results, pictures, folder / "index.html")
    return pictures
