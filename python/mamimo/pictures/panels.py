"""The dashboard's Qt widget."""

from __future__ import annotations

import atexit
import gc
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from time import monotonic
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtCore, QtWidgets, sip

from .grants import Boxes, grant_boxes
from .view import View, Viewer, colour_of, error_rate, user_name, users_shown

_HISTORY_SECONDS = 30
_QUIET_SECONDS = 1.5
_SLOTS_SHOWN = 60
_SOUND, _FAULTY, _INK = "#4477aa", "#cc3311", "#333333"


def _plot(layout: Any, title: str, bottom: str = "", columns: int = 1) -> Any:
    plot = layout.addPlot(colspan=columns)
    plot.setTitle(title, color=_INK, size="10pt")
    for side in ("left", "bottom"):
        axis = plot.getAxis(side)
        axis.setPen("#999999")
        axis.setTextPen(_INK)
        axis.enableAutoSIPrefix(False)
    if bottom:
        plot.setLabel("bottom", bottom)
    return plot


def _curves(plot: Any, users: int) -> list[Any]:
    plot.showGrid(y=True, alpha=0.3)
    return [plot.plot(pen=pg.mkPen(colour_of(u), width=1), connect="finite") for u in range(users)]


def _set_ticks(plot: Any, side: str, low: float, high: float, step: float) -> None:
    plot.getAxis(side).setTicks([[(v, f"{v + 0:g}") for v in np.arange(low, high + 1, step)]])


def _set_range(plot: Any, values: Any, margin: float) -> tuple[float, float]:
    """In steps of 5 dB, so that the axis does not follow every flicker."""
    known = np.asarray(values)[np.isfinite(values)]
    low, high = (known.min() - margin, known.max() + 1) if known.size else (0, 1)
    # Under NumPy 2, a float32 overflows when pyqtgraph compares it with its limits.
    ends = 5 * np.floor(float(low) / 5), 5 * np.ceil(float(high) / 5)
    plot.setYRange(*ends, padding=0.1)
    _set_ticks(plot, "left", ends[0], ends[1], 5 * np.ceil((ends[1] - ends[0]) / 25))
    return ends


