"""Chooses how to receive a capture. No repair is made or named unless a trial bears it out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..base.arrays import Complex
from ..base.wording import counted, frequency_text, joined, subject
from ..blocks.front_end import bandwidth_of
from ..sync.alignment import Alignment, alignment_of, sound
from ..sync.front_end import MAX_LAG
from ..sync.spectrum import occupied_band, power_spectrum, tones_in
from . import symbol_phase
from .radio_faults import skews_in, unskewed
from .setup import Finding, Setup
from .tones import foreign_tones
from .trial import Excerpt, Trial

_MOST_GROUPS = 8  # that a warning lists


def _groups(values: np.ndarray) -> list[tuple[float, list[int]]]:
    found = [(v, np.flatnonzero(values == v).tolist()) for v in np.unique(values[values != 0])]
    return sorted(found, key=lambda group: group[1])


def _listed(parts: list[str]) -> str:
    more = len(parts) - _MOST_GROUPS
    return joined(parts[:_MOST_GROUPS] + [f"{counted(more, 'more group')} likewise"] * (more > 0))


def array_findings(found: Alignment, rate: float) -> list[Finding]:
    findings = []
    if found.swapped.any():
        who = subject("antenna", np.flatnonzero(found.swapped), "has", "have")
        text = f"{who} I and Q swapped, which mirrors the spectrum"
        fix = "check the cables, the mixer's sideband and the file's layout"
        findings.append(Finding(text, "That is undone", fix))
    if found.lags.any():
        parts = [
            f"{subject('antenna', group, 'lags', 'lag')} by {counted(int(lag), 'sample')}"
            for lag, group in _groups(found.lags - found.lags.min())
        ]
        fix = "start all radios on one PPS edge or trigger"
        findings.append(Finding(_listed(parts), "They are brought into step", fix))
    if found.frequencies.any():
        parts = [
            f"{subject('antenna', group, 'is', 'are')} {frequency_text(offset * rate, 4, '+')}"
            for offset, group in _groups(found.frequencies)
        ]
        text = f"{_listed(parts)} from the others, as on a separate oscillator"
        findings.append(Finding(text, "That is undone", "give all radios one reference clock"))
    return findings


def _aligned(setup: Setup, found: Alignment) -> Setup:
    rate = setup.tuning.input_rate
    return setup.tuned(
        swapped=frozenset(np.flatnonzero(found.swapped).tolist()),
        lags={m: int(lag) for m, lag in enumerate(found.lags.clip(-MAX_LAG, MAX_LAG)) if lag},
        oscillators={m: float(f * rate) for m, f in enumerate(found.frequencies) if f},
    ).noting(*array_findings(found, rate))


def _anchored(found: Alignment, search: bool) -> list[Alignment]:
    """With known timing, any one group of antennas may be the one that is on time and on tune."""
    if search:
        return [replace(found, lags=found.lags - found.lags.min())]
    firsts = np.unique(np.c_[found.lags, found.frequencies], axis=0, return_index=True)[1]
    return [found.against(m) for m in firsts[:4]]


def _zone(setup: Setup) -> float:
    """The delays that a channel may have, in the capture's samples."""
    return (setup.frame.cyclic_prefix.min() or setup.frame.fft_size / 4) * setup.step


def _alignment(samples: Complex, tolerance: int, thorough: bool) -> Alignment:
    """A skew between I and Q mirrors part of the spectrum too, and can pass for a swap."""
    found = alignment_of(samples, tolerance, thorough)
    if not found.swapped.any():
        return found
    skews = skews_in(samples, np.flatnonzero(found.swapped))
    # A real swap can pass for a skew in turn, so only the other antennas' skew counts.
    if not (usual := np.median(skews[~found.swapped])):
        return found
    other = alignment_of(
        unskewed(samples, np.where(found.swapped, usual, skews)), tolerance, thorough
    )
    return found if other.swapped.any() else other


