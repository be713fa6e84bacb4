"""`mamimo inspect`: what a recording holds, with or without a description."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Complex, Real
from ..base.inputs import check_outputs
from ..base.wording import subject
from ..blocks.sources import Capture, Source, open_source
from ..errors import InputError
from ..native import native
from ..pictures.inspection import frequency_in
from ..recordings.model import Recording, beside
from ..recordings.opening import PathLike
from ..sync import spectrum
from ..sync.alignment import Alignment, alignment_of
from ..sync.health import antenna_faults
from ..sync.numerology import carrier_in
from .excerpt import Reader
from .health import antenna_warnings, offset_shares
from .intake import Intake, Wishes
from .repairs import array_findings
from .tones import foreign_tones
from .trial import Excerpt

_LOOKED_AT = 1 << 21  # values, in one piece
_PLACES = 512  # at which the activity is measured
_SPECTRUM_SIZE = 2048
_USUAL_LAG = 12  # samples that a channel may explain, if no prefix says more


@dataclass(frozen=True)
class Inspection:
    summary: dict[str, Any]  # what --json prints
    spectrum: Real = field(repr=False)  # [bin from the lowest]
    times: Real = field(repr=False)  # [place], in samples
    powers: Real = field(repr=False)  # [place, antenna]


def _decibels(power: Any) -> float | None:
    return round(float(10 * np.log10(power)), 1) if power > 0 else None


def _activity(powers: Real) -> dict[str, Any]:
    """Splits the places into loud and quiet, if they differ by 6 dB or more."""
    levels = 10 * np.log10(powers + 1e-12 * powers.max() + 1e-30)
    quiet, loud = np.quantile(levels, [0.02, 0.995])
    active = levels > max((quiet + loud) / 2, loud - 30) if loud - quiet >= 6 else powers > 0
    return {
        "active_share": round(float(active.mean()), 3),
        "bursts": int((np.diff(np.r_[0, active]) > 0).sum()),
        "active_dbfs": _decibels(powers[active].mean()) if active.any() else None,
        "quiet_dbfs": None if active.all() else _decibels(powers[~active].mean()),
    }


def _faults(reader: Reader, excerpt: Complex) -> list[dict[str, Any]]:
    """From pieces all over the recording, as stored, so that full scale shows."""
    recording = reader.recording
    monitor = native.AntennaMonitor(recording.antennas)
    for piece in reader.stored_pieces(16, 4 * _LOOKED_AT // 16 // recording.antennas):
        monitor.observe(piece)
    return antenna_faults(monitor.moments(), offset_shares(excerpt, 0.005))


def _signal(
    samples: Complex, powers: Real, rate: float | None, intake: Intake | None
) -> dict[str, Any]:
    """Without a rate, frequencies are shares of it."""
    tones = spectrum.tones_in(powers)
    tones = foreign_tones(tones, Excerpt(samples, True), intake.setup) if intake else tones
    band, symbols, scale = spectrum.occupied_band(powers), spectrum.symbols_in(samples), rate or 1
    if carrier := carrier_in(samples, rate, band) if rate else None:
        band, symbols = carrier.band or band, carrier.symbols
    digits = 0 if rate and rate > 1e4 else 6
    return {
        "band": band
        and {
            "centre": round(band.centre * scale, digits),
            "width": round(band.width * scale, digits),
            "over_floor_db": round(band.over_floor_db, 1),
        },
        "tones": [
            {"frequency": round(f * scale, digits), "over_rest_db": round(level, 1)}
            for f, level in tones
            if abs(f) * len(powers) > 1.5
        ],
        "symbols": symbols
        and {
            "fft_size": round(symbols.body, 1),
            "cyclic_prefix": round(symbols.period - symbols.body, 1),
            "subcarrier_spacing": round(scale / symbols.body, digits),
        },
    }


def _guessed_keys(signal: dict[str, Any], rate: float | None) -> dict[str, Any] | None:
    """Those keys of a description that the samples show."""
    band, symbols = signal["band"], signal["symbols"]
    if not symbols:
        return None
    spacing, body, prefix = (
        symbols[k] for k in ("subcarrier_spacing", "fft_size", "cyclic_prefix")
    )
    count = band and band["width"] / spacing
    known = [usual for usual in (15000, 30000, 60000) if abs(spacing / usual - 1) < 0.003]
    if rate and known and abs(prefix / body - 1 / 14) < 0.002:
        keys: dict[str, Any] = {"waveform": "nr-pusch", "subcarrier_spacing": known[0]}
        return keys | ({"resource_blocks": round(count / 12)} if count else {})
    keys = {"waveform": "ofdm", "fft_size": round(body), "cyclic_prefix": round(prefix)}
    return keys | ({"subcarriers": round(count)} if count else {})


def _advice(summary: dict[str, Any], described: bool) -> list[str]:
    rate, band, found = summary["sample_rate"], summary["band"], []
    if not rate:
        found.append("The sample rate is not known; pass --rate HZ.")
    if summary["activity"]["active_dbfs"] is None:
        return [*found, "The recording holds no signal at all; check the radio's stream."]
    if not (band or summary["symbols"] or summary["shared_signal"] or described):
        found.append(
            "No signal was found: the samples look like noise. With --frame, other datatypes and "
            "layouts are tried."
        )
    if band and rate and abs(band["centre"]) > 0.02 * band["width"] and not described:
        found.append(
            f"The signal is off the centre; receive it with --offset {band['centre']:.0f}, or give "
            "the description its carrier_frequency."
        )
    if summary["activity"]["active_share"] < 0.95:
        found.append("The power comes in bursts; receive with --sync.")
    if (keys := summary["guessed_keys"]) and not described:
        text = ", ".join(f"{key}: {value}" for key, value in keys.items())
        found.append(f"Begin the description with {text}; then inspect again with --frame.")
    elif band and not described:
        found.append("No cyclic prefix shows, as with FBMC; describe the frame, and pass --frame.")
    return found


def _with_description(intake: Intake, name: str) -> tuple[dict[str, Any], list[str], list[str]]:
    """What a trial on a few frames gave, its warnings, and its advice."""
    intake.prepare()
    trial, setup, frame = intake.trial, intake.setup, intake.frame
    found = trial.sightings if trial else []
    result: dict[str, Any] = {"description": frame.name, "frames": len(found)}
    if trial is None:
        return result, [], [f"{frame.name} cannot be tried on a few frames; run mamimo receive."]
    tallies = trial.tallies()
    if found:
        result |= {
            "first_slot": found[0].slot,
            "frequency_offset_hz": round(found[0].frequency * frame.sample_rate, 1),
            "blocks": sum(tally.blocks for tally in tallies),
            "blocks_ok": sum(tally.passed for tally in tallies),
            "user_sinr_db": [t.sinr_db and round(t.sinr_db, 1) for t in tallies],
        }
    poor = not trial.works or (frame.coded and any(t.is_poor for t in tallies))
    causes = intake.radio_faults(True) or (intake.causes(tallies, None) if poor else [])
    advice = [f"Frames decode; run mamimo receive {name} --sync."] * trial.works
    return result, [*setup.warnings, *causes], advice


def _antennas(powers: Real, found: Alignment, faults: list[Any], scale: float) -> list[Any]:
    lags = found.lags - found.lags.min()
    return [
        {
            "antenna": m,
            "level_dbfs": _decibels(power),
            "lag": int(lags[m]) if found.linked[m] else None,
            "oscillator": round(found.frequencies[m] * scale, 1 if scale > 1 else 8),
            "faults": ["swapped"] * bool(found.swapped[m])
            + [fault["fault"] for fault in faults if fault["antenna"] == m],
        }
        for m, power in enumerate(powers)
    ]


def _as_tried(found: Alignment, intake: Intake) -> Alignment:
    """A trial that decodes knows better which antennas are the swapped ones."""
    tuning, every = intake.setup.tuning, range(len(found.lags))
    return Alignment(
        found.linked,
        np.array([m in tuning.swapped for m in every]),
        np.array([tuning.lags.get(m, 0) for m in every]),
        np.array([tuning.oscillators.get(m, 0) / tuning.input_rate for m in every]),
    )


def _recording_of(source: Source) -> Recording:
    if source.recording is None:
        raise InputError(
            f"{source.name} is a stream; keep some of it with `mamimo receive --record STEM "
            "--duration S`, and inspect that."
        )
    if source.recording.samples < 64:
        raise InputError(f"{source.name} has {source.recording.samples} samples; record more.")
    return source.recording


@np.errstate(all="ignore")  # a file may hold any bytes
def inspect(
    paths: PathLike | Sequence[PathLike],
    given: Capture,
    description: Path | None = None,
    offset: float | None = None,
    report: Path | None = None,
) -> Inspection:
    source = open_source(paths, given)
    recording = _recording_of(source)
    usual = beside(recording.stem, ".frame.yaml")
    description = description or (usual if usual.exists() else None)
    wishes = Wishes(True, frequency=given.frequency, offset=offset)
    intake = Intake(source, description, wishes) if description else None
    check_outputs([report])
    rate = intake.setup.tuning.input_rate if intake else source.sample_rate

    trial, warnings, advice = _with_description(intake, source.name) if intake else (None, [], [])
    if intake:
        source, rate = intake.source, intake.setup.tuning.input_rate
    reader = Reader(recording := _recording_of(source))
    times, powers = reader.powers(
        min(_PLACES, recording.samples // 64), _LOOKED_AT * 4 // _PLACES // source.antennas
    )
    length = max(1 << 15, min(1 << 18, _LOOKED_AT // source.antennas))
    loudest = int(times[powers.sum(axis=1).argmax()]) - length // 2
    excerpt = reader.read(int(np.clip(loudest, 0, max(0, recording.samples - length))), length)
    symbols = spectrum.symbols_in(excerpt)
    tolerance = int((symbols.period - symbols.body) / 2) if symbols else _USUAL_LAG
    found = alignment_of(excerpt, max(2, tolerance), True)

    if intake and intake.trial and intake.trial.works:
        found = _as_tried(found, intake)
    else:
        warnings += [f"{one.what}; {one.fix}." for one in array_findings(found, rate or 1)]
        if found.swapped.any():
            advice.append("Without frames that decode, the swapped antennas may be the others.")
    upright = np.where(found.swapped, excerpt.conj(), excerpt)
    density = spectrum.power_spectrum(
        upright, min(_SPECTRUM_SIZE, 1 << int(math.log2(len(excerpt) / 8)))
    )
    signal, faults = _signal(upright, density, rate, intake), _faults(reader, excerpt)
    warnings += antenna_warnings(
        faults, bool(signal["band"] or signal["symbols"] or found.linked.any() or not excerpt.any())
    )
    suspect = "; look for a spur."
    if signal["symbols"] and not intake:
        suspect = ", which may be a spur or a pilot that never changes; --frame tells which."
    warnings += [
        f"a tone lies at {frequency_in(tone['frequency'], rate, '+')} "
        f"from the centre, {tone['over_rest_db']:+.0f} dB against all else{suspect}"
        for tone in signal["tones"]
    ]
    apart = set(np.flatnonzero(~found.linked)) - {fault["antenna"] for fault in faults}
    if (
        apart
        and 2 * found.linked.sum() > source.antennas
        and (signal["band"] or {}).get("over_floor_db", 0) > 6
    ):
        who = subject("antenna", apart, "shares", "share")
        warnings.append(f"{who} no signal with the others; check the cables.")
    if count := len(recording.breaks):
        warnings.append(f"the metadata shows {count} gap{'s' * (count > 1)} in the samples.")
    summary = {
        "antennas": source.antennas,
        "samples": recording.samples,
        "datatype": recording.tracks[0].encoding.name,
        "sample_rate": rate,
        "duration": rate and recording.samples / rate,
        "frequency": given.frequency or recording.frequency,
        **signal,
        "guessed_keys": _guessed_keys(signal, rate),
        "shared_signal": bool(found.linked.any()) and source.antennas > 1,
        "activity": _activity(powers.mean(axis=1)),
        "each_antenna": _antennas(powers.mean(axis=0), found, faults, rate or 1),
        "antenna_faults": faults,
        "trial": trial,
        "warnings": [*recording.warnings, *warnings],
    }
    summary["advice"] = _advice(summary, bool(intake)) + advice
    return Inspection(summary, density, times, powers)
