"""What the GRC blocks call, so that bad input shows in the editor and ends no flowgraph."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from threadpoolctl import threadpool_limits

from ..errors import InputError


def _relative_names(given: Any) -> Iterator[str]:
    if isinstance(given, (Mapping, tuple)):
        for inner in given.values() if isinstance(given, Mapping) else given:
            yield from _relative_names(inner)
    elif isinstance(given, str) and "." in given and not given.startswith(("/", "~")):
        yield os.path.basename(given.partition(":")[0])


def check_block(make: Callable[..., object], /, *arguments: Any, **keywords: Any) -> bool:
    """Makes a block and drops it, so that GRC can turn red with the InputError that it raises.

    A missing file passes if its path is relative, since GRC runs a flowgraph in another folder.
    """
    try:
        with threadpool_limits(1):
            make(*arguments, **keywords)
    except InputError as error:
        names = _relative_names((arguments, keywords))
        if not any(f"{name}: no such file".lower() in str(error).lower() for name in names):
            raise
    return True


def try_setter(setter: Callable[..., object], /, *arguments: Any, **keywords: Any) -> None:
    """Calls a block's setter, and prints why if it refuses. Qt would end the program instead."""
    try:
        setter(*arguments, **keywords)
    except InputError as error:
        print(f"mamimo: the setting stays as it was: {error}", file=sys.stderr)
