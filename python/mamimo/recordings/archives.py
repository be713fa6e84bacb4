"""SigMF archives and collections. A plain tar is read where it lies; others are unpacked first."""

from __future__ import annotations

import io
import lzma
import re
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from ..base.schema import check
from ..base.textfiles import decode_text, parse_json, read_text
from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from . import sigmf
from .model import Recording, Scratch, scratch_file, side_by_side
from .sigmf import DATA, MAX_META_BYTES, META, Dataset

COLLECTION = ".sigmf-collection"
ARCHIVE = re.compile(r"\.sigmf(\.(gz|xz|bz2|zip))?$", re.IGNORECASE)
_MAX_MEMBERS = 4096
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError)


def _stream_name(stream: Any) -> Any:
    """The specification has had both {name, hash} and [name, hash]."""
    if isinstance(stream, dict):
        return stream.get("name")
    return stream[0] if isinstance(stream, list) and stream else stream


class _Collection(sigmf.Keys):
    streams: list[Annotated[str, BeforeValidator(_stream_name)]] = Field(
        alias="core:streams", min_length=1, max_length=MAX_ANTENNAS
    )


def _streams(text: str, place: str) -> list[str]:
    given = check(_Collection, sigmf.section(parse_json(text, place), "collection", place), place)
    return [sigmf.plain_name(s, "a stream", place).removesuffix(META) for s in given.streams]


def open_collection(path: Path) -> Recording:
    """Its recordings are the antennas, in the order of core:streams."""
    parts = []
    for name in _streams(read_text(path, MAX_META_BYTES), str(path)):
        # Unpacking an archive leaves each recording in a folder of its own name.
        nested = path.parent / name / (name + META)
        parts.append(
            sigmf.open_recording(nested if nested.exists() else path.parent / (name + META))
        )
    return side_by_side(parts, path.with_suffix(""))


class _Member(NamedTuple):
    size: int
    offset: int | None  # in the archive, if it lies there as it is
    open: Callable[[], Any]


@contextmanager
def _members(path: Path) -> Iterator[dict[PurePosixPath, _Member]]:
    members = {}
    with path.open("rb") as file:
        zipped = file.read(4) == b"PK\3\4"
    if zipped:
        with zipfile.ZipFile(path) as zip_file:
            for entry in zip_file.infolist()[:_MAX_MEMBERS]:
                members[PurePosixPath(entry.filename)] = _Member(
                    entry.file_size, None, partial(zip_file.open, entry)
                )
            yield members
        return
    with tarfile.open(path) as tar:
        plain = isinstance(tar.fileobj, io.BufferedReader)
        for info in islice(tar, _MAX_MEMBERS):
            if info.isreg():
                offset = info.offset_data if plain and not info.issparse() else None
                members[PurePosixPath(info.name)] = _Member(
                    info.size, offset, partial(tar.extractfile, info)
                )
        yield members


class _Archive:
    def __init__(self, path: Path, members: dict[PurePosixPath, _Member]) -> None:
        # macOS adds a "._" file beside each member.
        self.members = {name: m for name, m in members.items() if not name.name.startswith("._")}
        self.path, self.stem = path, Path(ARCHIVE.sub("", str(path)))

    def ending_in(self, ending: str) -> list[PurePosixPath]:
        return [name for name in self.members if name.name.lower().endswith(ending)]

    def text(self, name: PurePosixPath) -> tuple[str, str]:
        """A member's text, and its place for messages."""
        place = f"{self.path}: {str(name)!r}"
        with self.members[name].open() as file:
            return decode_text(file.read(MAX_META_BYTES + 1), place, MAX_META_BYTES), place

    def recording(self, meta: PurePosixPath) -> Recording:
        scratch: list[Scratch[str]] = []

        def find(name: str) -> Dataset:
            wanted = meta.parent / (name or meta.name[: -len(META)] + DATA)
            if (member := self.members.get(wanted)) is None:
                raise InputError(f"{self.path}: {str(wanted)!r} is missing; pack the samples too.")
            if member.offset is not None:
                return Dataset(self.path, member.offset, member.size)
            folder, copy = scratch_file(member.size, self.path)
            scratch.append(folder)
            with member.open() as packed, copy.open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)
            return Dataset(copy, 0, copy.stat().st_size)

        recording = sigmf.read_metadata(*self.text(meta), self.stem, find)
        return replace(recording, scratch=tuple(scratch))

    def whole(self) -> Recording:
        metas, collections = self.ending_in(META), self.ending_in(COLLECTION)
        if collections:
            by_name = {meta.name[: -len(META)]: meta for meta in metas}
            names = _streams(*self.text(collections[0]))
            for name in set(names) - set(by_name):
                raise InputError(f"{self.path}: its collection lists {name!r}; pack that too.")
            metas = [by_name[name] for name in names]
        elif len(metas) != 1:
            raise InputError(
                f"{self.path}: it holds {len(metas)} recordings and no collection; unpack it and "
                "name the ones to receive."
            )
        return side_by_side([self.recording(meta) for meta in metas], self.stem)


def open_archive(path: Path) -> Recording:
    try:
        with _members(path) as members:
            return _Archive(path, members).whole()
    except InputError:
        raise
    except (*_DAMAGE, ValueError, RuntimeError, OverflowError, MemoryError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged, or no tar or zip file"
        raise InputError(f"{path}: cannot be unpacked ({cause}); check the archive.") from None
