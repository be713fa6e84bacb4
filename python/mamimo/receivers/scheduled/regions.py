"""Cuts a slot into the parts that are estimated together. All edges are in resource blocks."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ...frame.nr.grant import Grant


class Window(NamedTuple):
    """Resource blocks over which a channel has one set of coefficients."""

    first: int
    width: int
    served: range  # those that take their estimate from it

    @property
    def subcarriers(self) -> slice:
        return slice(12 * self.first, 12 * (self.first + self.width))

    def meets(self, grant: Grant) -> bool:
        return grant.first_rb < self.first + self.width and self.first < grant.first_rb + grant.rbs


def regions(grants: Sequence[Grant]) -> list[list[Grant]]:
    """The sets of grants that are linked by shared resource elements."""
    found: list[list[Grant]] = []
    for grant in grants:
        linked = [own for own in found if any(grant.overlaps(other) for other in own)]
        found = [own for own in found if own not in linked]
        found.append([*(other for own in linked for other in own), grant])
    return found


def _equal_windows(start: int, end: int, widest: int) -> list[Window]:
    count = -(-(end - start) // widest)
    width = -(-(end - start) // count)
    firsts = [start + i * (end - start - width) // max(1, count - 1) for i in range(count)]
    bounds = [start, *((a + width + b) // 2 for a, b in pairwise(firsts)), end]
    return [Window(first, width, range(*bounds[i : i + 2])) for i, first in enumerate(firsts)]


def windows(region: Sequence[Grant], widest: int) -> list[Window]:
    """The fewest that cover it. They end at the edges of grants where that costs no window."""
    edges = sorted({edge for g in region for edge in (g.first_rb, g.first_rb + g.rbs)})

    def count(width: int) -> int:
        return -(-width // widest)

    def cut(start: int, end: int) -> list[Window]:
        free = [e for e in edges if count(e - start) + count(end - e) == count(end - start)]
        best = max(free, key=lambda edge: min(edge - start, end - edge))
        if min(best - start, end - best) < 3:
            return _equal_windows(start, end, widest)
        return cut(start, best) + cut(best, end)

    return cut(edges[0], edges[-1])
