"""The pilot schemes that a description can name."""

from __future__ import annotations

from typing import Any

from ...base.schema import check, choose
from . import Scheme
from .coherence import Regular, Superimposed
from .custom import Custom
from .orthogonal import BlockPilots, Comb, CyclicShift
from .reference import Reference
from .scattered import Scattered

SCHEMES = (BlockPilots, Comb, CyclicShift, Reference, Scattered, Regular, Superimposed, Custom)


def read_scheme(keys: dict[Any, Any], place: str) -> Scheme:
    schemes: dict[str, type[Scheme]] = {s.name: s for s in SCHEMES}
    name = choose(keys, "scheme", sorted(schemes), f"{place}: pilots")
    scheme = check(schemes[name], keys, f"{place}: pilots")
    scheme.scheme = name
    return scheme
