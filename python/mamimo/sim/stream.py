"""A simulated recording a frame at a time, with the truth about each frame."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..base.arrays import Complex
from ..frame import Frame
from ..native import native
from ..phy import kernels
from ..phy.rows import bit_width, block_arrays
from ..recordings.datasets import Store
from .channel import ChannelModel, channel_kernel, draw_stream, noise_power
from .factors import steering
from .grid_channel import symbol_times
from .link import chosen_users, payload_stream
from .propagation import random_words


class _Link:
    """One draw of the channel, and the samples that have passed through it."""

    def __init__(
        self, frame: Frame, antennas: int, model: ChannelModel, snr_db: float, seed: int
    ) -> None:
        self._frame, self._draw = frame, draw_stream(frame, antennas, model, seed)[0]
        self._kernel = channel_kernel(frame, antennas, model, snr_db, seed)
        self._doppler, self._start, self._end = model.cycles(frame, self._draw), 0, 0

    def run(self, sent: Complex, following: Complex) -> Complex:
        """The filters reach ahead into the `following` frame."""
        self._start, self._end = self._end, self._end + len(sent)
        return self._kernel.run(np.concatenate([sent, following]), len(sent))

    def response(self, slot: int) -> Complex:
        """[symbol, subcarrier, antenna, user], during the last run."""
        frame, times = self._frame, self._start + symbol_times(self._frame, slot)
        gains = self._draw.gains(self._doppler * times[: None if self._doppler else 1])
        ramps = np.array([steering(frame, tuple(own), True) for own in self._draw.delays.tolist()])
        found = (ramps @ gains.astype(np.complex64)).transpose(0, 2, 3, 1)
        return np.broadcast_to(found, (frame.symbols, *found.shape[1:]))


def _sent_frames(frame: Frame, frames: int, seed: int) -> Iterator[tuple[list[bytes], Complex]]:
    """The payloads and the samples [sample, user] of each, and then an empty one."""
    modulator = kernels.modulator(frame)
    for number, own in enumerate(islice(payload_stream(frame, seed), frames)):
        yield own, modulator.run(kernels.filled_grid(frame, own, number), number % frame.period)
    yield [], np.zeros((0, frame.users), np.complex64)


def simulated_frames(
    frame: Frame,
    antennas: int,
    model: ChannelModel,
    snr_db: float,
    frames: int,
    seed: int,
    redraw: bool,
    store: Store | None,
) -> Iterator[Complex]:
    """Each frame's samples [sample, antenna]. Its row goes to the `store`.

    Without `redraw` they are those of `channel_kernel` with this seed.
    """
    chosen_users(frame)
    link, demodulator = _Link(frame, antennas, model, snr_db, seed), kernels.demodulator(frame)
    signal = _sent_frames(frame, frames, seed)
    payloads, sent = next(signal)
    for number, following in enumerate(signal):
        if redraw and number:
            link = _Link(frame, antennas, model, snr_db, int(random_words(seed, number)[0]) >> 1)
        samples, slot = link.run(sent, following[1]), number % frame.period
        if store and payloads:
            allocation = kernels.allocation(frame, number)
            symbols, bits = native.coded_arrays(allocation, payloads, bit_width(frame))
            row = {
                "grid": kernels.grid_array(frame, demodulator.run(samples, slot)),
                "channel": link.response(slot),
                "noise": np.array(noise_power(snr_db), np.float32),
                "symbols": symbols,
                "bits": bits,
            }
            store.put(number, row | block_arrays(allocation, payloads))
        yield samples
        payloads, sent = following
