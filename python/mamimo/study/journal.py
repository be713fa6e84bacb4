"""Keeps every finished frame on disk, so that a study resumes."""

from __future__ import annotations

import io
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..native import native
from .cases import digest
from .worker import Records

FILE_NAME = "progress.sqlite"


@cache
def _installation() -> str:
    """Records count only for the code that made them. That is this format's version too."""
    sources = sorted(Path(__file__).resolve().parents[1].rglob("*.py"))
    return digest(*(path.read_bytes() for path in [Path(native.__file__), *sources]))


class Journal:
    """Pieces of records by case and first frame. With no folder, they are kept in memory."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder / FILE_NAME if folder else ":memory:"
        with self._guard():
            self._base = sqlite3.connect(self._path)
            self._base.execute("PRAGMA synchronous = OFF")
            with self._base:
                self._base.execute(
                    "CREATE TABLE IF NOT EXISTS pieces (code TEXT, name TEXT, first INTEGER, "
                    "records BLOB, PRIMARY KEY (name, first))"
                )
                self._base.execute("DELETE FROM pieces WHERE code != ?", [_installation()])

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError) as error:
            raise InputError(
                f"{self._path}: {error}; check the disk, or delete this file to start afresh."
            ) from None

    def pieces(self, key: str) -> list[tuple[int, Records]]:
        with self._guard():
            found = self._base.execute("SELECT first, records FROM pieces WHERE name = ?", [key])
            return [(first, np.load(io.BytesIO(stored))) for first, stored in found]

    def add(self, pieces: Iterable[tuple[str, int, Records]]) -> None:
        with self._guard(), self._base:
            for key, first, records in pieces:
                np.save(stored := io.BytesIO(), records)
                values = _installation(), key, first, stored.getvalue()
                self._base.execute("INSERT OR REPLACE INTO pieces VALUES (?, ?, ?, ?)", values)

    def close(self) -> None:
        self._base.close()
