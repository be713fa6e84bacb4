"""The resource grids that srsRAN Project and OCUDU write to their `phy_rx_symbols_filename`.

The file has cf32 values, [port, symbol, subcarrier] for each slot in which the cell expects an
uplink, and perhaps PRACH windows between those. Only the log says which slot lies where.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..base.arrays import Index
from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from .encoding import Encoding, encoding_of
from .layout import Layout
from .model import Recording, Track
from .signatures import START_BYTES, container_of

_AXES = ["slot", "antenna", "symbol", "subcarrier"]


def is_dump(path: Path, encoding: Encoding | None, layout: Layout) -> bool:
    """Whether a file may be one, if a log lists dumped grids and the user has said this of it."""
    if not path.is_file() or path.suffix.startswith(".sigmf") or layout.header_bytes:
        return False
    with path.open("rb") as file:
        is_raw = not container_of(file.read(START_BYTES), path)
    fitting = [axis.name for axis in layout.axes] in ([], _AXES)
    return is_raw and fitting and encoding in (None, encoding_of("cf32"))


def open_dump(path: Path, index: Index, places: int) -> tuple[Recording, Index]:
    """`index` is [line, (slot, offset, size)], in values; a port's grid has `places` of those.

    Returns the grids one after another, and their slots.
    """
    encoding, size = encoding_of("cf32"), int(index[0, 2])
    antennas, rest = divmod(size, places)
    if rest or not 1 <= antennas <= MAX_ANTENNAS:
        raise InputError(
            f"{path}: by the log a slot has {size} values, which are no whole grids of {places}; "
            "check resource_blocks."
        )
    whole = (index[:, 2] == size) & (index[:, 1] + size <= path.stat().st_size // 8)
    slots, firsts = np.unique(index[whole, 0], return_index=True)
    if not len(slots):
        raise InputError(f"{path}: it ends before the log's first RX_SYMBOL; give that run's dump.")
    offsets, starts = 8 * index[whole, 1][firsts], places * np.arange(len(slots))
    tracks = [Track(path, encoding, 1, offsets + 8 * places * m, starts) for m in range(antennas)]
    lost = len(index) - int(whole.sum())
    warnings = (f"{path} lacks {lost} of the {len(index)} slots that the log lists.",) * bool(lost)
    stem = path.with_suffix("")
    return Recording(stem, tuple(tracks), places * len(slots), warnings=warnings), slots
