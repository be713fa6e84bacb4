"""The channel as a block, and a whole simulated link as functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ..base.arrays import Complex
from ..base.schema import check
from ..errors import InputError
from ..frame import load_frame
from ..frame.description import FrameSource
from ..native import native
from ..sim import link
from ..sim.channel import channel_kernel, doppler_cycles, noise_power
from ..sim.impairments import Impairments
from ..sim.models.table import read_channel


class channel(gr.hier_block2):
    """Vectors of users to vectors of antennas, through one draw of `model`, with noise.

    `snr_db` is that of one user at one antenna and subcarrier. `seed` fixes the draw and the noise.
    `settings` are the keys of the model, such as `doppler` (Hz), `delay_spread` (s) and
    `user_powers` (dB), and those of the impairments, such as `interferers` (dB over the noise) and
    `preset="lab"`. docs/channels.md lists them.
    """

    def __init__(
        self,
        frame: FrameSource,
        antennas: int,
        model: str = "tdl-c",
        snr_db: float = 10.0,
        *,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        frame = load_frame(frame)
        self._model = read_channel(settings | {"model": model})
        kernel = channel_kernel(frame, antennas, self._model, snr_db, seed)
        sent, received = (gr.io_signature(1, 1, 8 * ports) for ports in (frame.users, antennas))
        gr.hier_block2.__init__(self, "mamimo_channel", sent, received)
        self._frame, self._kernel = frame, kernel
        self.connect(self, native.channel_block(kernel), self)

    def set_snr_db(self, snr_db: float) -> None:
        """Changes the noise while it runs."""
        self._kernel.set_noise(noise_power(snr_db))

    def set_doppler(self, doppler: float) -> None:
        """The largest Doppler shift, in Hz."""
        self._kernel.set_doppler(doppler_cycles(self._frame, doppler))

    def set_interferers(self, levels: Sequence[float]) -> None:
        """In dB over the noise, one for each interferer that the block was made with."""
        given, count = (
            check(Impairments, {"interferers": levels}, "channel"),
            len(self._model.interferers),
        )
        if len(given.interferers) != count:
            raise InputError(
                f"channel: it was made with {count} interferers; give a level for each, and -100 "
                "for one that is off."
            )
        if count:
            self._kernel.set_levels([10 ** (level / 10) for level in given.interferers])


def random_payloads(frame: FrameSource, frames: int, *, seed: int = 0) -> list[list[bytes]]:
    """[frame][user], or with a schedule [slot][grant]: what `transmitter` sends with this seed."""
    return link.random_payloads(load_frame(frame), frames, seed)


def transmit(frame: FrameSource, payloads: Sequence[Sequence[bytes]]) -> Complex:
    """payloads: as `random_payloads` gives them. Returns the users' signals, [sample, user]."""
    return link.send(load_frame(frame), payloads)


def propagate(
    frame: FrameSource,
    sent: Complex,
    antennas: int,
    model: str = "tdl-c",
    snr_db: float = 10.0,
    *,
    seed: int = 0,
    **settings: Any,
) -> Complex:
    """What the `channel` block, with the same arguments, makes of signals.

    `sent` is complex [sample, user]. Returns complex [sample, antenna].
    """
    frame = load_frame(frame)
    if np.shape(sent)[1:] != (frame.users,):
        raise InputError(
            f"the signal has shape {np.shape(sent)}; give [sample, {frame.users} users]."
        )
    chosen = read_channel(settings | {"model": model})
    return channel_kernel(frame, antennas, chosen, snr_db, seed).run(sent)
