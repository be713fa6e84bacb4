"""Channels from the user's own file of measured or ray-traced responses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...base.arrayfiles import stamp_of
from ...base.arrays import Complex, Real
from ...base.schema import Hertz, Seconds, listed, one_of
from ...errors import InputError
from ...frame import Frame
from ..channel import ChannelModel, doppler_cycles
from ..factors import steering
from ..propagation import ChannelDraw, Track
from .channel_file import SKIP, ChannelFile, axis_name

_MOST_MISFIT = 0.05  # of a frequency response's power
_MOST_DRIFT = 0.1  # of a path's delay, times the bandwidth: 18 degrees at the band's edges
_MARGIN = 4  # the snapshots that interpolation needs on either side


@lru_cache(maxsize=4)
def _fit(frame: Frame) -> tuple[Real, Complex, Complex]:
    """Paths half a sample apart: their delays, their response, and its inverse."""
    delays = np.arange(2 * max(frame.guard, frame.fft_size // 8) + 1) / 2
    response = steering(frame, tuple(delays), True)
    return delays, response, np.linalg.pinv(response, 1e-3)


@dataclass(frozen=True)
class ResponseDraw(ChannelDraw):
    """Its paths stand for the frame's subcarriers."""

    @property
    def response(self) -> Complex:
        return self.amplitudes[:, :, 0]

    def in_time(self, frame: Frame) -> ChannelDraw:
        delays, forward, backward = _fit(frame)
        responses = self.amplitudes.reshape(*self.delays.shape, -1)
        gains = backward @ responses
        misfit = np.linalg.norm(forward @ gains - responses) ** 2
        if misfit > _MOST_MISFIT * np.linalg.norm(responses) ** 2:
            raise InputError(
                f"channel: the frequency response has paths outside 0 to {delays[-1]:g} samples, "
                "so it cannot filter samples; remove its common delay, check `centred`, or use "
                "it in a study of an OFDM frame."
            )
        gains = gains.reshape(*gains.shape[:2], *self.amplitudes.shape[2:])
        delays, cosines = np.broadcast_to(delays, gains.shape[:2]), np.zeros(gains.shape[:3])
        return ChannelDraw(delays, gains, cosines, doppler=self.doppler, track=self.track)


