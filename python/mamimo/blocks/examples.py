"""The example files that come with the package."""

from __future__ import annotations

from pathlib import Path

from ..errors import InputError, suggest

_FOLDER = Path(__file__).parent.with_name("examples")


def example(name: str) -> str:
    """The path of an example, such as `nr-8-users.frame.yaml`."""
    if not (_FOLDER / name).exists():
        names = sorted(path.name for path in _FOLDER.iterdir())
        raise InputError(f"there is no example {name}; {suggest(name, names)}")
    return str(_FOLDER / name)
