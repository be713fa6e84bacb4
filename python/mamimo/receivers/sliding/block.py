"""The sliding equalizer as a block of its own."""

from __future__ import annotations

from ...chain.blocks import block_with
from ...frame import Frame
from ...phy.kernels import Stage
from .settings import SlidingOptions


@block_with(SlidingOptions, "sliding equalizer")
def sliding(frame: Frame, antennas: int, options: SlidingOptions) -> Stage:
    """A grid to symbols and their SINR, from pilots on as little as one subcarrier.

    `variant` is `predictive`, `paper` or the baseline `impulse`. `depth` counts the neighbouring
    subcarriers that predict the next one's channel. The paper's variant takes a `combiner` (`lmmse`
    or `mr`), `wrap`, and the correlation over frequency as a `profile` with its `delay_spread` (s)
    or as a `coherence_bandwidth` (Hz). `taps` is the baseline's channel length in samples.
    """
    return options.make(frame, antennas)
