"""What a logged size and a logged set of DMRS symbols say of a grant."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

from ....base.wording import counted, joined
from ...transport import MCS_TABLES, PRECODED_MCS_TABLES, payload_size
from ..dmrs import Dmrs
from ..grant import MAX_LAYERS, MOST_SHAPES, Request
from .model import ReaderNotes

# In the order in which they are tried.
OTHER_DMRS = tuple(
    {"additional_position": more, "cdm_groups_without_data": groups}
    for groups in (2, 1)
    for more in (2, 1, 0, 3)
)
_RATE_PRECISION = 1e-3  # of a logged code rate
_FEW = 0.1  # of a cell's grants: those of Msg3 and DCI 0_0 have their own DMRS


@lru_cache(maxsize=1024)
def dmrs_giving(mask: int, first: int, count: int, mappings: str) -> dict[str, Any]:
    """The settings, and the mapping, under which the set bits of `mask` are the DMRS symbols."""
    for mapping, length, front, more in product(mappings, (1, 2), (2, 3), range(4)):
        keys = {"length": length, "type_a_position": front, "additional_position": more}
        with suppress(ValueError, IndexError):
            if Dmrs.model_construct(None, **keys).symbol_mask(mapping, first, count) == mask:
                return keys | {"mapping": mapping}
    symbols = [symbol for symbol in range(mask.bit_length()) if mask >> symbol & 1]
    raise ValueError(f"the DMRS symbols {symbols[:14]} are no pattern of TS 38.211 for this grant")


@lru_cache(maxsize=MOST_SHAPES)
def _sizes(places: int, bits: int, table: int, precoded: bool) -> list[tuple[int, int, float]]:
    """The size, the index and the rate of each MCS with this modulation."""
    rows = (PRECODED_MCS_TABLES if precoded else MCS_TABLES)[table]
    return [
        (payload_size(places, bits, rate), mcs, rate)
        for mcs, (own, rate) in enumerate(rows)
        if own == bits
    ]


class SizeFitter:
    """Finds the table, the layers and the MCS that give a logged size, and counts the misfits."""

    def __init__(self) -> None:
        self.new_blocks = 0
        # Lines whose size the cell's DMRS does not give, by the entries of OTHER_DMRS that do.
        self._misfits: Counter[tuple[int, ...]] = Counter()
        self._first_misfit = 0
        self._others: dict[str, list[Dmrs]] = {}

    @staticmethod
    def _nearest(
        given: Request, bits: int, table: int, layers: list[int], rate: float | None, mcs: int
    ) -> tuple[int, Request]:
        """By how many bits it misses the size, and the request that comes nearest."""
        places = min(156, given.places_in_block(given.dmrs_symbols) - given.overhead) * given.rbs
        if places <= 0:
            raise ValueError("its symbols and resource blocks leave no room for data")
        best: tuple[Any, ...] = (float("inf"),)
        for order, (count, own) in enumerate(product(layers, dict.fromkeys((table, 1, 2, 3)))):
            for size, index, its in _sizes(places * count, bits, own, given.transform_precoding):
                if (miss := abs(size - given.tbs)) <= best[0]:
                    other = rate is not None and abs(its - rate) > _RATE_PRECISION
                    best = min(best, (miss, other, order, index != mcs, index, own, count))
            if best[:2] == (0, False):
                break
        miss, *_, index, table, count = best
        ports = given.ports if count == len(given.ports) else tuple(range(count))
        return miss, given._replace(mcs=index, mcs_table=table, ports=ports)

    def _with_other_dmrs(self, given: Request) -> Iterator[tuple[int, Request]]:
        if (key := repr(given.dmrs)) not in self._others:
            self._others[key] = [given.dmrs.model_copy(update=keys) for keys in OTHER_DMRS]
        for index, dmrs in enumerate(self._others[key]):
            yield index, given._replace(dmrs=dmrs)

    def fit(
        self,
        given: Request,
        bits: int,
        usual: tuple[int, int],
        *,
        layers_known: bool,
        dmrs_known: bool,
        rate: float | None,
        mcs: int,
    ) -> tuple[Request, tuple[int, ...] | None]:
        """`usual` has the user's last table and layers; `rate` and `mcs` only settle ties.

        Also returns what `misfit` takes, or None if the request's own DMRS gives the size.
        """
        table, layers = usual[0], [len(given.ports) if layers_known else usual[1]]
        # A retransmission's size tells nothing of its own allocation.
        more = given.new_data and not (layers_known or given.transform_precoding)
        every = list(dict.fromkeys([*layers, *range(1, MAX_LAYERS + 1)])) if more else layers
        miss, nearest = self._nearest(given, bits, table, every, rate, mcs)
        if miss == 0:
            return nearest, None
        fitting = {}
        for index, other in self._with_other_dmrs(given) if not dmrs_known else ():
            with suppress(ValueError, IndexError):
                miss, request = self._nearest(other, bits, table, layers, rate, mcs)
                if miss == 0:
                    fitting[index] = request
        if fitting and given.new_data:
            nearest = next(iter(fitting.values()))
        return nearest, tuple(fitting)

    def misfit(self, line: int, fitting: tuple[int, ...]) -> None:
        self._misfits[fitting] += 1
        self._first_misfit = self._first_misfit or line

    def report(self, path: Path, dmrs: Dmrs, notes: ReaderNotes) -> None:
        notes.unfit, votes = sum(self._misfits.values()), Counter[int]()
        for fitting, count in self._misfits.items():
            votes.update(dict.fromkeys(fitting, count))
        where = f"the first on line {self._first_misfit}"
        if votes:
            best = max(sorted(votes), key=votes.__getitem__)
            keys = {k: v for k, v in OTHER_DMRS[best].items() if getattr(dmrs, k) != v}
            named = joined([f"{key}: {value}" for key, value in keys.items()])
            text = f"the logged sizes of {counted(votes[best], 'grant')}, {where}, need {named}"
            if votes[best] > _FEW * self.new_blocks:
                notes.better_dmrs = keys
                notes.warnings.append(f"{path}: {text}; check dmrs in the description.")
            else:
                notes.notes.append(f"In the DMRS, {text}; they are received so.")
        if count := self._misfits[()]:
            notes.warnings.append(
                f"{path}: no MCS gives the logged transport block size of "
                f"{counted(count, 'grant')}; check dmrs and overhead in the description."
            )
