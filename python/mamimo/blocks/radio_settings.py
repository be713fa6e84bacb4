"""The keys of `--radio`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from ..base.schema import Decibels, Hertz, Section, check


class _Soapy(Section):
    gain: Decibels = 0.0
    clock: str = ""
    time: str = ""
    port: str = ""
    bandwidth: Hertz = Field(0.0, ge=0)
    lo_offset: Hertz = 0.0


class _Uhd(_Soapy):
    subdev: str = ""


def radio_settings(kind: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that were given, as the sources and sinks of `uhd` or `soapy` take them."""
    return check(_Uhd if kind == "uhd" else _Soapy, given, "--radio").model_dump(exclude_unset=True)
