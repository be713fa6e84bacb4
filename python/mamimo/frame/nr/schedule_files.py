"""Reads grants from JSON, CSV or a base station's log."""

from __future__ import annotations

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ...base.schema import squeeze
from ...base.textfiles import json_records, once_each, parse_json
from ...errors import InputError
from .grant import Cell, read_request
from .logs.model import UNKNOWN, Entry, ReaderNotes, Sample, Stack
from .logs.table import read_log, stack_of
from .text import Damaged, Line, lines_of, pieces_of

Keys = tuple[int, dict[str, Any]]  # a line's number and its grant

MAX_ARRAY_BYTES = 1 << 26  # an array is read whole, and the other formats a line at a time
_TITLE_LINES = 20  # that may stand above the first grant or the header
# A spreadsheet's error, such as #REF! or #N/A, is no comment.
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|//|```)")
_ARRAY_OR_INDENTED = re.compile(r"\s*(\[\s*\{|[\[{]\s*$)")
_NOTES = ("comment", "comments", "note", "notes", "remark", "remarks")


def _is_blank(text: str) -> bool:
    return not text.strip(' \t\n,;"') or bool(_COMMENT.match(text))


def _json_lines(path: Path, lines: Iterable[Line], findings: ReaderNotes) -> Iterator[Keys]:
    decode, count = json.JSONDecoder(object_pairs_hook=once_each).decode, 0
    for number, text in lines:
        if _is_blank(text):
            continue
        try:
            keys = decode(text)
        except KeyError as twice:
            raise InputError(f"{path}, line {number}: {twice} stands twice; keep one.") from None
        except (ValueError, RecursionError):
            keys = None
        if keys is None and count and not text.endswith("\n") and text.count("{") > text.count("}"):
            findings.cut(path, number)
            return
        count += 1
        is_grant = isinstance(keys, dict)
        yield number, keys if is_grant else parse_json(text.strip(), f"{path}, line {number}")


def _nested(names: list[str], cells: list[str], decimal_comma: bool) -> dict[str, Any]:
    """A column `dmrs.type` is a key of `dmrs`. A column `dmrs` holds all of them, as JSON."""
    keys: dict[str, Any] = {}
    for name, cell in zip(names, map(str.strip, cells), strict=False):
        if not cell or name in _NOTES:
            continue
        if not name:
            raise ValueError(f"the value {cell[:20]!r} stands under no name; name its column")
        if inner := re.fullmatch(r"(dmrs|uci)[._ ](.+)", name):
            if decimal_comma and re.fullmatch(r"\d+,\d+", cell):
                cell = cell.replace(",", ".")
            keys.setdefault(inner[1], {})[inner[2]] = cell
        elif name in ("dmrs", "uci"):
            try:
                keys.setdefault(name, {}).update(json.loads(cell.replace("'", '"')))
            except (ValueError, TypeError, RecursionError):
                raise ValueError(f"{name} is no JSON object; or use columns {name}.KEY") from None
        else:
            keys[name] = cell
    return keys


def _csv_rows(path: Path, header: Line, lines: Iterable[Line]) -> Iterator[Keys]:
    delimiter = max(",;\t|", key=header[1].count)
    names: list[str] = []
    for number, text in chain([header], lines):
        if _is_blank(text):
            continue
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            if not names:
                names = [cell.strip().lower() for cell in cells]
                for name in (name for name in names if name and names.count(name) > 1):
                    raise ValueError(f"the column {name} stands twice; keep one")
            elif len(cells) < len(names) and not text.endswith("\n"):
                raise ValueError("the last line has too few values; complete it, or remove it")
            elif any(cell.strip() for cell in cells[len(names) :]):
                raise ValueError('it has more values than columns; write ports as "0 1"')
            else:
                yield number, _nested(names, cells, delimiter != ",")
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path}, line {number}: {error}.") from None


def _whole_text(path: Path) -> str:
    parts, size = [], 0
    for piece in pieces_of(path):
        parts.append(piece)
        if (size := size + len(piece)) > MAX_ARRAY_BYTES:
            raise InputError(
                f"{path}: over the limit of {MAX_ARRAY_BYTES >> 20} MiB for a JSON array; write "
                "one grant on each line."
            )
    return "".join(parts).rstrip("\x1a")


def _written_keys(path: Path, findings: ReaderNotes) -> Iterator[Keys] | None:
    """Each grant's line number and keys; None for a log. The first lines tell the format."""
    start: list[Line] = []
    with suppress(Damaged):
        start.extend(
            islice((n for n in lines_of(pieces_of(path)) if not _is_blank(n[1])), _TITLE_LINES)
        )
    if start and _ARRAY_OR_INDENTED.match(start[0][1]):
        findings.format = "JSON"
        return json_records(_whole_text(path), str(path))
    lines = lines_of(pieces_of(path))
    for index, (number, text) in enumerate(start):
        if text.lstrip().startswith("{") and (index == 0 or '"rnti"' in text):
            findings.format = "JSON Lines"
            return _json_lines(path, lines, findings)
        names = {squeeze(name) for name in re.split(r'[,;\t|"]', text)}
        if len(names & {"slot", "rnti", "firstrb", "rbs", "mcs"}) > 1:
            findings.format = "CSV"
            return _csv_rows(path, (number, text), islice(lines, number, None))
    return None


def log_in(path: Path) -> tuple[Stack, Sample] | None:
    """None unless the file is a base station's log with a grant."""
    return None if _written_keys(path, ReaderNotes()) else stack_of(path)


def refusal(path: Path, line: int, error: ValueError | str) -> InputError:
    return InputError(f"{path}, line {line}: {error}" + "." * (not str(error).endswith("?")))


def _requests(path: Path, written: Iterable[Keys], cell: Cell) -> Iterator[Entry]:
    for line, keys in written:
        try:
            request = read_request(keys, cell)
        except ValueError as error:
            raise refusal(path, line, error) from None
        yield line, request, UNKNOWN, math.nan


def read_entries(path: Path, cell: Cell, findings: ReaderNotes) -> Iterator[Entry]:
    written = _written_keys(path, findings)
    return read_log(path, cell, findings) if written is None else _requests(path, written, cell)
