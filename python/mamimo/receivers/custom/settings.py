"""A receiver with the user's own estimator, detector or equalizer. See docs/python.md."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...base.arrays import Complex, Real
from ...base.schema import number, one_of, plain_keys
from ...chain import python_stages
from ...chain.kind import Receiver, Settings
from ...chain.noise import measure_noise
from ...chain.soft_bits import SoftBits
from ...errors import InputError
from ...frame import Frame
from ...frame.pilots import pilot_plan
from ...phy.kernels import Stage
from ...phy.stages import Estimate, Symbols
from ...sim.factors import MAX_STREAMS
from ..linear import stages as linear
from ..linear.detector import METHODS
from ..linear.in_numpy import detector as detector_prototype
from .algorithms import Algorithm
from .borrowed import LENDERS, estimator_of
from .plugins import Plugin, is_plugin

# The demapper lowers an SINR until it fits the symbols' distances from the constellation.
_UNKNOWN_SINR = 1e6


def _own_or(*names: str) -> Callable[[Any], Any]:
    def parse(given: Any) -> Any:
        if is_plugin(given):
            return Plugin.of(given)
        if callable(given) or (isinstance(given, str) and ":" in given):
            return Algorithm.of(given)
        with suppress(ValueError):
            # YAML reads `estimator: true` as a truth value.
            given = "genie" if str(given).lower() == "true" else given
            return one_of(*names)(given)
        raise ValueError(
            "write FILE.py:NAME or FILE.so:NAME" + "".join(f", or {name}" for name in names)
        )

    return parse


def _typed(value: Any) -> Any:
    """Text from a file or a command line, as the number or truth value that it spells."""
    if isinstance(value, list):
        return [_typed(item) for item in value]
    if not isinstance(value, str):
        return value
    with suppress(ValueError):
        return int(value)
    with suppress(ValueError):
        return number(value)
    return {"true": True, "false": False}.get(value.lower(), value)


class CustomSettings(Settings):
    estimator: Annotated[Any, BeforeValidator(_own_or("lmmse", "ls", *LENDERS))] = "lmmse"
    estimator_settings: dict[str, Any] = Field(default_factory=dict)
    detector: Annotated[Any, BeforeValidator(_own_or(*METHODS))] = "lmmse"
    equalizer: Annotated[Any, BeforeValidator(_own_or())] = None
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _gather_options(cls, given: Any) -> Any:
        """`--set` writes them as options.NAME and estimator_settings.NAME."""
        keys = plain_keys(given)
        for group in ("options", "estimator_settings"):
            if not isinstance(own := keys.get(group, {}), Mapping):
                return given
            keys[group] = plain_keys(own)
            for key in [key for key in keys if key.startswith(f"{group}.")]:
                keys[group][key.removeprefix(f"{group}.")] = keys.pop(key)
        return keys | {"options": {name: _typed(value) for name, value in keys["options"].items()}}

    @property
    def needs_truth(self) -> bool:
        return isinstance(self.estimator, str) and self.estimator.startswith("genie")

    @model_validator(mode="after")
    def _consistent(self) -> CustomSettings:
        parts = self.estimator, self.detector, self.equalizer
        own = [part for part in parts if isinstance(part, (Algorithm, Plugin))]
        if not own:
            raise ValueError(
                "set estimator, detector or equalizer to your own FILE.py:NAME or FILE.so:NAME"
            )
        if self.equalizer and self.model_fields_set & {"estimator", "detector"}:
            raise ValueError("an equalizer does all the work; leave estimator and detector out")
        if self.estimator_settings and (self.equalizer or not isinstance(self.estimator, str)):
            raise ValueError("estimator_settings belong to our estimators; yours takes options")
        taken = {name.lower() for part in own for name in part.options_among(self.options)}
        for name in self.options.keys() - taken:
            raise ValueError(f"{own[0].name} has no parameter {name}; remove that option")
        return self


def _pair(result: Any) -> tuple[Any, Any]:
    return result if isinstance(result, tuple) and len(result) == 2 else (result, None)


def _array(given: Any, own: Algorithm) -> Complex | None:
    """Of a number, or of anything with __array__, such as a tensor."""
    if not (hasattr(given, "__array__") or isinstance(given, (float, int))):
        return None
    try:
        return np.asarray(given)
    except Exception as error:  # each library raises its own kind
        cause = " ".join(str(error).split())
        raise InputError(f"NumPy cannot read what {own.name} returned: {cause}") from None


def _numbers(given: Any, own: Algorithm, what: str, *shapes: tuple[int, ...]) -> Complex:
    array = _array(given, own)
    if array is None or array.dtype.kind not in "iufc" or array.shape not in shapes:
        got = type(given).__name__ if array is None else f"{array.dtype} of shape {array.shape}"
        raise InputError(f"{own.name} returned {got}; return {what}, of shape {shapes[0]}.")
    return array


def _as_terms(channel: Complex, most: int, own: Algorithm) -> tuple[Complex, Real]:
    """channel: [symbol, subcarrier, antenna, user]. Returns an Estimate's terms and weights."""
    over_time = channel.transpose(3, 0, 1, 2).reshape(channel.shape[3], len(channel), -1)
    precise = over_time.astype(complex)
    powers, weights = np.linalg.eigh(precise @ precise.conj().swapaxes(1, 2))
    count = max(1, (powers > 1e-8 * powers[:, -1:]).sum(axis=1).max())
    if count > most:
        raise InputError(
            f"{own.name} returned a channel with {count} independent values over the symbols, and "
            f"a detector takes {most}; smooth it over time, or write an equalizer."
        )
    weights = weights[:, :, -count:] * np.sqrt(len(channel))
    terms = weights.conj().swapaxes(1, 2) @ precise / len(channel)
    return terms.swapaxes(0, 1).reshape(count, -1, *channel.shape[1:3]), weights