class _Search:
    def __init__(self, excerpt: Excerpt, frequency: float | None) -> None:
        self.excerpt, self.frequency = excerpt, frequency

    def attempt(self, setup: Setup) -> Trial:
        """The trial of a setup, with the symbol phase that suits it."""
        best = Trial(self.excerpt, setup)
        if setup.frame.waveform == "nr-pusch" and best.sightings and not best.is_flawless:
            for other in symbol_phase.by_metadata(setup, self.frequency):
                trial = Trial(self.excerpt, other)
                if trial.works and trial.beats(best, 1):
                    best = trial
        return best

    def repaired(self, plain: Trial, setup: Setup, found: Alignment) -> Trial:
        """The best of `plain`, which is the trial of `setup`, and the repairs that `found` asks."""
        within = np.where(np.abs(found.lags) > _zone(setup), found.lags, 0)
        sure = replace(found, lags=within, frequencies=np.zeros(len(within)))
        # What a channel or fading could pass for has to earn a decibel.
        steps = [(sure, -0.2)] * (not sure.is_sound)
        steps += [(found, 1.0)] * bool(found.frequencies.any() or (found.lags != within).any())
        best = plain
        for mirrored in (False, True):
            for step, gain in steps or [(found, 1.0)] * mirrored:
                for own in _anchored(step.mirrored() if mirrored else step, self.excerpt.search):
                    trial = self.attempt(_aligned(setup, own))
                    proven = trial.works or (not best.works and trial.sinr_db > best.sinr_db + 6)
                    wanted = max(gain, 0.2) if best is not plain or mirrored else gain
                    if proven and trial.beats(best, wanted):
                        best = trial
            # 5G's DMRS does not look like its own mirror image, so a lock rules that out.
            locked = self.excerpt.search and best.sightings and setup.frame.waveform == "nr-pusch"
            if (best.works or locked) and not found.swapped.any():
                break
        return best

    def recentred(self, setup: Setup, found: Alignment) -> Iterator[Setup]:
        """At the centre of the band that the spectrum shows, if that is as wide as the signal."""
        rate, frame, samples = setup.tuning.input_rate, setup.frame, self.excerpt.samples
        size = int(np.clip(4 * frame.fft_size * setup.step, 256, 1 << 15))
        band = occupied_band(power_spectrum(samples[:, ~found.swapped], size))
        if not band or not 0.85 < band.width * rate / bandwidth_of(frame) < 1.15:
            return
        # An even number of subcarriers has one more below the centre than above.
        lopsided = frame.subcarrier_spacing / 2 * (frame.subcarriers % 2 == 0)
        for sign in (1, -1):
            offset = float(round(sign * band.centre * rate + lopsided))
            moved = abs(offset - setup.tuning.offset) > frame.subcarrier_spacing / 2
            if moved and setup.has_room(offset):
                what = f"the signal lies about {frequency_text(offset, 4, '+')} from the centre"
                fix = f"pass --offset {offset:.0f}, or correct the capture's frequency"
                yield setup.tuned(offset=offset).noting(Finding(what, "It is retuned", fix))


def best_trial(excerpt: Excerpt, setups: list[Setup], frequency: float | None) -> Trial:
    """`setups` are the readings of the metadata, and `frequency` is the capture's centre."""
    search = _Search(excerpt, frequency)
    plain = search.attempt(setups[0])
    found = _alignment(excerpt.samples, max(2, int(_zone(setups[0]) / 3)), not plain.is_flawless)
    best = search.repaired(plain, setups[0], found)

    def others() -> Iterator[Setup]:
        yield from setups[1:]
        for setup in (
            {id(setup.frame): setup for setup in setups}.values() if excerpt.search else ()
        ):
            yield from search.recentred(setup, found)

    for setup in others() if best.shares.mean() <= 0.5 else ():
        trial = search.repaired(search.attempt(setup), setup, found)
        if trial.beats(best, 6) and (trial.works or trial.sinr_db > 0 or not best.sightings):
            best = trial
        if best.shares.mean() > 0.5:
            break
    fixed_nr = best.frame.waveform == "nr-pusch" and best.frame.transports
    if fixed_nr and best.sightings and best.shares.mean() < 0.5:
        for setup in symbol_phase.by_search(best, frequency):
            trial = Trial(excerpt, setup)
            if trial.works and trial.beats(best, 3):
                best = trial
    return best


def tone_warnings(excerpt: Excerpt, setup: Setup) -> list[str]:
    """Of the tones within the signal's band. One at the centre is named as a DC offset."""
    rate, frame, tuning = setup.tuning.input_rate, setup.frame, setup.tuning
    size = int(np.clip(2 * frame.fft_size * setup.step, 128, 1 << 15))
    if len(excerpt.samples) < 4 * size:
        return []
    samples, swapped = excerpt.samples, sound(excerpt.antennas).swapped
    if tuning.swapped:
        swapped[list(tuning.swapped)] = True
        samples = np.where(swapped, samples.conj(), samples)
    parts = [
        f"{frequency_text(tone.frequency * rate, 4, '+')} ({tone.over_rest_db:+.0f} dB against all "
        "else)"
        for tone in foreign_tones(tones_in(power_spectrum(samples, size)), excerpt, setup)
        if abs(tone.frequency) * size > 1.5
        and abs(tone.frequency * rate - tuning.offset) < bandwidth_of(frame) / 2
    ]
    what = "a tone lies" if len(parts) == 1 else "tones lie"
    return [
        f"{what} in the band, at {joined(parts)} from the capture's centre; look for a spur or an "
        "interferer."
    ] * bool(parts)
