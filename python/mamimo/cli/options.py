"""Option types and output that the commands share."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from typing import Any, TypeVar

from ..base.schema import whole

T = TypeVar("T")


def typed(parse: Callable[[Any], T]) -> Callable[[str], T]:
    """An argparse type from one of the schema's parsers."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{text!r}: {str(error).rstrip('.')}") from None

    return convert


def whole_between(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        value = int(text) if text.isdecimal() else whole(text)
        if not least <= value <= most:
            raise ValueError(f"use {least} to {most}")
        return value

    return typed(parse)


def between(parse: Callable[[Any], float], least: float, most: float) -> Callable[[str], float]:
    def check(text: str) -> float:
        if not least <= (value := parse(text)) <= most:
            raise ValueError(f"use {least:g} to {most:g}")
        return value

    return typed(check)


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise ValueError("write KEY=VALUE")
    return key.strip(), value.strip()


def add_settings(parser: argparse.ArgumentParser, what: str) -> None:
    """`--set KEY=VALUE`, which leaves a list of pairs in `settings`."""
    parser.add_argument(
        "--set", dest="settings", type=typed(_setting), action="append", default=[],
        metavar="KEY=VALUE", help=what,
    )  # fmt: skip


def add_radio_settings(add_argument: Callable[..., Any]) -> None:
    """`--radio KEY=VALUE`, which leaves a list of pairs in `radio`."""
    add_argument(
        "--radio", type=typed(_setting), action="append", default=[], metavar="KEY=VALUE",
        help="gain, clock, time, port, subdev, bandwidth or lo_offset",
    )  # fmt: skip


def allow_negative_values(parser: argparse.ArgumentParser) -> None:
    """argparse takes -3dB, -1e1 and -3,0 for options."""
    parser._negative_number_matcher = re.compile(r"-\.?\d")
