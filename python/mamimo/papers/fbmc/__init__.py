"""Hosseiny, Farhang and Farhang-Boroujeny on FBMC for medium and large antenna systems."""

from __future__ import annotations

from collections.abc import Iterator

from .. import Claim, Paper, Run
from . import comparison, estimated_channel, known_channel
from .trials import FOLDER


def _claims(run: Run) -> Iterator[Claim]:
    for part in (known_channel, estimated_channel, comparison):
        yield from part.claims(run)


PAPER = Paper("fbmc", "FBMC with the fractionally spaced equalizer", FOLDER, _claims)
