"""The separate blocks of the FBMC receiver. Their streams are those of the linear receiver's."""

from __future__ import annotations

from collections.abc import Sequence

from .. import kernels
from ..frame.description import FrameSource
from ..frame.fbmc import as_fbmc
from ..native import native
from ..receivers.fse import FseSettings
from ..schema import check
from . import Block, frame_for, sample_format


def fbmc_demodulator(frame: FrameSource, antennas: int, *, datatype: str = "cf32") -> Block:
    """Samples to a grid of half symbols."""
    kernel = kernels.demodulator(as_fbmc(frame_for(frame, antennas), "the FBMC demodulator"))
    return native.make_block(kernel, antennas, sample_format(datatype))


def mvu_estimator(
    frame: FrameSource,
    antennas: int,
    *,
    channel_taps: int | None = None,
    early_taps: int | None = None,
    serving_aps: int = 0,
    ap_antennas: int = 4,
) -> Block:
    """An FBMC grid to a channel estimate, from all users' impulse responses at once."""
    keys = {
        "channel_taps": channel_taps,
        "early_taps": early_taps,
        "serving_aps": serving_aps,
        "ap_antennas": ap_antennas,
    }
    settings = check(FseSettings, keys, "MVU estimator")
    kernel = settings.make_estimator(frame_for(frame, antennas), antennas)
    return native.make_block(kernel, antennas)


def fse(
    frame: FrameSource,
    antennas: int,
    combiner: str = "lmmse",
    *,
    taps: int = 5,
    design: str = "equivalent",
    correct: bool = True,
    profile: str | None = None,
    delay_spread: float | Sequence[float] = (),
    channel_taps: int | None = None,
    early_taps: int | None = None,
) -> Block:
    """An FBMC grid and a channel estimate to symbols and their SINR.

    Give it the estimator's `channel_taps` and `early_taps`.
    """
    keys = {
        "combiner": combiner,
        "taps": taps,
        "design": design,
        "correct": correct,
        "profile": profile,
        "delay_spread": delay_spread,
        "channel_taps": channel_taps,
        "early_taps": early_taps,
    }
    kernel = check(FseSettings, keys, "FSE").make_equalizer(frame_for(frame, antennas), antennas)
    return native.make_block(kernel, antennas)


PUBLIC = (fbmc_demodulator, mvu_estimator, fse)