def _estimator(whole: Frame, antennas: int, settings: CustomSettings) -> Stage:
    own = settings.estimator
    work = own.start(settings.options, "frame", "grid", "slot")
    most = min(whole.symbols, MAX_STREAMS // (whole.most_layers or whole.users))

    def estimate(frame: Frame, grid: Complex, slot: int) -> Estimate:
        shape = frame.subcarriers, antennas, frame.users
        channel, noise = _pair(work(frame, grid.copy(), slot))
        what = "the channel [subcarrier, antenna, user], or one for each symbol"
        channel = _numbers(channel, own, what, shape, (frame.symbols, *shape))
        if noise is None:
            # Frames without clear pilots are refused only here: they are fine if the noise is
            # given.
            pilot_plan(frame)
            noise = measure_noise(frame, grid, slot).powers[0]
        noise = float(_numbers(noise, own, "the noise power", ()).real)
        if not (np.isfinite(channel).all() and 0 <= noise < np.inf):
            raise InputError(f"{own.name} returned NaN, infinity or a negative noise power.")
        if channel.ndim == 4:
            terms, weights = _as_terms(channel, most, own)
        else:
            terms, weights = (
                channel.transpose(2, 0, 1)[None],
                np.ones((frame.users, frame.symbols, 1)),
            )
        # Float32 cannot follow a level more than 60 dB under the signal.
        noise = max(noise, 1e-6 * float(np.mean(np.abs(channel) ** 2)), 1e-30)
        return Estimate(terms, weights, np.zeros(weights.shape[:2]), noise, np.ones(antennas))

    return python_stages.estimator(whole, estimate, most)


def _symbols(frame: Frame, own: Algorithm, result: Any) -> Symbols | SoftBits:
    values, sinr = _pair(result)
    shape, array = frame.pilots.shape, _array(values, own)
    if sinr is None and array is not None and array.ndim == 4 and array.dtype.kind != "c":
        bits = [transport.bits_per_symbol for transport in frame.transports]
        shapes = [(*shape, width) for width in range(max(bits), 9)]
        llrs = _numbers(array, own, "the LLRs [user, symbol, subcarrier, bit]", *shapes)
        return SoftBits(np.where(frame.is_data[..., None], llrs, 0.0), bits)
    values = _numbers(values, own, "the symbols [user, symbol, subcarrier]", shape)
    if sinr is None:
        return Symbols(values, np.array(_UNKNOWN_SINR))
    spreads = [(u, t, k) for u in (shape[0], 1) for t in (shape[1], 1) for k in (shape[2], 1)]
    return Symbols(values, _numbers(sinr, own, "the linear SINR", *spreads, ()).real)


def _detector(whole: Frame, settings: CustomSettings) -> Stage:
    work = settings.detector.start(settings.options, "frame", "grid", "channel", "noise")

    def detect(frame: Frame, grid: Complex, estimate: Estimate) -> Symbols | SoftBits:
        noise = estimate.noise + float(estimate.error.sum(axis=0).mean())
        return _symbols(frame, settings.detector, work(frame, grid, estimate.channel, noise))

    return python_stages.detector(whole, detect)


def build(
    find: Callable[[str, Mapping[str, Any]], Receiver],
    frame: Frame,
    antennas: int,
    settings: CustomSettings,
    truth: Any = None,
) -> list[Stage]:
    """`find` gives another receiver by its name and settings."""
    if isinstance(settings.equalizer, Plugin):
        return [settings.equalizer.stage("equalizer", frame, antennas, settings.options)]
    if own := settings.equalizer:
        work = own.start(settings.options, "frame", "grid", "slot")
        return [python_stages.equalizer(frame, lambda *at: _symbols(at[0], own, work(*at)))]
    if isinstance(settings.estimator, Plugin):
        first = settings.estimator.stage("estimator", frame, antennas, settings.options)
    elif isinstance(settings.estimator, Algorithm):
        first = _estimator(frame, antennas, settings)
    else:
        name, keys = settings.estimator, settings.estimator_settings
        if name not in LENDERS:
            name, keys = "lmmse", keys | {"estimator": name}
        # The grid that reaches an estimator is free of interference already.
        keys = {"prototype": settings.prototype} | keys | {"reject_interference": False}
        first = estimator_of(find(name, keys), frame, antennas, truth)
    if isinstance(settings.detector, Plugin):
        return [first, settings.detector.stage("detector", frame, antennas, settings.options)]
    if isinstance(settings.detector, Algorithm):
        return [first, _detector(frame, settings)]
    return [first, linear.detector(frame, antennas, settings.detector)]


def in_numpy(frame: Frame, stages: list[Stage], settings: CustomSettings, *_: Any) -> list[Stage]:
    if settings.equalizer or not isinstance(settings.detector, str):
        return stages
    return [stages[0], detector_prototype(frame, settings.detector)]
