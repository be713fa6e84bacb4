"""The papers that `mamimo reproduce` can check."""

from __future__ import annotations

from ..base.schema import choose
from . import Paper, baselines, conformance, em_sp, fbmc, miced, sliding, wdrced

PAPERS = (
    baselines.PAPER,
    sliding.PAPER,
    em_sp.PAPER,
    wdrced.PAPER,
    miced.PAPER,
    fbmc.PAPER,
    conformance.PAPER,
)


def find_paper(name: str) -> Paper:
    papers: dict[str, Paper] = {paper.name: paper for paper in PAPERS}
    return papers[choose({"name": name}, "name", list(papers), "reproduce")]
