"""A user's C++ class in a shared object. See include/gnuradio/mamimo/plugin.h."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError, suggest
from ...frame import Frame
from ...native import native
from ...phy import kernels
from ...phy.kernels import Stage

_ROLES = "estimator", "detector", "equalizer"


def is_plugin(given: Any) -> bool:
    return isinstance(given, str) and given.rpartition(":")[0].strip().endswith(".so")


@dataclass(frozen=True)
class Plugin:
    """Travels to workers as its path and name."""

    path: str
    name: str
    role: str
    options: tuple[str, ...]
    stamp: str  # changes with its code

    @staticmethod
    def of(given: str) -> Plugin:
        """`given` is FILE.so:NAME."""
        place, _, name = (part.strip() for part in given.rpartition(":"))
        path = Path(place).expanduser().absolute()
        try:
            code = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; check the path.") from None
        # Loading a file runs its code, so one that is no plug-in is left unloaded.
        names = sorted({own.decode() for own in re.findall(rb"mamimo_plugin_(\w+)\0", code)})
        if name not in names:
            fix = suggest(name, names) if names else "name your class in MAMIMO_PLUGIN."
            raise InputError(f"{path} has no plug-in {name}; {fix}")
        role, options = native.describe_plugin((os.fsencode(path), name))
        taken = tuple(re.findall(r"\w+", options.lower()))
        return Plugin(str(path), name, _ROLES[role], taken, hashlib.sha256(code).hexdigest())

    def options_among(self, options: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in options.items() if name in self.options}

    def stage(self, role: str, frame: Frame, antennas: int, options: Mapping[str, Any]) -> Stage:
        if role != self.role:
            raise InputError(f"{self.name} is no {role}; give it as the {self.role}.")
        texts = {
            name: str(int(value) if isinstance(value, bool) else value)
            for name, value in self.options_among(options).items()
        }
        make = getattr(native, f"plugin_{role}")
        return make((os.fsencode(self.path), self.name), kernels.layout(frame), antennas, texts)
