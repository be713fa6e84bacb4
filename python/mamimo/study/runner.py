"""Runs studies to their results."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from .axes import Value
from .cluster import Workers
from .description import Stop
from .dispatch import Tally, run_cases
from .journal import Journal
from .loading import Row, Study
from .metrics import summarize
from .results import Results
from .worker import forget_scenes


class _Choice:
    """The rows among which one row of the results is chosen: itself, or those along `best`.

    They run from the highest rate down, until one has delivered more than the next can.
    """

    def __init__(self, rows: list[Row], stop: Stop) -> None:
        self._waiting, self._stop = sorted(rows, key=lambda row: row.case.scene.peak), stop
        self._tried: list[tuple[Row, Tally]] = []

    def next_tally(self, shared: dict[tuple[str, str], Tally]) -> Tally | None:
        if not self._waiting:
            return None
        if self._tried and max(map(_goodput, self._tried)) >= self._waiting[-1].case.scene.peak:
            return None
        row = self._waiting.pop()
        tally = shared.setdefault((row.case.key, repr(self._stop)), Tally(row.case, self._stop))
        self._tried.append((row, tally))
        return tally

    def winner(self) -> tuple[Row, Tally]:
        """Of equals, the one with the lowest rate."""
        return max(self._tried[::-1], key=_goodput) if self._tried[1:] else self._tried[0]


def _goodput(tried: tuple[Row, Tally]) -> float:
    return float(summarize(tried[0].case.scene, tried[1].records)["goodput"])


def _choices(study: Study) -> list[_Choice]:
    groups: dict[tuple[Value, ...], list[Row]] = {}
    for row in study.rows:
        groups.setdefault((row.receiver, *(row.point[a] for a in study.axes)), []).append(row)
    return [_Choice(rows, study.keys.stop) for rows in groups.values()]


def run_studies(studies: Sequence[Study], workers: Workers, folder: Path | None) -> list[Results]:
    """Progress is kept in `folder`, and what it already holds is not done again."""
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    shared: dict[tuple[str, str], Tally] = {}
    by_study, results = [_choices(study) for study in studies], []
    with closing(Journal(folder)) as journal:
        while due := [t for own in by_study for c in own if (t := c.next_tally(shared))]:
            run_cases([tally for tally in dict.fromkeys(due) if not tally.done], workers, journal)
    forget_scenes()
    for study, own in zip(studies, by_study, strict=True):
        rows, tallies = zip(*(choice.winner() for choice in own), strict=True)
        results.append(Results(replace(study, rows=list(rows)), [t.records for t in tallies]))
    return results


def run_study(study: Study, workers: Workers, folder: Path | None) -> Results:
    """Runs one study, lets the workers go, and writes the results if there is a folder."""
    (results,) = run_studies([study], workers, folder)
    workers.close()
    if folder:
        from .output import write_results

        write_results(results, folder)
    return results