class Panels(QtWidgets.QWidget):
    """`take` returns the frames that were tapped since its last call, and `totals` a log's.

    For a schedule, the grants are drawn from `log`.
    """

    def __init__(
        self,
        viewer: Viewer,
        take: Callable[[], Sequence[Any]],
        totals: Callable[[], Sequence[Any]],
        interval: float,
        log: Any = None,
    ) -> None:
        super().__init__()
        self.viewer, self._frame, self._take, self._totals = viewer, viewer.frame, take, totals
        self._users, self._log = users_shown(self._frame), log
        self._scheduled = self._frame.scheduled
        self._before = np.zeros((self._users, 4))
        self._history: deque[tuple[float, Any, Any]] = deque()
        self._looked = self._heard = monotonic()
        # Receiving a frame once more would hold up the sliders.
        self._worker = ThreadPoolExecutor(1)
        self._pending: Future[View] | None = None
        self._faults = ""
        self.status = QtWidgets.QLabel("Waiting for frames.")
        self.status.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.status.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
        canvas = pg.GraphicsLayoutWidget()
        canvas.setBackground("w")
        canvas.setMinimumSize(900, 600)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        box = QtWidgets.QVBoxLayout(self)
        box.setContentsMargins(0, 0, 0, 0)
        box.addWidget(self.status)
        box.addWidget(canvas, 1)
        self._add_constellations(canvas.addLayout(row=0, col=0))
        self._add_plots(canvas.addLayout(row=1, col=0))
        if self._scheduled:
            self._add_grants(canvas.addLayout(row=2, col=0))
            canvas.setMinimumHeight(780)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(round(1000 * interval))
        atexit.register(self._destroy)

    def _destroy(self) -> None:
        """PyQt can crash at exit if it has to delete the plots and their menus itself."""
        if not sip.isdeleted(self):
            sip.delete(self)
        self.__dict__.clear()
        gc.collect()

    def _add_constellations(self, layout: Any) -> None:
        users = self._users
        columns = min(users, 8)
        layout.setMaximumHeight(-(-users // columns) * (190 if users > 4 else 280))
        self.user_plots, self.constellations = [], []
        for user in range(users):
            plot = _plot(layout, user_name(self._frame, user))
            plot.hideAxis("left")
            plot.hideAxis("bottom")
            plot.hideButtons()
            plot.setAspectLocked()
            plot.setRange(xRange=(-1.6, 1.6), yRange=(-1.6, 1.6), padding=0)
            plot.getViewBox().setBorder("#cccccc")
            points = pg.ScatterPlotItem(size=2, pen=None, brush=colour_of(user))
            plot.addItem(points)
            self.user_plots.append(plot)
            self.constellations.append(points)
            if user % columns == columns - 1:
                layout.nextRow()

    def _add_plots(self, layout: Any) -> None:
        users, note = self._users, self.viewer.channel_note
        self._sinr_plot = _plot(layout, "SINR (dB)", "Seconds")
        coded = self._frame.coded
        errors = _plot(layout, "Block error rate (%)" if coded else "No CRC to check", "Seconds")
        errors.setYRange(0, 100, padding=0.1)
        _set_ticks(errors, "left", 0, 100, 25)
        for plot in (self._sinr_plot, errors):
            plot.setXRange(-_HISTORY_SECONDS, 0, padding=0.02)
            _set_ticks(plot, "bottom", -_HISTORY_SECONDS, 0, 5)
        self._interference_plot = _plot(layout, "No interference", "MHz")
        self._interference_plot.setXRange(*self.viewer.frequencies[[0, -1]] / 1e6)
        self._interference_plot.setYRange(-10, 40)
        self.interference_curve = self._interference_plot.plot(
            pen=_FAULTY, fillLevel=-10, brush="#cc331140"
        )
        self._tone_marks = self._interference_plot.plot(pen=_INK, connect="pairs")
        layout.nextRow()
        self._power_plot = _plot(layout, "Power at each antenna (dBFS)", "Antenna")
        self._channel_plot = _plot(layout, f"Channel gain (dB){f': {note}' * bool(note)}", "MHz", 2)
        self.sinr_curves, self.error_curves = (
            _curves(self._sinr_plot, users),
            _curves(errors, users),
        )
        self.channel_curves = _curves(self._channel_plot, users)
        self.power_bars = pg.BarGraphItem(x=[0], height=[0], width=0.8, pen=pg.mkPen(None))
        self._power_plot.addItem(self.power_bars)

    def _add_grants(self, layout: Any) -> None:
        layout.setMaximumHeight(220)
        self._grant_plot = _plot(layout, "Grants by resource block; a hollow one failed", "Slot")
        self._grant_plot.setYRange(0, self._frame.subcarriers // 12, padding=0.02)
        self.grant_bars = pg.BarGraphItem(x0=[0], x1=[0], y0=[0], y1=[0])
        self._grant_plot.addItem(self.grant_bars)

    def _show_grants(self, boxes: Boxes) -> None:
        if not len(boxes.user):
            return
        colours = [colour_of(user) for user in boxes.user]
        self.grant_bars.setOpts(
            x0=boxes.left, x1=boxes.right, y0=boxes.bottom, y1=boxes.top, pens=colours,
            brushes=np.char.add(colours, np.where(boxes.passed, "a0", "00")).tolist(),
        )  # fmt: skip
        last = np.ceil(boxes.right.max())
        self._grant_plot.setXRange(last - _SLOTS_SHOWN, last, padding=0.01)
        ticks = range(max(0, int(last - _SLOTS_SHOWN + 9) // 10 * 10), int(last) + 1, 10)
        self._grant_plot.getAxis("bottom").setTicks([[(slot, str(slot)) for slot in ticks]])

    def refresh(self) -> None:
        if self._pending and self._pending.done():
            pending, self._pending = self._pending, None
            # An exception that reaches Qt ends the program. The receiver reports its own.
            if failure := pending.exception():
                self._faults = f"No pictures: {failure}"
            else:
                self._show_view(pending.result())
        if self._pending is None and (tapped := self._take()):
            self._pending = self._worker.submit(self.viewer.view, tapped)
        self._show_totals()
        if self._scheduled and self._log:
            self._show_grants(grant_boxes(self._log, _SLOTS_SHOWN))

    def _show_view(self, view: View) -> None:
        for item, points in zip(self.constellations, view.points, strict=False):
            # A user with no grant in this slot keeps its last points.
            if len(points) or not self._scheduled:
                item.setData(points.real, points.imag)
        floor, _ = _set_range(self._power_plot, view.antenna_db, 3)
        faulty = {fault["antenna"] for fault in view.faults}
        antennas = range(len(view.antenna_db))
        self.power_bars.setOpts(
            x=np.array(antennas),
            y0=floor,
            height=np.nan_to_num(view.antenna_db - floor),
            brushes=[_FAULTY if m in faulty else _SOUND for m in antennas],
        )
        self._power_plot.setXRange(-1, len(antennas), padding=0)
        self._faults = " ".join(f"Antenna {f['antenna']} {f['detail']}" for f in view.faults[:2])
        self._show_interference(view.interference or {"directions": 0, "tones": []})
        if view.channel_db is not None:
            _set_range(self._channel_plot, view.channel_db, 1)
            for curve, gains in zip(self.channel_curves, view.channel_db, strict=False):
                if np.isfinite(gains).any() or not self._scheduled:
                    curve.setData(self.viewer.frequencies / 1e6, gains)

    def _show_interference(self, found: dict[str, Any]) -> None:
        count, tones = found["directions"], [t["frequency_hz"] / 1e6 for t in found["tones"]]
        title = "Tones" if tones else "No interference"
        if count:
            level, plural = found["over_noise_db"], "s" * (count > 1)
            title = f"Interference: {level:.0f} dB over noise, {count} direction{plural}"
        self._interference_plot.setTitle(title, color=_INK, size="10pt")
        levels = np.maximum(found.get("levels_db", []), -10)
        self.interference_curve.setData(np.divide(found.get("frequencies_hz", []), 1e6), levels)
        self._tone_marks.setData(np.repeat(tones, 2), np.tile([-10, 40], len(tones)))

    def _show_totals(self) -> None:
        now, totals = monotonic(), np.zeros_like(self._before)
        for row, own in zip(totals, self._totals(), strict=False):
            row[:] = own.blocks, own.passed, own.sinr_db_sum, own.delivered_bits
        blocks, passed, sinr_sums, bits = (totals - self._before).T
        quiet = now - self._heard > _QUIET_SECONDS
        heard = blocks.any() if self._scheduled else blocks.all()
        if not (heard or quiet):
            return
        users = range(self._users)
        sinr = sinr_sums / np.where(blocks > 0, blocks, np.nan)
        errors = [100 * error_rate(self._frame, blocks[u], passed[u]) for u in users]
        self._history.append((now, sinr, errors))
        while self._history[0][0] < now - _HISTORY_SECONDS:
            self._history.popleft()
        times, sinrs, rates = map(np.array, zip(*self._history, strict=True))
        _set_range(self._sinr_plot, sinrs, 1)
        for user, plot in enumerate(self.user_plots):
            for curves, values in ((self.sinr_curves, sinrs), (self.error_curves, rates)):
                shown = np.isfinite(values[:, user]).any()
                curves[user].setData(*((times - now, values[:, user]) if shown else ([], [])))
            level = f": {sinr[user]:.1f} dB" if blocks[user] else ""
            plot.setTitle(user_name(self._frame, user) + level, color=colour_of(user), size="9pt")
        self.status.setText(
            self._status(
                totals,
                blocks.sum() if self._scheduled else blocks[0],
                bits.sum(),
                now - self._looked,
            )
        )
        self._before, self._looked = totals, now
        self._heard = now if heard else self._heard

    def _status(self, totals: Any, frames: float, bits: float, seconds: float) -> str:
        if not frames:
            return "No frames are coming: there is no signal, no lock, or the stream has ended."
        unit = "grants" if self._scheduled else "frames"
        parts = [f"{frames / seconds:.0f} {unit} a second, {bits / seconds / 1e6:.2f} Mbit/s."]
        if self._frame.coded:
            parts.append(f"{totals[:, 1].sum():.0f} of {totals[:, 0].sum():.0f} blocks passed.")
        return " ".join(filter(None, [*parts, self._faults]))
