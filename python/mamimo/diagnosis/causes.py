"""Says why a capture gave no lock or few blocks, by trying the likely causes on a few frames."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..base.wording import frequency_text, joined
from ..blocks.front_end import bandwidth_of
from ..errors import InputError
from ..frame import Frame
from ..frame.ofdm import MODULATIONS
from ..sync.spectrum import Symbols, occupied_band, power_spectrum, symbols_in
from .dmrs_search import CELLS, identities
from .setup import Setup
from .trial import Excerpt, Tally, Trial
from .users import user_causes

Changes = Mapping[str, Any]
_DMRS_VALUES = {
    "cdm_groups_without_data": (1, 2, 3),
    "additional_position": (0, 1, 2, 3),
    "length": (1, 2),
    "type_a_position": (2, 3),
    "type": (1, 2),
}


def _value(frame: Frame, key: str) -> Any:
    found: Any = frame.description
    for part in key.split("."):
        found = found.get(part)
    return "frame" if key == "phase" and not found else found


def _suspects(frame: Frame) -> Iterator[Changes]:
    """The keys that all users share, for when the pilots are found but the data is not."""
    values: dict[str, Any] = {"modulation": MODULATIONS}
    if frame.waveform == "nr-pusch":
        values = {f"dmrs.{key}": choices for key, choices in _DMRS_VALUES.items()}
    elif frame.waveform == "fbmc":
        values = {"phase": ("frame", "pulse"), **values, "overlap": (2, 3, 4)}
    for key, choices in values.items():
        yield from ({key: value} for value in choices if value != _value(frame, key))


class _Looks:
    """What the samples show of themselves, against what the description says."""

    def __init__(self, excerpt: Excerpt, setup: Setup) -> None:
        self.frame, self.rate, self.setup = setup.frame, setup.tuning.input_rate, setup
        upright = sorted(set(range(excerpt.antennas)) - setup.tuning.swapped) or [0]
        samples = excerpt.samples[:, upright[:: -(-len(upright) // 16)]]
        self.symbols: Symbols | None = symbols_in(samples)
        size = int(np.clip(4 * self.frame.fft_size * setup.step, 256, 1 << 15))
        self.band = occupied_band(power_spectrum(samples, size)) if len(samples) >= size else None
        self.excerpt = excerpt

    @property
    def body_differs(self) -> bool:
        expected = self.frame.fft_size * self.setup.step
        return bool(self.symbols and abs(self.symbols.body - expected) > 0.6 + 0.002 * expected)

    def suspects(self) -> Iterator[Changes]:
        frame, is_nr = self.frame, self.frame.waveform == "nr-pusch"
        if self.symbols and self.body_differs:
            if is_nr:
                spacing = 15e3 * 2.0 ** round(np.log2(self.rate / self.symbols.body / 15e3))
                yield {"subcarrier_spacing": int(spacing)}
            else:
                yield {"fft_size": round(self.symbols.body / self.setup.step)}
            return
        if self.symbols and frame.waveform == "ofdm":
            yield {"cyclic_prefix": round(self.symbols.period / self.setup.step) - frame.fft_size}
        if self.band:
            key, unit = ("resource_blocks", 12) if is_nr else ("subcarriers", 1)
            count = self.band.width * self.rate / frame.subcarrier_spacing / unit
            if abs(count - _value(frame, key)) > (0.4 if is_nr else 1.5):
                nearest = sorted(
                    range(round(count) - 2, round(count) + 3), key=lambda n: abs(n - count)
                )
                yield from ({key: n} for n in nearest[: 3 if is_nr else 5])
        if is_nr:
            yield from self._identities()

    def _identities(self) -> Iterator[Changes]:
        dmrs = self.frame.description["dmrs"]
        for found in identities(self.frame, self.excerpt.tuned(self.setup)):
            own = "scrambling_id" in dmrs or found.scrambling_id >= CELLS
            changes = {
                "dmrs.scrambling_id" if own else "cell_id": found.scrambling_id,
                "dmrs.n_scid": found.n_scid,
                "dmrs.type": found.type,
            }
            # Symbol 3 may also be the second of a double DMRS.
            yield changes
            if found.type_a_position != dmrs["type_a_position"]:
                yield changes | {"dmrs.type_a_position": found.type_a_position}

    def mismatch(self) -> str | None:
        """Where no single key mends it."""
        frame, step = self.frame, self.setup.step
        is_nr, period = frame.waveform == "nr-pusch", frame.lengths.mean() / frame.symbols * step
        if self.symbols and frame.waveform != "fbmc":
            body, seen = self.symbols
            if self.body_differs:
                rate = frame.fft_size * self.rate / body
                key = "subcarrier_spacing" if is_nr else f"fft_size, or add sample_rate: {rate:.4g}"
                return (
                    f"the symbols are {body:.1f} samples long without their prefix, where "
                    f"{frame.name} means {frame.fft_size * step:.1f}; check the capture's rate and "
                    f"{key}."
                )
            if abs(seen - period) > 7e-4 * period:
                key = "5G's normal pattern" if is_nr else "cyclic_prefix"
                return (
                    f"the signal has another prefix pattern: its cyclic prefixes average "
                    f"{seen - frame.fft_size * step:.1f} samples, where {key} gives "
                    f"{period - frame.fft_size * step:.1f}; describe equal prefixes with waveform: "
                    "ofdm and cyclic_prefix."
                )
        return None

    def without_lock(self) -> str:
        frame, is_nr = self.frame, self.frame.waveform == "nr-pusch"
        width = self.band.width * self.rate if self.band else 0
        if (
            self.band
            and not 0.85 < width / bandwidth_of(frame) < 1.15
            and self.band.over_floor_db > 3
        ):
            centre = frequency_text(self.band.centre * self.rate, 4, "+")
            return (
                f"the strongest signal is {frequency_text(width, 3)} wide, at {centre} from the "
                f"centre, where {frame.name} means {frequency_text(bandwidth_of(frame), 3)}; check "
                f"{'resource_blocks' if is_nr else 'subcarriers'}, the rate and the frequency."
            )
        if self.symbols:
            keys = "cell_id, dmrs.scrambling_id" if is_nr else "pilots, symbols"
            return (
                f"the symbols have the length that {frame.name} means, but not its pilots; check "
                f"{keys} and the frequency."
            )
        if self.band:
            keys = "pilots, symbols, fft_size" if frame.waveform == "fbmc" else "waveform"
            return f"there is a signal, but none with such symbols; check {keys} and the rate."
        return (
            "the samples look like noise; check that the users transmit, the frequency and the "
            "gain, and for a raw file --format and --antennas."
        )


def _mended(trial: Trial, suspects: Iterator[Changes]) -> str | None:
    """Names the first change with which blocks pass, or else one that gains a lock."""
    frame, locks = trial.frame, None
    for suspect in suspects:
        changes = {k: v for k, v in suspect.items() if v != _value(frame, k)}
        setup = trial.setup.described(changes) if changes else None
        if setup is None:
            continue
        with suppress(InputError):
            other = Trial(trial.excerpt, setup)
            text = joined([f"{key}: {value}" for key, value in changes.items()])
            was = joined([str(_value(frame, key)) for key in changes])
            if other.works and other.shares.mean() > trial.shares.mean() + 0.2:
                return f"with {text}, not {was}, the frames decode; correct {frame.name}."
            if other.sightings and not trial.sightings:
                locks = (
                    locks or f"with {text}, not {was}, the frames are found; check {frame.name}."
                )
    return locks


def explain(excerpt: Excerpt, setup: Setup, tallies: list[Tally]) -> list[str]:
    """`tallies` are each user's blocks in the whole run."""
    try:
        trial = Trial(excerpt.searching(), setup)
    except InputError:
        return user_causes(Trial(excerpt, setup), tallies) if not excerpt.search else []
    if not excerpt.search and trial.works and not any(tally.passed for tally in tallies):
        one = trial.sightings[0]
        offset = frequency_text(one.frequency * setup.frame.sample_rate, 3, "+")
        start = max(0, round(one.start * setup.step))
        return [
            f"a search finds frames that decode, from sample {start} "
            f"on slot {one.slot} at an offset of {offset}; pass --sync."
        ]
    if trial.works or any(tally.passed for tally in tallies):
        return user_causes(trial, tallies)
    if trial.sightings and (cause := _mended(trial, _suspects(setup.frame))):
        return [cause]
    looks = _Looks(excerpt, setup)
    if not trial.sightings or trial.sinr_db < 3 or looks.mismatch():
        if cause := _mended(trial, looks.suspects()):
            return [cause]
        if not trial.sightings and (cause := _mended(trial, _suspects(setup.frame))):
            return [cause]
    if cause := looks.mismatch():
        return [cause]
    return user_causes(trial, tallies) if trial.sightings else [looks.without_lock()]
