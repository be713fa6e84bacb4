"""MICED's equalizer for coherence blocks against its prototype, at the paper's size."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Complex
from ..blocks.examples import example
from ..chain.prototype import Beliefs
from ..frame import load_frame
from ..native import native
from ..phy import kernels
from ..receivers.miced.coherence import BlockEqualizer
from ..receivers.miced.genie import true_covariances
from ..receivers.miced.settings import block_equalizer
from ..sim.air import Air
from ..sim.models.table import read_channel
from . import Result, in_turns, on_cores, timed

ANTENNAS = 100
PASSES = 3  # the first, and two iterations


def _times(air: Air, matrices: Complex | None) -> list[float]:
    """The prototype's and the kernel's, for one pass."""
    frame, rows, given = air.frame, air.grid(0), None
    if matrices is not None:
        given = native.GivenCovariances(kernels.layout(frame), ANTENNAS)
        given.set(matrices)
    kernel = block_equalizer(frame, ANTENNAS, given=given)
    prototype, grid = BlockEqualizer(frame, covariances=matrices), kernels.grid_array(frame, rows)
    sent = np.moveaxis(kernels.grid_array(frame, air.truth.sent), 2, 0)[: frame.users]
    beliefs = Beliefs(np.ascontiguousarray(sent), 0.1 * frame.data_gain**2)

    def slowly() -> None:
        prototype.start(grid, 0)
        for _ in range(PASSES - 1):
            prototype.refine(grid, beliefs)

    def quickly() -> None:
        kernel.run(rows)
        for _ in range(PASSES - 1):
            kernel.refine(rows, *beliefs)

    return [seconds / PASSES for seconds in in_turns(timed(slowly), timed(quickly))]


def equalizer() -> Iterator[Result]:
    frame = load_frame(example("superimposed-10-users.frame.yaml"))
    air = Air(frame, ANTENNAS, read_channel({"model": "multi-cell", "profile": "blocks"}), 1)
    air.start(0)
    for name, matrices in (("learned", None), ("given", true_covariances(air.truth.draw, 1))):
        with on_cores(1):
            prototype, kernel = _times(air, matrices)
        key, what = f"miced_blocks_{name}", f"MICED on blocks, {name} covariances"
        yield Result(f"{key}_ms", f"{what}: a pass at 100x10", kernel * 1e3, "ms")
        speedup = prototype / kernel
        yield Result(f"{key}_speedup", f"{what}: prototype over kernel", speedup, at_least=10)
