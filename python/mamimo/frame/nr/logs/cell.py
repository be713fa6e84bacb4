"""Completes a description from a base station's log and its configuration file."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ....base.schema import plain_keys, whole
from ....base.textfiles import read_text
from ....base.wording import frequency_text, joined
from ....errors import InputError
from .model import Facts, Sample, Stack
from .table import STACKS

MAX_CONFIG_BYTES = 1 << 20
_NEEDED = ("subcarrier_spacing", "resource_blocks", "cell_id")


class Assumption(NamedTuple):
    """A key that the description does not give."""

    key: str
    value: Any
    source: str
    is_stock: bool = False  # then nothing stated it


def configured_cells(path: Path) -> list[Facts]:
    """Empty if the file is no stack's configuration."""
    text = read_text(path, MAX_CONFIG_BYTES)
    return next(filter(None, (stack.configured(text, str(path)) for stack in STACKS)), [])


def _own(cells: list[Facts], identity: int | None) -> Facts:
    """A lone cell serves any identity, since a description may correct that."""
    fitting = [cell for cell in cells if identity in (None, cell.get("cell_id", identity))]
    return (fitting or (cells if len(cells) == 1 else [{}]))[0]


def with_facts(keys: Mapping[str, Any], facts: Facts) -> dict[str, Any]:
    result = copy.deepcopy(dict(keys))
    for name, value in facts.items():
        section, _, key = name.rpartition(".")
        if section:
            result[section] = plain_keys(result.get(section) or {}) | {key: value}
        elif key != "band":
            result[key] = value
    return result


def is_given(keys: Mapping[str, Any], name: str) -> bool:
    section, _, key = name.rpartition(".")
    own = keys.get(section) or {} if section else keys
    # What is no set of keys stays, to be refused.
    with suppress(ValueError):
        return not isinstance(own, Mapping) or plain_keys(own).get(key) is not None
    return True


def assumptions(
    keys: Mapping[str, Any], path: Path, log: tuple[Stack, Sample] | None, config: Path | None
) -> list[Assumption]:
    """What `keys` leave open: by the log, else by the configuration, else as the stack ships."""
    identity = None
    with suppress(ValueError, TypeError):
        identity = whole(keys.get("cell_id"))
    stated = log[0].cells(log[1]) if log else []
    if len(stated) > 1 and identity not in (None, *(cell.get("cell_id") for cell in stated)):
        names = joined([str(cell.get("cell_id")) for cell in stated], "or")
        raise InputError(f"{path}: it has no cell {identity}; choose {names}.")
    sources = [(_own(stated, identity), "the log", False)]
    if config:
        if not (cells := configured_cells(config)):
            raise InputError(
                f"{config}: it configures no 5G cell; give the YAML file of srsRAN Project or "
                "OCUDU, the rr.conf of srsRAN 4G, or the gNB's file of OpenAirInterface."
            )
        identity = sources[0][0].get("cell_id") if identity is None else identity
        sources.append((_own(cells, identity), config.name, False))
    if log:
        sources.append((log[0].stock(log[1]), log[0].name, True))
    found: dict[str, Assumption] = {}
    for facts, source, is_stock in sources:
        for key, value in facts.items():
            if not is_given(keys, key):
                found.setdefault(key, Assumption(key, value, source, is_stock))
    if missing := [key for key in _NEEDED if keys.get(key) is None and key not in found]:
        raise InputError(
            f"{path}: it does not state the cell's {joined(missing)}; give the log from its start, "
            "the base station's configuration (--cell-config FILE), or a description (--frame "
            "FILE) that has them."
        )
    return list(found.values())


def value_text(key: str, value: Any) -> str:
    if key in ("carrier_frequency", "subcarrier_spacing"):
        return frequency_text(value, 10)
    if isinstance(value, list):
        return "/".join(f"{own:g}" for own in value)
    return f"n{value}" if key == "band" else str(value).lower()


def assumption_lines(assumed: tuple[Assumption, ...]) -> list[str]:
    """One sentence for each source."""
    parts: dict[str, list[str]] = {}
    for key, value, source, is_stock in assumed:
        start = f"Assumed for {source}" if is_stock else f"From {source}"
        parts.setdefault(start, []).append(f"{key} {value_text(key, value)}")
    return [f"{start}: {', '.join(some)}." for start, some in parts.items()]
