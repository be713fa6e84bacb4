"""The one exception that stands for a mistake in what the user gave us."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

OUT_OF_MEMORY = "the memory ran out; use fewer --threads or antennas, or shorter frames."


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the fix."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The fix for an unknown name: the nearest choice if there is one, else all of them."""
    names = list(choices)
    nearest = difflib.get_close_matches(word, names, n=1)
    if nearest:
        return f"did you mean {nearest[0]}?"
    return f"use one of {', '.join(names)}." if names else "there are none to choose from."
