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
from ..frame.ofdm import MODULATIONS, OFDM_MODULATIONS
from ..sync.spectrum import Symbols, occupied_band, power_spectrum, symbols_in
from .dmrs_search import CELLS, identities
from .health import NO_SIGNAL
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
    values: dict[str, Any] = {"modulation": OFDM_MODULATIONS}
    if frame.waveform == "nr-pusch":
        values = {f"dmrs.{key}": choices for key, choices in _DMRS_VALUES.items()}
    elif frame.waveform == "fbmc":
        values = {"phase": ("frame", "pulse"), "modulation": MODULATIONS, "overlap": (2, 3, 4)}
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

    @property
    def period_differs(self) -> bool:
        expected = self.frame.lengths.mean() / self.frame.symbols * self.setup.step
        return bool(self.symbols and abs(self.symbols.period - expected) > 7e-4 * expected)

    def mismatch(self) -> str | None:
        """Symbols of other lengths, where no single key mends it."""
        frame, step = self.frame, self.setup.step
        if not self.symbols or frame.waveform == "fbmc":
            return None
        (body, seen), size = self.symbols, frame.fft_size * step
        if self.body_differs:
            return (
                f"the cause is not known: the samples repeat after {body:.1f}, as OFDM symbols of "
                f"that length do, where {frame.name} means {size:.1f}. {self._tried()}"
            )
        if not self.period_differs:
            return None
        prefixes = (
            f"average {seen - size:.1f} samples, where {frame.name} means "
            f"{frame.lengths.mean() / frame.symbols * step - size:.1f}"
        )
        # A rate that is off would move the body as well, and headers or pauses only the period.
        if (
            frame.waveform == "nr-pusch"
            and abs(seen - round(seen)) < 0.03
            and seen - size > size / 10
        ):
            return (
                f"the signal has another prefix pattern: its cyclic prefixes {prefixes}; describe "
                "them with waveform: ofdm and cyclic_prefix."
            )
        return f"the cause is not known: the gaps between the symbols {prefixes}. {self._tried()}"

    def _tried(self) -> str:
        keys = "cell_id, the dmrs keys" if self.frame.waveform == "nr-pusch" else "the modulation"
        tried = joined(["the rate", "the centre", keys, "the band's width"])
        return f"Other values of {tried} did not help, where the samples suggested any."

    def without_lock(self) -> str:
        frame = self.frame
        if not (self.band or self.symbols):
            return (
                f"{NO_SIGNAL}: the samples look like noise, with no edges in their spectrum "
                "and no cyclic prefix."
            )
        seen = []
        if self.band and self.band.over_floor_db > 3:
            width, centre = self.band.width * self.rate, self.band.centre * self.rate
            seen.append(
                f"the strongest signal is {frequency_text(width, 3)} wide, at "
                f"{frequency_text(centre, 4, '+')} from the centre, where {frame.name} means "
                f"{frequency_text(bandwidth_of(frame), 3)}"
            )
        if self.symbols:
            seen.append("its symbols have the described length, but the pilots were not found")
        else:
            seen.append("neither a cyclic prefix nor the pilots were found")
        return f"the cause is not known: {'; '.join(seen)}. {self._tried()}"


def _mended(trial: Trial, suspects: Iterator[Changes]) -> str | None:
    """Names the first change with which blocks pass, or else one that gains a lock. The code can
    mend a DMRS that is nearly right, so of those settings the one with the best SINR is named."""
    frame, locks = trial.frame, None
    works: list[tuple[float, str]] = []
    for suspect in suspects:
        if works and not all(key.startswith("dmrs.") for key in suspect):
            break
        changes = {k: v for k, v in suspect.items() if v != _value(frame, k)}
        setup = trial.setup.described(changes) if changes else None
        if setup is None:
            continue
        with suppress(InputError):
            other = Trial(trial.excerpt, setup)
            text = joined([f"{key}: {value}" for key, value in changes.items()])
            was = joined([str(_value(frame, key)) for key in changes])
            if other.works and other.shares.mean() > trial.shares.mean() + 0.2:
                advice = f"with {text}, not {was}, the frames decode; correct {frame.name}."
                works.append((other.sinr_db, advice))
            if other.sightings and not trial.sightings:
                locks = (
                    locks or f"with {text}, not {was}, the frames are found; check {frame.name}."
                )
    return max(works)[1] if works else locks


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
        # The feedback can pass a few blocks in spite of a wrong key.
        few = 4 * sum(tally.passed for tally in tallies) < sum(tally.blocks for tally in tallies)
        cause = few and trial.sightings and _mended(trial, _suspects(setup.frame))
        return [cause] if cause else user_causes(trial, tallies)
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
