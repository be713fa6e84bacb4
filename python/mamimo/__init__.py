"""A massive MIMO uplink receiver for GNU Radio.

The names here are the public ones: `load_frame`, `Frame`, `InputError`, and the blocks and
functions that the modules of `api` list. Modules below this one may change between releases.
"""

from __future__ import annotations

import sys
from functools import cache
from pathlib import Path
from typing import Any

# A CMake installation keeps here what the system's Python lacks, so that GRC finds it too.
if Path(__file__).with_name("_requirements").is_dir():
    sys.path.insert(0, str(Path(__file__).with_name("_requirements")))

from .discovery import collect
from .errors import InputError
from .frame import Frame, load_frame

__version__ = "0.1.0"
__all__ = ["Frame", "InputError", "load_frame"]


@cache
def _public() -> dict[str, Any]:
    return {entry.__name__: entry for entry in collect(f"{__name__}.api", "PUBLIC")}


def __getattr__(name: str) -> Any:
    from importlib.util import find_spec

    # `from . import module` asks here first, also from the modules that _public loads.
    if name.startswith("_") or find_spec(f"{__name__}.{name}") or name not in _public():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _public()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, *_public()])
