"""All that a chain made of one frame, as a row of a data set."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..frame import Frame
from ..native import native
from ..phy import kernels
from ..phy.rows import bit_width, block_arrays
from ..recordings.datasets import Row


def received_row(frame: Frame, chain: Any, grid: Any, allocation: kernels.Allocation) -> Row:
    """The chain has just received this grid, and keeps its LLRs."""
    row = {"grid": kernels.grid_array(frame, grid)}
    estimate, symbols, blocks = native.chain_results(chain, allocation, row["grid"].shape[2])
    if estimate is not None:
        found = kernels.estimate_arrays(frame, estimate)
        row |= {"channel": found.channel, "noise": np.array(found.noise, np.float32)}
    row["symbols"], row["sinr"] = kernels.symbol_arrays(frame, symbols)
    row["llrs"] = native.kept_llrs(chain, allocation, bit_width(frame))
    trusted = [b"" if crc is False else payload for payload, crc, _ in blocks]
    row["bits"] = native.coded_arrays(allocation, trusted, bit_width(frame))[1]
    row["crc"] = np.array([-1 if crc is None else crc for _, crc, _ in blocks], np.int8)
    return row | block_arrays(allocation, [block[0] for block in blocks])
