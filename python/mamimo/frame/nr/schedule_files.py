"""Reads the keys of grants from JSON, CSV or a base station's log."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ...base.schema import squeeze
from ...base.textfiles import _encoding, json_records, once_each, parse_json, read_text
from ...errors import InputError
from .grant import Cell
from .logs.srsran import Keys, Line, ReaderNotes, read_log

__all__ = ["ReaderNotes", "read_grant_keys"]

MAX_LINE = 1 << 16
MAX_ARRAY_BYTES = 1 << 26  # an array is read whole, and the other formats a line at a time
_TITLE_LINES = 20  # that may stand above the first grant or the header
# A spreadsheet's error, such as #REF! or #N/A, is no comment.
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|//|```)")
_ARRAY_OR_INDENTED = re.compile(r"\s*(\[\s*\{|[\[{]\s*$)")
_NOTES = ("comment", "comments", "note", "notes", "remark", "remarks")


def _lines(path: Path) -> Iterator[Line]:
    """Each keeps its line end. Of one that is too long, the rest is dropped."""
    try:
        with path.open("rb") as raw:
            start = raw.read(4096)
        encoding = _encoding(start)
        if "\0" in start.decode(encoding, "replace").rstrip("\0"):
            raise InputError(f"{path}: this is not a text file; is it the right file?")
        with path.open(encoding=encoding, errors="replace") as file:
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE), ""), 1):
                rest = line
                while len(rest) == MAX_LINE and not rest.endswith("\n"):
                    rest = file.readline(MAX_LINE)
                yield number, line.replace("\xa0", " ").lstrip("\ufeff").rstrip("\x1a\0")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the schedule's path.") from None
    except UnicodeError:
        raise InputError(f"{path}: this is not a text file; is it the right file?") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path.") from None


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


def read_grant_keys(path: Path, cell: Cell, findings: ReaderNotes) -> Iterator[Keys]:
    """Each grant's line number and keys. The first lines tell the format."""
    lines = _lines(path)
    start = list(islice((line for line in lines if not _is_blank(line[1])), _TITLE_LINES))
    if start and _ARRAY_OR_INDENTED.match(start[0][1]):
        findings.format = "JSON"
        return json_records(read_text(path, MAX_ARRAY_BYTES).replace("\xa0", " "), str(path))
    for index, (number, text) in enumerate(start):
        if text.lstrip().startswith("{") and (index == 0 or '"rnti"' in text):
            findings.format = "JSON Lines"
            return _json_lines(path, chain(start, lines), findings)
        names = {squeeze(name) for name in re.split(r'[,;\t|"]', text)}
        if len(names & {"slot", "rnti", "firstrb", "rbs", "mcs"}) > 1:
            findings.format = "CSV"
            return _csv_rows(path, (number, text), chain(start[index + 1 :], lines))
    return read_log(path, chain(start, lines), cell, findings)
