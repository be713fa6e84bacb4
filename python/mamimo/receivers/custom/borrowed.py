"""Another receiver's channel estimate, for the user's own detector."""

from __future__ import annotations

from typing import Any

from ...chain.kind import Receiver
from ...errors import InputError
from ...frame import Frame
from ...native import native
from ...phy import kernels
from ...phy.kernels import Stage

# The receivers that lend theirs. `lmmse` and `ls` are the linear receivers' two.
LENDERS = ("em-sp", "sliding", "wdrced", "semi-blind", "miced", "fse", "genie", "genie-fse")


def estimator_of(lender: Receiver, frame: Frame, antennas: int, truth: Any) -> Stage:
    """Its estimator, or else the estimate that it ends with after receiving the frame."""
    stages = lender.stages(frame, antennas, truth)
    if isinstance(stages[0], native.Estimator):
        return stages[0]
    chain, estimates = lender.chain(frame, antennas, stages=stages), list[Any]()

    def estimate(allocation: Any, band: Any, grid: Any) -> Any:
        if band.index == 0:
            chain.forget()
            chain.run(grid, allocation)
            estimates[:] = chain.band_estimates() or []
        if not estimates:
            raise InputError(
                f"with these settings, {lender.kind.name} shows no estimate; use another estimator."
            )
        return estimates[band.index]

    return native.PythonEstimator(kernels.layout(frame), estimate, frame.symbols, True)
