"""Reads the text files that people type, however their editor saved them."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import yaml

from ..errors import InputError

MAX_YAML_BYTES = 1 << 18
_SCALAR_TAGS = (":bool", ":int", ":float", ":timestamp", ":binary")

# All but ASCII, and the space, micro sign and dash that Windows puts into quantities.
_UNSURE = re.compile(r"[^\0-\x7f\xa0\u2013\xb5]|[^\0-\x7f]{2}")

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if raw[:1] == b"\0" else "utf-8-sig"


def read_text(path: Path, limit: int, *, has_names: bool = False) -> str:
    """The text of a file of at most `limit` bytes, with plain line ends.

    With `has_names`, letters outside comments matter, and must not rest on a guessed code page.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(min(limit, path.stat().st_size or MAX_YAML_BYTES) + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path.") from None
    return decode_text(raw, str(path), limit, has_names=has_names)


def decode_text(raw: bytes, place: str, limit: int, *, has_names: bool = False) -> str:
    if len(raw) > limit:
        raise InputError(f"{place}: over the limit of {limit // 1024} KiB; is it the right file?")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        for number, line in enumerate(
            text.splitlines() if has_names and "\0" not in text else (), 1
        ):
            if _UNSURE.search(re.split(r"(?:^|\s)#", line)[0]):
                raise InputError(
                    f"{place}, line {number}: its letters are not UTF-8, and their code page is "
                    "not known; save the file as UTF-8."
                ) from None
    if "\0" in text:
        raise InputError(f"{place}: this is not a text file; is it the right file?")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


class _TextLoader(yaml.SafeLoader):
    """Leaves scalars as text for the schema: YAML 1.1 misreads 010, 1:30, no and 30.72e6."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        first: [rule for rule in rules if rule[0].endswith((":null", ":merge"))]
        for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }
    # PyYAML's readers of tagged values, such as `!!bool x`, raise all kinds of errors.
    yaml_constructors: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        tag: yaml.SafeLoader.construct_scalar if str(tag).endswith(_SCALAR_TAGS) else construct
        for tag, construct in yaml.SafeLoader.yaml_constructors.items()
    }

    def compose_scalar_node(self, anchor: Any) -> yaml.ScalarNode:
        node = super().compose_scalar_node(anchor)
        if re.search(r"[\0\ud800-\udfff]", node.value):
            problem = "an escape stands for no printable character"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
        return node

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value} stands twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def parse_yaml(text: str, place: str) -> dict[str, Any]:
    """The mapping in a YAML text. Its scalars stay text."""
    try:
        text = text.replace("\xa0", " ").expandtabs(4)
        documents = [d for d in yaml.load_all(text, _TextLoader) if d is not None]
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{place}{line}: {error.problem}; correct the YAML there.") from None
    except (yaml.YAMLError, RecursionError, ValueError):
        raise InputError(f"{place}: this is not YAML text; is it the right file?") from None
    if len(documents) != 1 or not isinstance(documents[0], dict):
        raise InputError(f"{place}: expected one set of `key: value` lines; is it the right file?")
    return documents[0]


def read_yaml(path: Path) -> dict[str, Any]:
    return parse_yaml(read_text(path, MAX_YAML_BYTES, has_names=True), str(path))


def parse_json(text: str, place: str) -> dict[str, Any]:
    """The object in a JSON text."""
    try:
        value = json.loads(text)
    except json.JSONDecodeError as error:
        line = f", line {error.lineno}" if "\n" in text else ""
        # The second byte of a letter in Shift JIS or GBK may be that of a backslash.
        escaped = "escape" in error.msg
        fix = "double each backslash, and save it as UTF-8" if escaped else "correct the JSON there"
        raise InputError(f"{place}{line}: {error.msg}; {fix}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{place}: this is not JSON text; is it the right file?") from None
    if not isinstance(value, dict):
        raise InputError(f"{place}: expected a JSON object in braces; is it the right file?")
    return value


_BETWEEN_RECORDS = re.compile(r"(?:[\s,\[\]\ufeff]+|(?:#|//|```)[^\n]*)*")


def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON decoder's `object_pairs_hook`, which raises KeyError for a key that stands twice."""
    if len(keys := dict(pairs)) < len(pairs):
        names = [name for name, _ in pairs]
        raise KeyError(next(name for name in names if names.count(name) > 1))
    return keys


def json_records(text: str, name: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """The objects of JSON lines or of one JSON array, in any layout, with their first lines."""
    decoder, at, line = json.JSONDecoder(object_pairs_hook=once_each), 0, 1
    while (start := _BETWEEN_RECORDS.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", at, start)
        place = f"{name}, line {line}"
        try:
            value, at = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(f"{place}: {error.msg}; correct the JSON there.") from None
        except KeyError as twice:
            raise InputError(f"{place}: {twice} stands twice; keep one.") from None
        except (RecursionError, ValueError):
            value = None
        if not isinstance(value, dict):
            raise InputError(f"{place}: expected a JSON object in braces; is it the right file?")
        yield line, value
        line += text.count("\n", start, at)


def write_whole(path: Path, text: str) -> None:
    """Leaves no half-written file behind, when the disk is full or at Ctrl-C."""
    try:
        path.write_text(text, "utf-8", errors="replace")
    except BaseException as error:
        if path.is_file() and not isinstance(error, PermissionError):
            path.unlink()
        if not isinstance(error, OSError):
            raise
        raise InputError(
            f"{path}: writing failed ({error.strerror}); free some space or write elsewhere."
        ) from None
