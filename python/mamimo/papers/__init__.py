"""What `mamimo reproduce` checks. Claims stand beside their studies; table.py lists the papers."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any, TypeVar

from ..study.cluster import Workers
from ..study.figures import drawing
from ..study.loading import load_study
from ..study.output import write_results
from ..study.page import html_pictures, html_table, write_page
from ..study.results import Results
from ..study.runner import run_studies

T = TypeVar("T")


@dataclass(frozen=True)
class Claim:
    claim: str
    paper: str  # what the paper says, with its unit
    measured: str
    holds: bool
    reason: str = ""  # why it fails; shown only if it does

    def as_json(self) -> dict[str, Any]:
        failure = {"reason": self.reason} if self.reason and not self.holds else {}
        said = {"claim": self.claim, "paper": self.paper, "measured": self.measured}
        return said | {"holds": bool(self.holds)} | failure


@dataclass
class Run:
    """What a paper's claims are made from. `run[NAME]` is the results of NAME.yaml."""

    quick: bool
    out: Path
    workers: Workers
    results: dict[str, Results]
    pictures: list[Path] = field(default_factory=list)

    def __getitem__(self, study: str) -> Results:
        return self.results[study]

    def map(self, work: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        """Runs a module's function on each item, on the workers."""
        futures = [self.workers.submit(work, item) for item in items]
        return [self.workers.result(future) for future in futures]

    def figure(self, name: str) -> AbstractContextManager[Any]:
        """Matplotlib axes, which are saved as NAME.png and NAME.pdf and shown on the page."""
        self.pictures.append(self.out / f"{name}.png")
        return drawing(self.out / name)


@dataclass(frozen=True)
class Paper:
    name: str
    title: str
    folder: Path  # every *.yaml in it is a study, but for *.frame.yaml
    claims: Callable[[Run], Iterable[Claim]]
    # In place of those files: writes studies into the folder that it is given.
    write_studies: Callable[[Path], list[Path]] | None = None


def _write_page(paper: Paper, run: Run, claims: list[Claim], shown: dict[str, list[Path]]) -> None:
    verdicts = ["yes" if c.holds else f"<b>no</b> {escape(c.reason)}" for c in claims]
    rows = [
        [escape(c.claim), escape(c.paper), escape(c.measured), verdict]
        for c, verdict in zip(claims, verdicts, strict=True)
    ]
    parts = ["<p>This is the quick run, with fewer points and frames.</p>"] * run.quick
    parts += [
        html_table(["Claim", "Paper", "Measured", "Holds"], rows),
        html_pictures(run.pictures),
    ]
    for name, pictures in shown.items():
        title = escape(run[name].study.title)
        parts += [
            f'<h2><a href="{escape(name)}/index.html">{title}</a></h2>',
            html_pictures(pictures),
        ]
    write_page(run.out / "index.html", paper.title, *parts)


def reproduce(paper: Paper, out: Path, workers: Workers, quick: bool) -> dict[str, Any]:
    """Returns the object that `--json` prints."""
    files = sorted(p for p in paper.folder.glob("*.yaml") if not p.name.endswith(".frame.yaml"))
    if paper.write_studies:
        files = paper.write_studies(out / "studies")
    studies = [load_study(path, quick) for path in files]
    run = Run(quick, out, workers, {r.study.name: r for r in run_studies(studies, workers, out)})
    shown = {name: write_results(results, out / name) for name, results in run.results.items()}
    claims = list(paper.claims(run))
    _write_page(paper, run, claims, shown)
    summary = {"name": paper.name, "quick": quick, "claims": [c.as_json() for c in claims]}
    (out / "claims.json").write_text(json.dumps(summary, indent=1) + "\n")
    return summary
