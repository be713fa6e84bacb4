"""The separate blocks of the FBMC receiver. Their streams are those of the linear receiver's."""

from __future__ import annotations

from ...chain.blocks import block_with
from ...chain.build import make_chain
from ...frame import Frame
from ...frame.description import FrameSource
from ...frame.fbmc import as_fbmc
from ...native import native
from ...phy.blocks import StreamBlock, frame_for, sample_format
from ...phy.kernels import Stage
from .settings import EqualizerOptions, MvuOptions


def fbmc_demodulator(frame: FrameSource, antennas: int, *, datatype: str = "cf32") -> StreamBlock:
    """Antenna vectors of `datatype` to a grid [half symbol, subcarrier] of antenna vectors."""
    chain = make_chain(as_fbmc(frame_for(frame, antennas), "the FBMC demodulator"))
    return native.demodulator_block(chain, antennas, sample_format(datatype))


@block_with(MvuOptions, "MVU estimator")
def mvu_estimator(frame: Frame, antennas: int, options: MvuOptions) -> Stage:
    """An FBMC grid to a channel estimate, from all users' impulse responses at once.

    A response has `channel_taps` samples, of which `early_taps` precede the frame's timing. With
    `serving_aps`, each user keeps only so many access points of `ap_antennas` antennas.
    """
    return options.make_estimator(frame, antennas)


@block_with(EqualizerOptions, "FSE")
def fse(frame: Frame, antennas: int, options: EqualizerOptions) -> Stage:
    """An FBMC grid and a channel estimate to symbols and their SINR.

    A `combiner` (`mr`, `zf` or `lmmse`) is followed by an equalizer of `taps` half symbols. The
    `design` `known` takes a `profile` and its `delay_spread` (s, one or one for each user).
    `correct` allows for the estimate's error. Give it the estimator's `channel_taps` and
    `early_taps`.
    """
    return options.make_equalizer(frame, antennas)
