"""The text of a schedule's file, a piece at a time, whether it is compressed or not."""

from __future__ import annotations

import bz2
import codecs
import gzip
import importlib
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...base.textfiles import _encoding
from ...errors import InputError

MAX_LINE = 1 << 16
_PIECE_BYTES = 1 << 18

Line = tuple[int, str]  # its number and its text


class Damaged(InputError):
    """A compressed file that breaks off. The text before that has been given."""


def _unpacked(path: Path, closing: ExitStack) -> Any:
    file = closing.enter_context(path.open("rb"))
    mark = file.peek(6)
    for start, module in ((b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)):
        if mark.startswith(start):
            return closing.enter_context(module.open(file))
    if mark.startswith(b"\x28\xb5\x2f\xfd"):
        try:
            unpacker = importlib.import_module("zstandard").ZstdDecompressor()
        except ImportError:
            raise InputError(
                f"{path}: it is packed with zstd; run `zstd -d` on it, or `pip install zstandard`."
            ) from None
        return closing.enter_context(unpacker.stream_reader(file, read_across_frames=True))
    if mark.startswith(b"PK\3\4"):
        archive = closing.enter_context(zipfile.ZipFile(file))
        names = [n for n in archive.namelist() if not (n.endswith("/") or "__MACOSX" in n)]
        if len(names) != 1:
            raise InputError(
                f"{path}: it holds {len(names)} files; unpack the one with the grants."
            )
        return closing.enter_context(archive.open(names[0]))
    return file


def _bytes_of(path: Path) -> Iterator[bytes]:
    try:
        with ExitStack() as closing:
            file = _unpacked(path, closing)
            while raw := file.read1(_PIECE_BYTES):
                yield raw
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the schedule's path.") from None
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(
                f"{path}: cannot be read ({error.strerror}); check the path."
            ) from None
        unpacking = OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile
        if not (isinstance(error, unpacking) or type(error).__name__ == "ZstdError"):
            raise
        raise Damaged(f"{path}: its packed data is cut off or damaged; copy it again.") from None


def pieces_of(path: Path) -> Iterator[str]:
    """With plain line ends and spaces. A piece may end anywhere."""
    decoder, no_text = None, InputError(f"{path}: this is not a text file; is it the right file?")
    try:
        for raw in _bytes_of(path):
            if decoder is None:
                encoding = _encoding(raw)
                if "\0" in raw[:4096].decode(encoding, "replace").rstrip("\0"):
                    raise no_text
                letters = codecs.getincrementaldecoder(encoding)("replace")
                decoder = io.IncrementalNewlineDecoder(letters, translate=True)
            yield decoder.decode(raw).replace("\xa0", " ")
        if decoder:
            yield decoder.decode(b"", final=True)
    except UnicodeError:
        raise no_text from None


def lines_of(pieces: Iterable[str]) -> Iterator[Line]:
    """Each keeps its line end. Of one that is too long, the rest is dropped."""
    number, rest = 0, ""
    for piece in pieces:
        *whole, rest = (rest + piece).split("\n")
        rest = rest[:MAX_LINE]
        for line in whole:
            number += 1
            yield number, line[:MAX_LINE].lstrip("\ufeff") + "\n"
    if rest:
        yield number + 1, rest.lstrip("\ufeff").rstrip("\x1a\0")