class FromFile(ChannelModel):
    names: ClassVar[tuple[str, ...]] = ("file",)
    draws_anew: ClassVar[bool] = False
    file: Annotated[
        str,
        BeforeValidator(lambda path: str(path) if isinstance(path, Path) else path),
        AfterValidator(lambda path: str(Path(path.strip()).expanduser().absolute())),
    ]
    response: Annotated[str, BeforeValidator(one_of("impulse", "frequency"))]
    variable: str | None = None
    axes: Annotated[list[Annotated[str, BeforeValidator(axis_name)]], BeforeValidator(listed)] = []  # noqa: RUF012
    sample_rate: Hertz | None = Field(None, gt=0)
    delays: str | None = None
    dopplers: str | None = None
    interval: Seconds | None = Field(None, ge=1e-7)
    spacing: Hertz | None = Field(None, gt=0)
    centred: bool = True
    normalize: Annotated[str, BeforeValidator(one_of("user", "draw", "none"))] = "user"

    @model_validator(mode="after")
    def _consistent(self) -> FromFile:
        if self.doppler:
            raise ValueError(
                "the file says how it moves, by dopplers or a time axis; leave doppler out"
            )
        named = [name for name in self.axes if name != SKIP]
        if self.axes and (len(set(named)) < len(named) or "antenna" not in named):
            raise ValueError(
                "axes must name antenna, and each of draw, user, tap and time at most once"
            )
        if ("time" in named) != bool(self.interval):
            raise ValueError("a time axis needs the interval between its snapshots; give both")
        if self.dopplers and (self.interval or self.response == "frequency"):
            raise ValueError("dopplers belong to impulse responses with no time axis; leave it out")
        if self.response == "impulse" and (self.spacing or not self.centred):
            raise ValueError("spacing and centred belong to frequency responses; leave them out")
        if self.response == "frequency" and (self.sample_rate or self.delays):
            raise ValueError("sample_rate and delays belong to impulse responses; leave them out")
        if self.sample_rate and self.delays:
            raise ValueError("sample_rate and delays both place the taps; keep one")
        return self

    def fingerprint(self) -> str:
        return f"{self!r} {stamp_of(Path(self.file))}"

    def _held_delays(self, frame: Frame, seconds: Real, gains: Complex) -> Real:
        """[user, path]: each path's delay [user, path, time] at the snapshots where it is heard."""
        power = (np.abs(gains) ** 2).sum(axis=3)
        mean = (seconds * power).sum(axis=2) / np.maximum(power.sum(axis=2), 1e-300)
        drift = (seconds - mean[..., None]) * frame.subcarriers * frame.subcarrier_spacing
        if (power * drift**2).sum() > _MOST_DRIFT**2 * power.sum():
            raise InputError(
                f"{self.file}: its delays change along the track by more than this bandwidth "
                "hides; store its frequency response, or taps at a fixed sample rate."
            )
        return mean

    def _impulse(self, frame: Frame, file: ChannelFile, times: slice) -> ChannelDraw:
        gains = file.gains(times)
        delays = np.arange(gains.shape[1]) / (self.sample_rate or frame.sample_rate)
        if self.delays:
            delays = self._held_delays(frame, file.of_paths(self.delays, times), gains)
        # Ray tracers pad with paths of no gain, at any delay.
        present = gains.any(axis=(2, 3))
        kept = present.any(axis=0) | (np.arange(gains.shape[1]) == 0)
        delays = (np.where(present, delays, 0)[:, kept] * frame.sample_rate).round(6)
        if not 0 <= delays.min() <= delays.max() <= frame.lengths.min():
            raise InputError(
                f"{self.file}: its paths lie {delays.min():g} to {delays.max():g} samples late, "
                "outside a frame; check sample_rate, or give the delays in seconds."
            )
        draw = ChannelDraw(delays, gains[:, kept], np.zeros((*delays.shape, gains.shape[2])))
        if not self.dopplers:
            return draw
        shifts = np.where(present[..., None], file.of_paths(self.dopplers, times), 0)[:, kept]
        if not (largest := float(np.abs(shifts).max())):
            return draw
        return replace(draw, cosines=shifts / largest, doppler=doppler_cycles(frame, largest))

    def _frequency(self, frame: Frame, gains: Complex) -> ChannelDraw:
        count = gains.shape[1]
        gains = gains if self.centred else np.fft.fftshift(gains, axes=1)
        step = frame.subcarrier_spacing / (self.spacing or frame.subcarrier_spacing)
        places = (frame.bins * step).round(6) + count // 2
        if places[0] < 0 or places[-1] > count - 1:
            raise InputError(
                f"{self.file}: its {count} frequencies do not cover the {frame.subcarriers} "
                "subcarriers; set their spacing, or use a narrower frame."
            )
        if (places % 1).any():
            from scipy.interpolate import CubicSpline

            gains = CubicSpline(np.arange(count), gains, axis=1)(places)
        else:
            gains = gains[:, places.astype(int)]
        return ResponseDraw(np.zeros(gains.shape[:2]), gains, np.zeros((0, 0, 0)))

    def _scaled(self, frame: Frame, draw: ChannelDraw) -> Complex:
        """The amplitudes, with the power on the frame's subcarriers that `normalize` asks for."""
        gains = draw.amplitudes.reshape(*draw.delays.shape, -1)
        if draw.response is None:
            ramps = np.array([steering(frame, tuple(own), False) for own in draw.delays.tolist()])
            gram = ramps.conj().swapaxes(1, 2) @ ramps / frame.subcarriers
            power = (gains.conj() * (gram @ gains)).real.sum(axis=1).mean(axis=1)
        else:
            power = (np.abs(gains) ** 2).mean(axis=(1, 2))
        if self.normalize == "none" and power.max() > 1e10:
            raise InputError(f"{self.file} holds gains over 100 dB; scale it, or set normalize.")
        power = {"user": power, "draw": power.mean(keepdims=True)}.get(self.normalize, np.ones(1))
        scale = np.where(power > 0, power, 1) ** -0.5
        return (draw.amplitudes * scale[:, None, None, None]).astype(np.complex64)

    def _open(self, frame: Frame, antennas: int, rng: np.random.Generator) -> ChannelFile:
        file = ChannelFile(self.file, self.variable, self.axes, [self.delays, self.dopplers])
        file.choose(frame.users, antennas, rng)
        return file

    def _snapshots(self, frame: Frame, file: ChannelFile, times: slice) -> ChannelDraw:
        if self.response == "frequency":
            draw = self._frequency(frame, file.gains(times))
        else:
            draw = self._impulse(frame, file, times)
        return replace(draw, amplitudes=self._scaled(frame, draw))

    def paths(
        self, frame: Frame, antennas: int, rng: np.random.Generator, tones: int
    ) -> ChannelDraw:
        """Of a track, the first snapshot."""
        return self._snapshots(frame, self._open(frame, antennas, rng), slice(0, 1))

    def paths_during(
        self, frame: Frame, antennas: int, rng: np.random.Generator, tones: int, later: int | None
    ) -> ChannelDraw:
        if not self.interval:
            return super().paths_during(frame, antennas, rng, tones, later)
        file, step = self._open(frame, antennas, rng), self.interval * frame.sample_rate
        count = file.sizes["time"]
        origin, times = 0.0, slice(0, count)
        if later is not None:
            length = frame.lengths.max() / step
            origin = int(rng.integers(max(0, int(count - length)) + 1)) + later / step
            if origin + length <= count:
                end = min(count, int(origin + length) + 1 + _MARGIN)
                times = slice(max(0, int(origin) - _MARGIN), end)
        draw = self._snapshots(frame, file, times)
        if count == 1:
            return draw
        turns = _doppler_of(draw.amplitudes)
        doppler = doppler_cycles(frame, turns / self.interval)
        return replace(draw, doppler=doppler, track=Track(origin - times.start, 1 / turns))


def _doppler_of(snapshots: Complex) -> float:
    """In cycles a snapshot: where Clarke's spectrum would end for the user that changes most."""
    change = (np.abs(np.diff(snapshots, axis=2)) ** 2).mean(axis=(1, 2, 3))
    power = (np.abs(snapshots) ** 2).mean(axis=(1, 2, 3))
    return max(1e-9, float(np.sqrt(2 * (change / (power + 1e-30)).max()) / (2 * np.pi)))
