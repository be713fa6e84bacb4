"""EM-SP as a block of its own."""

from __future__ import annotations

from ...chain.blocks import block_with
from ...frame import Frame
from ...phy.kernels import Stage
from .settings import EmSpOptions


@block_with(EmSpOptions, "EM-SP")
def em_sp(frame: Frame, antennas: int, options: EmSpOptions) -> Stage:
    """A grid to the estimate of a sparse channel, from a few pilots for each user.

    The `pursuit` `growing` finds the number of `paths`; the others must be given it. Paths are
    sought within `taps` samples. The lags come from `lag_antennas` antennas.
    """
    return options.make_estimator(frame)
