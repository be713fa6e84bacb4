"""The Qt dashboard, as a block."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gnuradio import gr

from ..errors import InputError
from ..frame import Frame
from ..frame.description import FrameSource
from ..phy.blocks import forward_messages, frame_for, sample_format
from ..pictures.view import Viewer, tap_for
from ..receivers.table import usual_receiver
from ..recordings.sigmf import SAMPLE_BYTES
from .files import block_log


def _viewer(
    frame: Frame, antennas: int, datatype: str, method: str, settings: Mapping[str, Any] | None
) -> Viewer:
    return Viewer(frame, antennas, *usual_receiver(frame, method, settings), datatype)


class dashboard(gr.hier_block2):
    """Shows a receiver's work. Give it the receiver's input, and its PDUs at the port `pdus`.

    `widget` goes into a Qt layout, and is drawn anew every `interval` seconds. The constellations
    and the channel come from one frame in each interval, which `method` receives once more.
    """

    def __init__(
        self,
        frame: FrameSource,
        antennas: int,
        method: str = "",
        settings: Mapping[str, Any] | None = None,
        *,
        datatype: str = "cf32",
        interval: float = 0.25,
    ) -> None:
        try:
            from ..pictures.panels import Panels, QtWidgets
        except ImportError as error:
            raise InputError(
                f"the dashboard needs {error.name}; install python3-pyqt5 and python3-pyqtgraph."
            ) from None
        if QtWidgets.QApplication.instance() is None:
            raise InputError(
                "the dashboard needs a Qt application; set Generate Options to QT GUI."
            )
        if not 0.02 <= interval <= 10:
            raise InputError(f"an interval of {interval} s is out of range; use 0.02 to 10.")
        frame, datatype = frame_for(frame, antennas), sample_format(datatype).name
        viewer = _viewer(frame, antennas, datatype, method, settings)
        samples = gr.io_signature(1, 1, antennas * SAMPLE_BYTES[datatype])
        gr.hier_block2.__init__(self, "mamimo_dashboard", samples, gr.io_signature(0, 0, 0))
        self._tap, self._log = tap_for(frame, antennas, datatype, 1), block_log()
        self._input = frame, antennas, datatype
        self.connect(self, self._tap)
        forward_messages(self, "pdus", self._log, inwards=True)
        self.widget = Panels(viewer, self._tap.take, self._log.totals, interval, self._log)

    def set_method(self, method: str, settings: Mapping[str, Any] | None = None) -> None:
        """Changes the receiver behind the next pictures."""
        self.widget.viewer = _viewer(*self._input, method, settings)
