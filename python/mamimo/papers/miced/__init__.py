"""Verenzuela, Björnson, Wang, Arnold and ten Brink on iterative estimation and decoding."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from .. import Claim, Paper, Run
from . import coded, gaussian, standard


def _claims(run: Run) -> Iterator[Claim]:
    for part in (gaussian, coded, standard):
        yield from part.claims(run)


PAPER = Paper("miced", "Iterative channel estimation and decoding", Path(__file__).parent, _claims)
