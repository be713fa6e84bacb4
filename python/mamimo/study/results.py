"""A finished study as a table, and the curves in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Real
from ..errors import InputError, suggest
from .axes import find_axis, shown
from .loading import Study
from .metrics import COLUMNS, METRICS, block_sinr_db, summarize, with_bounds
from .worker import Records


@dataclass(frozen=True)
class Curve:
    """One measure along one axis, with its 95% interval."""

    x: Real
    y: Real
    low: Real
    high: Real
    floor: Real | None = None  # for error rates: half an error, which stands in for none

    def crossing(self, level: float) -> float:
        """The x at which the curve last passes `level`; NaN if it does not.

        Error rates are interpolated in their logarithm.
        """
        apart = self.y - level
        if self.floor is not None:
            apart = np.log(np.maximum(self.y, self.floor) / level)
        found = np.flatnonzero((apart[:-1] * apart[1:] <= 0) & (apart[:-1] != apart[1:]))
        if len(found) == 0:
            return float("nan")
        i = found[-1]
        return float(self.x[i] + (self.x[i + 1] - self.x[i]) * apart[i] / (apart[i] - apart[i + 1]))

    def gain_over(self, other: Curve, level: float) -> float:
        """How much less x this curve needs than the other to reach `level`."""
        return other.crossing(level) - self.crossing(level)


class Results:
    """`rows` holds a dict for each receiver and point, with the columns of the CSV files.

    Methods take a receiver's label, and axes as keywords; `doppler` stands for `channel.doppler`.
    """

    def __init__(self, study: Study, records: list[Records]) -> None:
        self.study, self._records = study, records
        self.rows: list[dict[str, Any]] = [
            {"receiver": row.receiver} | row.point | summarize(row.case.scene, own)
            for row, own in zip(study.rows, records, strict=True)
        ]
        names = [*study.columns, *COLUMNS, *(name for row in self.rows for name in row)]
        self.columns = list(dict.fromkeys(names))
        self.receivers = list(dict.fromkeys(row.receiver for row in study.rows))

    def _axis(self, name: str) -> str:
        if axis := find_axis(name, list(self.study.axes)):
            return axis
        raise InputError(f"the study has no axis {name}; {suggest(name, self.study.axes)}")

    def _find(self, receiver: str, where: dict[str, Any], along: str = "") -> list[int]:
        if receiver not in self.receivers:
            raise InputError(
                f"there is no receiver {receiver}; {suggest(receiver, self.receivers)}"
            )
        wanted = {self._axis(name): shown(value) for name, value in where.items()}
        for axis, values in self.study.axes.items():
            if (
                axis != along
                and wanted.get(axis, values[0] if len(values) == 1 else None) not in values
            ):
                raise InputError(f"choose {axis} from {', '.join(map(str, values))}.")
        wanted["receiver"] = receiver
        return [i for i, row in enumerate(self.rows) if wanted.items() <= row.items()]

    def row(self, receiver: str, /, **where: Any) -> dict[str, Any]:
        return self.rows[self._find(receiver, where)[0]]

    def curve(self, receiver: str, y: str, x: str = "snr", /, **where: Any) -> Curve:
        if f"{y}_low" not in self.columns:
            raise InputError(f"the study has no measure {y}; {suggest(y, METRICS)}")
        x = self._axis(x)
        rows = [self.rows[index] for index in self._find(receiver, where, x)]
        if not any(isinstance(row[x], str) for row in rows):
            rows.sort(key=lambda row: row[x])
        value, low, high = (np.array([r.get(c, np.nan) for r in rows]) for c in with_bounds(y))
        trials = {"ber": "bits", "bler": "blocks"}.get(y)
        floor = np.array([0.5 / row[trials] for row in rows]) if trials else None
        return Curve(np.array([row[x] for row in rows]), value, low, high, floor)

    def sinr_samples(self, receiver: str, /, **where: Any) -> Real:
        """[frame, user]: the SINR of each block in dB. Empty if the receiver shows no symbols."""
        records = self._records[self._find(receiver, where)[0]]
        return (
            block_sinr_db(records) if "symbols" in (records.dtype.names or ()) else np.zeros((0, 0))
        )
