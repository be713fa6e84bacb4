"""Channels from the user's own file of measured or ray-traced responses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...base.arrayfiles import StoredArray, stamp_of
from ...base.arrays import Complex, Real
from ...base.schema import Hertz, listed, one_of, squeeze
from ...errors import InputError
from ...frame import Frame
from ..channel import ChannelModel
from ..factors import steering
from ..propagation import ChannelDraw

AXES = ("draw", "user", "antenna", "point")
MAX_POINTS = 16384
_MOST_MISFIT = 0.05  # of a frequency response's power


def _axis(name: Any) -> str:
    plain = squeeze(name).removesuffix("s")
    is_point = plain in ("tap", "path", "delay", "subcarrier", "frequency", "frequencie")
    return "point" if is_point else one_of(*AXES)(plain)


@lru_cache(maxsize=4)
def _fit(frame: Frame) -> tuple[Real, Complex, Complex]:
    """Paths half a sample apart: their delays, their response, and its inverse."""
    delays = np.arange(2 * max(frame.cyclic_prefix.min(), frame.fft_size // 8) + 1) / 2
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
        gains = backward @ self.response
        misfit = np.linalg.norm(forward @ gains - self.response) ** 2
        if misfit > _MOST_MISFIT * np.linalg.norm(self.response) ** 2:
            raise InputError(
                f"channel: the frequency response has paths outside 0 to {delays[-1]:g} samples, "
                "so it cannot filter samples; remove its common delay, check `centred`, or use "
                "it in a study of an OFDM frame."
            )
        shape = gains.shape[:2]
        return ChannelDraw(np.broadcast_to(delays, shape), gains[:, :, None], np.zeros((*shape, 1)))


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
    axes: Annotated[list[Annotated[str, BeforeValidator(_axis)]], BeforeValidator(listed)] = []  # noqa: RUF012
    sample_rate: Hertz | None = Field(None, gt=0)
    delays: str | None = None
    spacing: Hertz | None = Field(None, gt=0)
    centred: bool = True
    normalize: Annotated[str, BeforeValidator(one_of("user", "draw", "none"))] = "user"

    @model_validator(mode="after")
    def _consistent(self) -> FromFile:
        if self.doppler:
            raise ValueError("a channel from a file is still; leave doppler out")
        if self.axes and (len(set(self.axes)) < len(self.axes) or "antenna" not in self.axes):
            raise ValueError("axes must name antenna, and each of draw, user and tap at most once")
        if self.response == "impulse" and (self.spacing or not self.centred):
            raise ValueError("spacing and centred belong to frequency responses; leave them out")
        if self.response == "frequency" and (self.sample_rate or self.delays):
            raise ValueError("sample_rate and delays belong to impulse responses; leave them out")
        if self.sample_rate and self.delays:
            raise ValueError("sample_rate and delays both place the taps; keep one")
        return self

    def fingerprint(self) -> str:
        return f"{self!r} {stamp_of(Path(self.file))}"

    def _sizes(self, stored: StoredArray) -> dict[str, int]:
        """By axis, in the file's order."""
        shape = stored.shape
        names = self.axes or list(AXES[-max(3, len(shape)) :])
        # MATLAB drops trailing axes of length 1.
        if len(shape) > len(names) or (len(shape) < len(names) and not stored.is_matlab):
            raise InputError(
                f"{self.file} has the shape {shape}; store [draw, user, antenna, tap] or "
                "[user, antenna, tap], or name each of its axes in `axes`."
            )
        return dict(zip(names, [*shape, 1, 1, 1, 1], strict=False))

    def _read(self, stored: StoredArray, sizes: dict[str, int], at: dict[str, slice]) -> Complex:
        """[user, point, antenna], for one draw."""
        index = tuple(at.get(name, slice(None)) for name in sizes)[: len(stored.shape)]
        names = [*sizes, *(name for name in AXES if name not in sizes)]
        part = stored.read(index)
        part = part.reshape(part.shape + (1,) * (len(AXES) - part.ndim))
        part = part.transpose([names.index(n) for n in ("draw", "user", "point", "antenna")])[0]
        if not np.isfinite(part).all():
            raise InputError(
                f"{self.file}: draw {at['draw'].start} holds NaN or infinity; replace them by 0."
            )
        return part

    def _choose(
        self, sizes: dict[str, int], users: int, antennas: int, rng: np.random.Generator
    ) -> list[dict[str, slice]]:
        """The parts of the file that make one draw."""
        have = dict.fromkeys(AXES, 1) | sizes
        # A set of single positions gives each user a draw of its own.
        pool = "user" if "user" in sizes else "draw"
        if have[pool] < users or have["antenna"] < antennas or 0 in have.values():
            held = ", ".join(f"{size} {name}s" for name, size in sizes.items())
            raise InputError(
                f"{self.file} holds {held}, too few for {users} users and {antennas} antennas; "
                "use fewer, or correct `axes`."
            )
        if have["point"] > MAX_POINTS:
            raise InputError(f"{self.file} has over {MAX_POINTS} points in a response; cut it.")
        draw = int(rng.integers(have["draw"]))
        common = {"draw": slice(draw, draw + 1), "antenna": slice(antennas)}
        if pool == "user" and have[pool] == users:
            return [common]
        return [common | {pool: slice(n, n + 1)} for n in rng.choice(have[pool], users, False)]

    def _path_delays(self, sizes: dict[str, int], parts: list[dict[str, slice]]) -> Real:
        """[user or 1, path], in seconds."""
        stored = StoredArray(Path(self.file), self.delays)
        wanted = {name: size for name, size in sizes.items() if name != "antenna"}
        if np.prod(stored.shape) == sizes.get("point", 1):
            return stored.read().real.reshape(1, -1)
        if stored.shape + (1,) * (len(wanted) - len(stored.shape)) != tuple(wanted.values()):
            raise InputError(
                f"{self.file}: {self.delays} has the shape {stored.shape}; give one delay for each "
                f"path, or the shape {tuple(wanted.values())}."
            )
        return np.concatenate([self._read(stored, wanted, at).real[..., 0] for at in parts])

    def _impulse(self, frame: Frame, gains: Complex, seconds: Real | None) -> ChannelDraw:
        step = frame.sample_rate / (self.sample_rate or frame.sample_rate)
        delays = (
            np.arange(gains.shape[1]) * step if seconds is None else seconds * frame.sample_rate
        )
        # Ray tracers pad with paths of no gain, at any delay.
        present = gains.any(axis=2)
        kept = present.any(axis=0) | (np.arange(gains.shape[1]) == 0)
        delays = np.where(present, delays, 0)[:, kept].astype(float).round(6)
        if not 0 <= delays.min() <= delays.max() <= frame.lengths.min():
            raise InputError(
                f"{self.file}: its paths lie {delays.min():g} to {delays.max():g} samples late, "
                "outside a frame; check sample_rate, or give the delays in seconds."
            )
        return ChannelDraw(delays, gains[:, kept, None], np.zeros((*delays.shape, 1)))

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
        return ResponseDraw(np.zeros(gains.shape[:2]), gains[:, :, None], np.zeros((0, 0, 0)))

    def _scaled(self, frame: Frame, draw: ChannelDraw) -> Complex:
        """The amplitudes, with the power on the frame's subcarriers that `normalize` asks for."""
        response = draw.response
        if response is None:
            ramps = np.array([steering(frame, tuple(own), False) for own in draw.delays.tolist()])
            gram = ramps.conj().swapaxes(1, 2) @ ramps / frame.subcarriers
            gains = draw.amplitudes[:, :, 0]
            power = (gains.conj() * (gram @ gains)).real.sum(axis=1).mean(axis=1)
        else:
            power = (np.abs(response) ** 2).mean(axis=(1, 2))
        if self.normalize == "none" and power.max() > 1e10:
            raise InputError(f"{self.file} holds gains over 100 dB; scale it, or set normalize.")
        power = {"user": power, "draw": power.mean(keepdims=True)}.get(self.normalize, np.ones(1))
        scale = np.where(power > 0, power, 1) ** -0.5
        return (draw.amplitudes * scale[:, None, None, None]).astype(np.complex64)

    def paths(
        self, frame: Frame, antennas: int, rng: np.random.Generator, tones: int
    ) -> ChannelDraw:
        stored = StoredArray(Path(self.file), self.variable, self.delays)
        sizes = self._sizes(stored)
        parts = self._choose(sizes, frame.users, antennas, rng)
        gains = np.concatenate([self._read(stored, sizes, at) for at in parts]).astype(complex)
        if self.response == "frequency":
            draw = self._frequency(frame, gains)
        else:
            seconds = self._path_delays(sizes, parts) if self.delays else None
            draw = self._impulse(frame, gains, seconds)
        return type(draw)(draw.delays, self._scaled(frame, draw), draw.cosines)
