"""The stacks whose logs are read, and how a log's own is found."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..grant import Cell
from ..text import Damaged, pieces_of
from . import oai, srsran_4g, srsran_project
from .model import Block, Entry, ReaderNotes, Sample, Stack

STACKS = (srsran_project.STACK, srsran_4g.STACK, oai.STACK)
# The UCI offsets that the stacks ship with, and those of TS 38.331, as keys of `uci`.
OTHER_OFFSETS = (
    *(
        {key.removeprefix("uci."): value for key, value in offsets.items()}
        for offsets in (*srsran_project.OFFSETS, srsran_4g.OFFSETS)
    ),
    {"ack_beta": [20.0], "csi1_beta": [6.25], "csi2_beta": [6.25]},
)
_BLOCK = 1 << 18  # letters
_HEAD = 1 << 20
_MOST_DETAILS = 256  # indented lines of one entry


def _last_entry(text: str) -> int:
    """Where the last line begins that is known not to continue the one before."""
    at = len(text) - 1
    for _ in range(_MOST_DETAILS):
        at = text.rfind("\n", 0, at)
        if at < 0 or text[at + 1] not in " \t":
            return at + 1
    return text.rfind("\n") + 1


def blocks_of(path: Path) -> Iterator[Block]:
    """Raises Damaged after the last one, if a compressed log breaks off."""
    line, parts, size, damage = 1, [], 0, None
    try:
        for piece in pieces_of(path):
            parts.append(piece)
            if (size := size + len(piece)) >= _BLOCK:
                text = "".join(parts)
                # What has no line end for so long is no entry.
                end = _last_entry(text) or len(text) * (size > 2 * _BLOCK)
                yield line, text[:end]
                line, parts, size = line + text.count("\n", 0, end), [text[end:]], size - end
    except Damaged as error:
        damage = error
    yield line, "".join(parts).rstrip("\x1a\0")
    if damage:
        raise damage


def stack_of(path: Path) -> tuple[Stack, Sample] | None:
    """None if the file has no grant of any stack."""
    head, found, grants = "", None, ""
    with suppress(Damaged):
        for _, text in blocks_of(path):
            head += text if len(head) < _HEAD else ""
            found = found or next((stack for stack in STACKS if stack.mark.search(text)), None)
            grants += text if found else ""
            if len(grants) >= _BLOCK:
                break
    return (found, Sample(head, grants)) if found else None


def read_log(path: Path, cell: Cell, notes: ReaderNotes) -> Iterator[Entry]:
    """Other lines are passed over."""

    def blocks() -> Iterator[Block]:
        try:
            yield from blocks_of(path)
        except Damaged as error:
            notes.warnings.append(f"{error} The grants before that are received.")

    if found := stack_of(path):
        stack, sample = found
        notes.format, notes.is_log = f"{stack.name} log", True
        yield from stack.read(path, sample, blocks(), cell, notes)
    else:
        for _ in blocks_of(path):  # to tell of damage
            pass
