"""Runs studies to their results."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from .cluster import Workers
from .dispatch import Tally, run_cases
from .journal import Journal
from .loading import Study
from .results import Results
from .worker import forget_scenes


def run_studies(studies: Sequence[Study], workers: Workers, folder: Path | None) -> list[Results]:
    """Progress is kept in `folder`, and what it already holds is not done again."""
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    tallies: dict[tuple[str, str], Tally] = {}
    by_study = [
        [
            tallies.setdefault(
                (row.case.key, repr(study.keys.stop)), Tally(row.case, study.keys.stop)
            )
            for row in study.rows
        ]
        for study in studies
    ]
    with closing(Journal(folder)) as journal:
        run_cases(tallies.values(), workers, journal)
    forget_scenes()
    return [
        Results(study, [tally.records for tally in own])
        for study, own in zip(studies, by_study, strict=True)
    ]


def run_study(study: Study, workers: Workers, folder: Path | None) -> Results:
    """Runs one study, lets the workers go, and writes the results if there is a folder."""
    (results,) = run_studies([study], workers, folder)
    workers.close()
    if folder:
        from .output import write_results

        write_results(results, folder)
    return results
