"""The clustered delay lines of TR 38.901 7.7.1, as an uplink to one panel."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...base.arrays import Complex, Real
from ...base.schema import Hertz, Number, Seconds, Whole, listed, one_of, quantity
from ...errors import InputError
from ...frame import Frame
from ..channel import ChannelModel, doppler_cycles
from ..clusters import CLUSTERS, RAY_OFFSETS
from ..profiles import PROFILES
from ..propagation import ChannelDraw
from .tapped import TappedDelayLine

_LIGHT = 299_792_458.0
_USUAL_CARRIER = 3.5e9
_OFFSETS = np.concatenate([RAY_OFFSETS, np.negative(RAY_OFFSETS)])


def _degrees(value: Any) -> float:
    return quantity(value, dict.fromkeys(("", "°", "deg", "degrees"), 1.0), "30 (degrees)")


def _speed(value: Any) -> float:
    units = dict.fromkeys(("", "km/h", "kmh", "kph"), 1.0) | {"m/s": 3.6}
    return quantity(value, units, "30 km/h or 8 m/s")


def _element(name: Any) -> str:
    return one_of("isotropic", "38.901")(str(name))


Degrees = Annotated[float, BeforeValidator(_degrees), Field(ge=-360, le=360)]
Angles = Annotated[list[Degrees], BeforeValidator(listed)]
Speeds = Annotated[
    list[Annotated[float, BeforeValidator(_speed), Field(ge=0)]], BeforeValidator(listed)
]


def _phasors(cycles: Real) -> Complex:
    angles = (2 * np.pi * cycles).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]


class ClusteredDelayLine(ChannelModel):
    """Antenna (row * columns + column) * polarizations + slant; rows count upwards."""

    names: ClassVar[tuple[str, ...]] = tuple(CLUSTERS)
    delay_spread: Seconds | None = Field(None, ge=0, le=1e-3)
    whole_samples: bool = False
    rows: Whole = Field(1, ge=1, le=256)
    polarizations: Whole = Field(1, ge=1, le=2)
    spacing: Number = Field(0.5, gt=0, le=100)  # in wavelengths
    row_spacing: Number | None = Field(None, gt=0, le=100)
    element: Annotated[str, BeforeValidator(_element)] = "isotropic"
    sector: Degrees = Field(120, ge=0)
    directions: Angles = []  # noqa: RUF012
    headings: Angles = []  # noqa: RUF012
    slants: Angles = []  # noqa: RUF012
    speed: Speeds = []  # noqa: RUF012
    carrier_frequency: Hertz | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _one_motion(self) -> ClusteredDelayLine:
        if self.speed and self.doppler:
            raise ValueError("speed and doppler both say how fast the users move; keep one")
        return self

    def _each_user(self, frame: Frame, key: str, otherwise: Real) -> Real:
        """[user, 1, 1]."""
        given = getattr(self, key)
        if len(given) not in (0, 1, frame.users):
            raise InputError(
                f"channel: {key} has {len(given)} values for {frame.users} users; give one for "
                "all, or one for each."
            )
        return np.resize(given or otherwise, frame.users)[:, None, None]

    def ray_angles(self, users: int, rng: np.random.Generator) -> Real:
        """[4, user, cluster, ray] in degrees, in the order of Clusters, and coupled at random."""
        table = CLUSTERS[self.model]
        centres = np.array(table[:4])[:, None, :, None]
        shape = 4, users, centres.shape[2], len(_OFFSETS)
        offsets = rng.permuted(np.broadcast_to(_OFFSETS, shape), axis=3)
        if PROFILES[self._profile].line_of_sight:
            offsets[:, :, 0] = 0
        return centres + np.reshape(table.spreads, (4, 1, 1, 1)) * offsets

    @property
    def _profile(self) -> str:
        return self.model.replace("cdl", "tdl")

    def _steering(self, antennas: int, azimuth: Real, zenith: Real) -> Complex:
        """[..., position]: the phase of a plane wave at each position of the panel."""
        columns, rest = divmod(antennas, self.rows * self.polarizations)
        if rest:
            raise InputError(
                f"channel: {antennas} antennas do not fill {self.rows} rows with "
                f"{self.polarizations} polarizations; use a multiple of "
                f"{self.rows * self.polarizations}, or change rows."
            )
        across = self.spacing * np.sin(zenith) * np.sin(azimuth)
        upwards = (self.row_spacing or self.spacing) * np.cos(zenith)
        row = _phasors(across[..., None] * np.arange(columns))
        column = _phasors(upwards[..., None] * np.arange(self.rows))
        return (column[..., None] * row[..., None, :]).reshape(*azimuth.shape, -1)

    def _element_gain(self, azimuth: Real, zenith: Real) -> Real:
        """Table 7.3-1, as a power. Angles are in degrees."""
        if self.element == "isotropic":
            return np.ones_like(azimuth)
        loss = 12 * (((azimuth + 180) % 360 - 180) ** 2 + (zenith - 90) ** 2) / 65**2
        return 10 ** (-np.minimum(loss, 30) / 10)

    def _coupling(
        self, slants: Real, shape: tuple[int, ...], rng: np.random.Generator
    ) -> tuple[Complex, Real]:
        """(7.5-22) and (7.5-29) between the fields: [user, cluster, ray, polarization], and the
        mean of its power, without the last axis."""
        leak = 10 ** (-CLUSTERS[self.model].cross_polarization_db / 20)
        sizes = np.tile([[1, leak], [leak, 1]], (shape[1], 1, 1, 1))
        matrices = sizes * _phasors(rng.random((*shape, 2, 2)))
        own = np.radians([-45, 45] if self.polarizations == 2 else [0])
        received = np.stack([np.cos(own), np.sin(own)], axis=-1)
        sent = np.stack([np.cos(slants), np.sin(slants)], axis=-1)[..., None, :]
        power = ((sizes**2 * sent**2).sum(axis=-1) @ received.T**2).mean(axis=-1)
        coupling = (matrices * sent).sum(axis=-1) @ received.T
        if PROFILES[self._profile].line_of_sight:
            direct = (sent[:, 0, :, 0] * [1, -1]) @ received.T
            # Its rays are one and the same, so they add in amplitude.
            coupling[:, 0] = direct * matrices[:, 0, :1, 0, :1] / np.sqrt(shape[2])
            power[:, 0] = (direct**2).mean(axis=-1)
        return coupling, power

    def paths(
        self, frame: Frame, antennas: int, rng: np.random.Generator, tones: int
    ) -> ChannelDraw:
        users = frame.users
        keys = self.model_dump(include={"delay_spread", "whole_samples"})
        delays, powers = TappedDelayLine(model=self._profile, **keys).profile(frame)
        directions = self._each_user(frame, "directions", self.sector * (rng.random(users) - 0.5))
        headings = self._each_user(frame, "headings", 360 * rng.random(users))
        slants = np.radians(self._each_user(frame, "slants", np.zeros(1)))
        azimuth, zenith, user_azimuth, user_zenith = self.ray_angles(users, rng)
        azimuth = azimuth + directions

        coupling, coupled = self._coupling(slants, azimuth.shape, rng)
        ray_powers = powers[:, None] * self._element_gain(azimuth, zenith)
        ray_powers /= (ray_powers * coupled).sum(axis=(1, 2), keepdims=True)
        gains = (coupling * np.sqrt(ray_powers)[..., None]).astype(np.complex64)
        steering = self._steering(antennas, np.radians(azimuth), np.radians(zenith))
        amplitudes = np.stack([steering * own[..., None] for own in np.moveaxis(gains, 3, 0)], -1)
        amplitudes = amplitudes.reshape(*azimuth.shape, antennas)

        cosines = np.sin(np.radians(user_zenith)) * np.cos(np.radians(user_azimuth - headings))
        speeds, doppler = self._each_user(frame, "speed", np.zeros(1)), None
        if speeds.any():
            carrier = self.carrier_frequency or frame.description.get("carrier_frequency")
            doppler = doppler_cycles(
                frame, speeds.max() / 3.6 / _LIGHT * (carrier or _USUAL_CARRIER)
            )
            cosines *= speeds / speeds.max()
        elif tones == 1 and not self.doppler:
            amplitudes, cosines = amplitudes.sum(axis=2, keepdims=True), cosines[..., :1]
        return ChannelDraw(np.tile(delays, (users, 1)), amplitudes, cosines, doppler=doppler)
