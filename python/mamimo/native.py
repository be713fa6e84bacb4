"""The compiled module, with the SIMD target that MAMIMO_SIMD names."""

from __future__ import annotations

import importlib
import os
from typing import Any

from .errors import InputError

native: Any = importlib.import_module("._native", __package__)

if _wanted := os.environ.get("MAMIMO_SIMD", "").strip().upper():
    if _wanted not in native.simd_targets():
        _choices = ", ".join(native.simd_targets())
        raise InputError(f"MAMIMO_SIMD is {_wanted}, which this CPU lacks; use one of {_choices}.")
    native.set_simd_target(_wanted)
