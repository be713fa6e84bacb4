"""Independent frames for a study. Frame n depends on the seed and n alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..base.arrays import Complex
from ..errors import InputError
from ..frame import Frame
from ..native import native
from ..phy import kernels
from .channel import TONES, ChannelModel, doppler_cycles, noise_power
from .factors import factors
from .propagation import ChannelDraw

DOMAINS = ("auto", "frequency", "time")
_MOST_LEAKAGE = 0.02  # between subcarriers, over the noise after combining: 0.1 dB


class Truth:
    """What only a genie may know of the frame at hand."""

    draw: ChannelDraw
    noise: float  # at one antenna and subcarrier, without the interferers
    estimate: Any  # the users' channels and that noise, as a native Estimate
    payloads: list[bytes]  # [transmission]
    sent: Any  # Rows [symbol][subcarrier], with a lane for each user and interferer

    def __init__(self, frame: Frame, model: ChannelModel) -> None:
        self.frame, self.model = frame, model
        self.watchers: list[Callable[[], None]] = []  # are called whenever it has changed

    @property
    def channel(self) -> Complex:
        """[symbol, subcarrier, antenna, user]."""
        return kernels.estimate_arrays(self.frame, self.estimate).channel


class Air:
    """Makes the grids that a frame's receivers get. One object serves one thread."""

    def __init__(
        self, frame: Frame, antennas: int, model: ChannelModel, seed: int, domain: str = "auto"
    ) -> None:
        self._is_ofdm = frame.waveform != "fbmc"
        if domain == "frequency" and not self._is_ofdm:
            raise InputError("domain is frequency, which only OFDM frames allow; use auto.")
        self.frame, self.antennas, self.truth, self.slot = frame, antennas, Truth(frame, model), 0
        if domain == "frequency" and model.is_impaired:
            raise InputError("domain is frequency, but impairments act on samples; use auto.")
        in_time = model.is_impaired or not self._is_ofdm
        self._seed, self._domain = seed, "time" if in_time else domain
        # [sample, antenna] of the last grid, where impairments make them matter.
        self.samples: Complex | None = None
        self._doppler = doppler_cycles(frame, model.doppler)
        # The mean correlation is exact with any number of tones, but long frames need many.
        turns = self._doppler * frame.lengths.max()
        self._tones = min(TONES, 2 + int(16 * turns)) if turns else 1
        self._filler, self._channel = native.GridFiller(), native.GridChannel(kernels.layout(frame))
        self._modulator, self._demodulator = kernels.modulator(frame), kernels.demodulator(frame)
        self._clean, self._noisy, self._grid = native.Rows(), native.Rows(), native.Rows()
        self._made_in: str | None = None

    def check(self) -> None:
        """Raises an InputError if the model cannot serve the frame."""
        model = self.truth.model
        draw = model.draw(self.frame, self.antennas, np.random.default_rng(0), 1, 0)
        in_time = self._domain == "time"
        if len(draw.delays) > self.frame.users:
            self.frame.require_constant("a channel with other cells' users")
        if model.is_impaired:
            model.radios(self.frame, draw.in_time(self.frame), np.random.default_rng(0))
        doppler = model.cycles(self.frame, draw)
        factors(self.frame, draw.in_time(self.frame) if in_time else draw, doppler, 0, in_time)

    def start(
        self,
        number: int,
        allocation: kernels.Allocation | None = None,
        repeated: Mapping[int, bytes] | None = None,
        later: int = 0,
    ) -> None:
        """Draws the channel and the payloads of one frame, with its own allocation or this one.

        With `later`, it is so many frames after that one, on the same channel as it has moved on.
        `repeated` has the payloads of the transmissions that are not new.
        """
        frame, truth = self.frame, self.truth
        rng = np.random.default_rng([self._seed, number])
        self.allocation = allocation or kernels.allocation(frame, number)
        self.slot, self._made_in = self.allocation.slot, None
        self._noise_seed = int(rng.integers(1 << 63)) ^ later
        truth.draw = truth.model.draw(
            frame, self.antennas, rng, self._tones, frame.samples_in(later)
        )
        self._doppler = truth.model.cycles(frame, truth.draw)
        self._leakage = (np.pi * self._doppler * frame.fft_size) ** 2 / 6
        if self._leakage:
            self._leakage *= truth.draw.powers[: frame.users].sum(axis=1).max()
        new = self.allocation.seeded_payloads(self._seed, number + (later << 32))
        truth.payloads = [(repeated or {}).get(index, own) for index, own in enumerate(new)]
        truth.sent = self._filler.run(self.allocation, truth.payloads)
        if len(truth.draw.delays) > frame.users:
            others = truth.model.interference(frame, truth.draw, rng, self.slot)
            own = kernels.grid_array(frame, truth.sent)
            truth.sent = native.Rows(np.concatenate([own, others], axis=2, dtype=np.complex64))
        if truth.model.is_impaired:
            self._radios = truth.model.radios(frame, truth.draw.in_time(frame), rng)

    def domain_at(self, snr_db: float) -> str:
        """The frequency domain, unless it would miss what leaks between symbols or subcarriers."""
        frame, draw = self.frame, self.truth.draw
        if self._domain != "auto":
            return self._domain
        if draw.response is not None:
            return "frequency"
        if draw.delays.max() > frame.guard - frame.window_advance:
            return "time"
        return "time" if self._leakage > _MOST_LEAKAGE * noise_power(snr_db) else "frequency"

    def _make(self, domain: str) -> None:
        draw, sent = self.truth.draw, self.truth.sent
        draw = draw.in_time(self.frame) if domain == "time" else draw
        self._channel.set(*factors(self.frame, draw, self._doppler, self.slot, domain == "time"))
        if domain == "frequency":
            self._channel.run(sent, self._clean)
        elif self.truth.model.is_impaired:
            self._sent = draw, self._modulator.run(sent, self.slot)
        else:
            samples = native.Channel(draw, self._doppler, 0, 0).run(
                self._modulator.run(sent, self.slot)
            )
            if self._is_ofdm:
                self._demodulator.run(samples, self.slot, self._clean)
            else:
                self._clean = native.Rows(samples)
        self._made_in = domain

    def grid(self, snr_db: float) -> Any:
        """The frame at this SNR, valid until the next call. Every SNR scales the same noise."""
        if (domain := self.domain_at(snr_db)) != self._made_in:
            self._make(domain)
        self.truth.noise = noise_power(snr_db)
        self.truth.estimate = self._channel.truth(self.truth.noise)
        for watcher in self.truth.watchers:
            watcher()
        if self.truth.model.is_impaired:
            draw, sent = self._sent
            keys = self._doppler, self.truth.noise, self._noise_seed, self._radios
            self.samples = native.ImpairedChannel(draw, *keys).run(sent)
            return self._demodulator.run(self.samples, self.slot, self._grid)
        # OFDM leaves white noise white, so there it is added after the demodulator.
        native.with_noise(self._clean, self.truth.noise, self._noise_seed, self._noisy)
        if self._is_ofdm:
            return self._noisy
        return self._demodulator.run(self._noisy.array(), self.slot, self._grid)
