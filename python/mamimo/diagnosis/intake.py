"""Everything between a source and the receiver: the setup, the front end, and the explanation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from ..base.arrays import Complex
from ..base.memory import release_freed_memory
from ..blocks import front_end
from ..blocks.sources import Source, recorded
from ..blocks.sync import CertainSlot, StartSlot
from ..errors import InputError
from ..frame import Frame
from ..frame.nr.frame import ScheduledFrame
from ..native import native
from ..phy.blocks import sample_format
from ..recordings.levels import within_range
from .causes import explain
from .cell_trials import first_with_control, with_best_settings
from .described import described
from .excerpt import Reader, excerpt_length, finite, peek
from .grid_trial import grid_advice
from .health import offset_shares
from .placement import Placement
from .radio_faults import gain_warnings, skew_warnings, slip_warnings
from .readings import Reading, other_readings
from .repairs import best_trial, tone_warnings
from .setup import Setup, described_rate, frames_at, readings
from .timing import other_rates, with_best_window
from .trial import Excerpt, Tally, Trial

_LEAD_SLOTS = 2  # by which a known slot's place in a recording may be off
_REREAD_DB = 2  # that another reading of the bytes must gain
_MOST_BLOCKS = 0.6  # of some user; a few pass even if floats are read as integers
_RATE_DB = 1
_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Wishes:
    """What the user has said of a reception."""

    search: bool
    method: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    frequency: float | None = None  # of the capture's centre
    offset: float | None = None  # of the signal from there
    resample: bool = False  # whether the description's sample_rate is the signal's for certain
    schedule: Path | None = None
    cell: int | None = None  # the identity of one of a log's cells
    cell_config: Path | None = None
    start_slot: int | None = None


def _setups(
    path: Path | None, source: Source, wishes: Wishes, frequency: float | None
) -> list[Setup]:
    keys, name, folder = described(path, wishes.schedule, wishes.cell, wishes.cell_config)
    rate = source.sample_rate or described_rate(keys)
    frames = frames_at(keys, name, folder, rate, wishes.schedule)
    if not (rate or source.is_radio):
        raise InputError(
            f"{source.name}: the sample rate (core:sample_rate in SigMF) is not known; pass "
            f"--rate HZ{f', or add sample_rate to {path}' if path else ''}."
        )
    frames[0].check_antennas(source.antennas)
    # A radio's --frequency may be a correction for its own oscillator.
    centre = None if source.is_radio else frequency
    frames = frames[-1:] if wishes.resample else frames
    return readings(frames, rate or frames[0].sample_rate, centre, wishes.offset)


class Intake:
    """Reads the description at once. `prepare` then looks at the samples, where it can."""

    def __init__(self, source: Source, description: Path | None, wishes: Wishes) -> None:
        self.source, self._wishes = source, wishes
        self.frequency = (
            wishes.frequency or (source.recording and source.recording.frequency) or None
        )
        self._setups = _setups(description, source, wishes, self.frequency)
        self.setup, self.trial = self._setups[0], None
        self._length = excerpt_length(self._setups, source.antennas)
        self._reader = Reader(source.recording) if source.recording else None
        self._bench: Excerpt | None = None
        self._bench_at: int | None = None  # where in a recording that excerpt begins
        self._found: dict[str, Any] = {}  # what has been measured on it
        self._live: Any = None
        self._sink: Any = None
        self._was_reread = False
        self.assumed = self.frame.assumed if isinstance(self.frame, ScheduledFrame) else ()
        self._placement = Placement(wishes.start_slot)

    trial: Trial | None
    moved_window: int | None = None  # samples into the prefix, if a trial chose them
    grid: bool | str = False  # as the receiver takes it

    @property
    def frame(self) -> Frame:
        return self.setup.frame

    def _bench_of(self, samples: Complex) -> Excerpt:
        # A user's own stages may count or record their calls.
        own = self._wishes.method == "custom"
        receiver = (None, None) if own else (self._wishes.method, self._wishes.settings)
        return Excerpt(samples, self._wishes.search, *receiver)

    def prepare(self) -> None:
        """Chooses the setup by trials on a recording, or on the start of a pipe."""
        self._choose()
        self._check_reading()
        self._check_rate()
        if self.trial and (moved := with_best_window(self.trial)) is not self.trial:
            self.trial, self.setup = moved, moved.setup
            self.moved_window = moved.frame.window_advance

    def _choose(self) -> None:
        excerpts: Iterable[tuple[int | None, Complex]] = ()
        if reader := self._reader:
            firsts = reader.excerpts(self._length, not self._wishes.search)
            excerpts = ((first, reader.unbroken(first, self._length)) for first in firsts)
        elif not self.source.is_radio:
            self._live = self.source.block(self.frame, 1, None)
            if self._live.name() == "mamimo_pipe_source":
                start = peek(self._live, self.source.name, self._length, self.source.antennas)
                excerpts = [(None, start)]
        # What a trial refuses, the run itself refuses in a moment, or serves in another way.
        with suppress(InputError):
            for first, samples in (own for own in excerpts if own[1].any()):
                excerpt = self._bench_of(samples)
                if not self._bench:
                    self._bench, self._bench_at = excerpt, first
                trial = best_trial(excerpt, self._setups, self.frequency)
                if self.trial is None or trial.beats(self.trial, 6):
                    self._bench, self._bench_at = excerpt, first
                    self.trial, self.setup = trial, trial.setup
                if trial.sightings:
                    break
            if self.trial:
                self.trial = with_best_settings(self.trial)
                self.setup = self.trial.setup

    def _start_again(self, setups: list[Setup]) -> None:
        self._setups, self.setup, self.trial, self._bench = setups, setups[0], None, None
        self._bench_at = None
        self._choose()

    def _check_reading(self) -> None:
        """Reads a file's bytes in another way, if its frames decode better then."""
        recording, best = self.source.recording, self.trial
        chosen: Reading | None = None
        if not (recording and best and recording.described_by != "container"):
            return
        self._was_reread = True
        passes = best.frame.coded and best.shares.max() > 0

        def consider(readings: list[Reading]) -> None:
            nonlocal best, chosen
            assert best
            for reading in readings:
                with suppress(InputError):
                    self.frame.check_antennas(reading.channels * len(recording.tracks))
                    excerpt = self._bench_of(reading.first_samples(recording, self._length))
                    trial = Trial(excerpt, self._setups[0])
                    if not (trial.works or excerpt.search):
                        trial = Trial(excerpt.searching(), self._setups[0])
                    if trial.shares.max() > _MOST_BLOCKS and trial.beats(best, _REREAD_DB):
                        best, chosen = trial, reading

        consider(other_readings(recording, best.is_flawless or passes))
        if chosen:
            consider(chosen.twins())
            chosen = chosen.past_header(recording)
            other = within_range(chosen.of(recording))
            self.source, self._reader = recorded(self.source.name, other), Reader(other)
            self._start_again([setup.noting(chosen.finding(recording)) for setup in self._setups])

    def _check_rate(self) -> None:
        if not (plain := self.trial):
            return
        best, chosen = plain, None
        for setup in other_rates(plain, self._setups[0]):
            with suppress(InputError):
                trial = best_trial(plain.excerpt, [setup], self.frequency)
                if trial.works and trial.beats(best, _RATE_DB):
                    best, chosen = trial, setup
        if chosen and self._reader:
            self._start_again([chosen])
        elif chosen:
            self.trial, self.setup = best, best.setup

    def _excerpt(self) -> Excerpt | None:
        if not self._bench and self._reader and self._bench_at is not None:
            self._bench = self._bench_of(self._reader.unbroken(self._bench_at, self._length))
        return self._bench

    def _measured(self, name: str, measure: Callable[[Excerpt], _Found], none: _Found) -> _Found:
        """Once, or `none` while there is no excerpt."""
        if name not in self._found and (excerpt := self._excerpt()):
            self._found[name] = measure(excerpt)
        found: _Found = self._found.get(name, none)
        return found

    def set_aside(self) -> None:
        """Before the run: measures what a sound run will ask for, and frees a recording's excerpt.

        A run that goes badly reads it again.
        """
        if self._bench_at is None:
            return
        if self.setup.needs_front_end:
            self._offsets()
            self.offset_shares()
        self._tones()
        if self.trial and self.trial.is_flawless:
            self.radio_faults(False)
        if self.trial:
            self.trial.release()
        self._bench = None
        release_freed_memory()

    def radio_faults(self, troubled: bool) -> list[str]:
        """A `troubled` run, with lost blocks or interference, is searched in more places."""
        setup, reader, trial = self.setup, self._reader, self.trial
        if not trial:
            return []

        def faults(excerpt: Excerpt) -> list[str]:
            skews: list[str] = self._measured("skew", lambda own: skew_warnings(own, setup), [])
            found = skews.copy()
            if reader and trial.sightings:
                found += slip_warnings(setup, reader, troubled)
            if not found and (troubled or not self.frame.scheduled):
                found = gain_warnings(excerpt, setup, reader, troubled)
            return found

        return self._measured("thorough" if troubled else "quick", faults, [])

    def place(self) -> None:
        """After `prepare`: finds a recording's place in its schedule, and checks its UCI there."""
        frame, reader = self.frame, self._reader
        if not (
            reader and self.trial and self.trial.sightings and isinstance(frame, ScheduledFrame)
        ):
            return
        with suppress(InputError):
            if self._wishes.search and not frame.schedule.period:
                self._placement.find(reader, self.setup, self._length)
            first, step = self._placement.slot or 0, frame.lengths.mean() * self.setup.step
            slot = first_with_control(frame, first, first + int(reader.recording.samples / step))
            if slot is not None:
                start = max(first, slot - _LEAD_SLOTS)
                samples = reader.unbroken(int((start - first) * step), self._length)
                trial = Trial(self._bench_of(samples).searching(), self.setup)
                if trial.works:
                    misplaced = abs(trial.sightings[0].slot - start) > _LEAD_SLOTS
                    self.setup = with_best_settings(trial, misplaced).setup

    @property
    def start_slot(self) -> StartSlot:
        slot = self._placement.slot
        return self._wishes.start_slot if slot is None else CertainSlot(slot)

    @property
    def other_places(self) -> int:
        return len(self._placement.others)

    def marks(self) -> Any:
        """A block that tells the receiver the slots, where no synchroniser does; else None."""

    def frames_in(self, samples: int) -> int:
        """The whole ones in so many of the source's items."""
        return self.frame.frames_in(self.setup.tuned_length(samples))

    def source_block(self, repeat: int, monitor: Any) -> Any:
        """It runs at the capture's rate."""
        as_captured = replace(self.frame, sample_rate=self.setup.capture_rate)
        return self._live or self.source.block(as_captured, repeat, monitor)

    def _offsets(self) -> Complex | None:
        return self._measured("offsets", lambda excerpt: excerpt.offsets, None)

    def front_end(self, monitor: Any) -> Any:
        offsets = self._offsets()
        plan = front_end.plan_for(self.frame, self.source.antennas, self.setup.tuning, offsets)
        return front_end.block_for(
            plan, self.source.datatype, self.setup.tuning.input_rate, monitor
        )

    def excerpt_sink(self) -> Any:
        """For a stream that could not be looked at beforehand; else None."""
        if not (self._reader or self._bench):
            layout = self.source.antennas, sample_format(self.source.datatype)
            self._sink = native.excerpt_sink(*layout, self._length, self._wishes.search)
        return self._sink

    def summary(self) -> dict[str, Any]:
        tuning = self.setup.tuning
        return {
            "input_rate": tuning.input_rate,
            "offset_hz": tuning.offset,
            "swapped": sorted(tuning.swapped),
            "lags": [tuning.lags.get(m, 0) for m in range(self.source.antennas)],
            "oscillators_hz": [
                round(tuning.oscillators.get(m, 0.0), 1) for m in range(self.source.antennas)
            ],
        }

    def offset_shares(self) -> list[float]:
        """The DC offsets that the front end removes, over the antennas' powers."""
        if not self.setup.needs_front_end:
            return []
        least = 2 / self.frame.subcarriers
        return self._measured("shares", lambda excerpt: offset_shares(excerpt.samples, least), [])

    def _tones(self) -> list[str]:
        return self._measured("tones", lambda excerpt: tone_warnings(excerpt, self.setup), [])

    def warnings(self) -> list[str]:
        if self._sink and len(values := self._sink.take()):
            self._bench = self._bench_of(finite(values.reshape(-1, self.source.antennas)))
        return [
            *self.setup.warnings,
            *self._placement.warnings,
            *self._tones(),
        ]

    def causes(self, tallies: list[Tally], first_sample: int | None) -> list[str]:
        """Of a run with no lock or few blocks. `first_sample` is where it found a frame."""
        reader = None if any(tally.passed for tally in tallies) else self._reader
        if reader and (advice := grid_advice(reader, self.frame, self._wishes.search)):
            return [advice]
        excerpt, setup = self._excerpt(), self.setup
        if self._reader and first_sample and not (self.trial and self.trial.sightings):
            start = max(0, first_sample - self._length // 16)
            excerpt = self._bench_of(self._reader.unbroken(start, self._length))
        if excerpt is None or not excerpt.samples.any():
            return []
        with suppress(InputError):
            if self._sink and not any(tally.passed for tally in tallies):
                trial = best_trial(excerpt, self._setups, self.frequency)
                if trial.works and trial.setup is not setup:
                    return _remedies(trial.setup, setup)
            tried = " No other datatype or layout that was tried decodes." * self._was_reread
            found = explain(excerpt, setup, tallies)
            return [text + tried * text.startswith("the cause is not known") for text in found]
        return []


def _remedies(better: Setup, used: Setup) -> list[str]:
    """What would have mended a live stream, which is not repaired as it comes."""
    found = [f"{text.what}; {text.fix}." for text in better.findings]
    if better.frame.sample_rate != used.frame.sample_rate:
        found.append(f"the signal is at the sample_rate of {used.frame.name}; pass --resample.")
    if not found and better.tuning.offset != used.tuning.offset:
        found.append(f"the signal is off the centre; pass --offset {better.tuning.offset:.0f}.")
    return found
