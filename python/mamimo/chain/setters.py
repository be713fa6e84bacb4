"""Lets a stage's block change its settings while it runs."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from functools import partial, wraps
from inspect import signature
from typing import Any, TypeVar, cast

from ..errors import InputError
from ..frame import load_frame
from ..native import native
from ..phy.blocks import StreamBlock

Make = TypeVar("Make", bound=Callable[..., StreamBlock])
_FIXED = ("frame", "antennas")  # they set the sizes of the streams


def with_setters(make: Make) -> Make:
    """Gives the block `set(**settings)`, and `set_NAME(value)` for each of the function's settings.

    They act from the next frame on. Bad values raise InputError, and change nothing.
    """
    arguments = signature(make)

    @wraps(make)
    def made(*args: Any, **keywords: Any) -> StreamBlock:
        given = dict(arguments.bind(*args, **keywords).arguments)
        given["frame"] = load_frame(given["frame"])
        block: Any = make(**given)
        running = weakref.ref(block)

        def change(**settings: Any) -> None:
            if fixed := [name for name in _FIXED if name in settings]:
                raise InputError(f"a block's {fixed[0]} cannot change; make a new block.")
            native.take_settings(running(), make(**given | settings))
            given.update(settings)

        def change_one(name: str, value: Any) -> None:
            change(**{name: value})

        block.set = change
        for name in set(arguments.parameters) - set(_FIXED):
            setattr(block, f"set_{name}", partial(change_one, name))
        return cast(StreamBlock, block)

    return cast(Make, made)
