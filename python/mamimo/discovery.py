"""Tables that are built from a folder, so that a new entry is one new file."""

from __future__ import annotations

import importlib
import pkgutil
from typing import Any


def collect(package: str, attribute: str) -> list[Any]:
    """The items of the sequence `attribute` in every module of `package` that has it."""
    folder = importlib.import_module(package).__path__
    modules = (importlib.import_module(f"{package}.{m.name}") for m in pkgutil.iter_modules(folder))
    return [entry for module in modules for entry in getattr(module, attribute, ())]
