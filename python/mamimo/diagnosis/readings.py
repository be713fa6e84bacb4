"""Finds other ways to read a file's bytes, for when its datatype or layout may be wrong.

Radio signals have a spectrum with edges, and antennas that hear the same. A wrong reading blurs
both, so the readings are ranked by that structure, and a trial then decides among the first.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Complex
from ..base.wording import joined
from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from ..native import native
from ..phy.blocks import sample_format
from ..recordings.encoding import Encoding, encoding_of
from ..recordings.layout import Layout, axes_of
from ..recordings.model import Recording
from ..recordings.opening import laid_out, steps_in
from ..recordings.strided import first_values
from ..sync.spectrum import transform
from .excerpt import finite
from .setup import Finding

_DATATYPES = ("cf32", "ci16", "cf64", "ci8", "cu8", "ci32", "cu16")
_TWINS = ("cf32", "ci32"), ("ci16", "cu16"), ("ci8", "cu8")
_MOST_FILE_HEADER, _WILD = 4096, 4  # bytes; and times the samples' 99th percentile
_BUS_WORDS = (2, 4, 8, 16)  # samples of one antenna in a row
_BUFFERS = tuple(1 << n for n in range(5, 17))
_BINS, _RANKED_ANTENNAS = 32, 8
_RANKED_SAMPLES, _QUICK_VALUES = 1 << 14, 1 << 15
_CLEARER_DB = 0.5  # by which a reading must have more structure, to be tried on frames that decode
_MOST_TRIED = 6
_PACKETS, _MOST_HEADER_WORDS, _MOST_PACKET_WORDS = 6, 64, 1 << 16  # words of two bytes


class Reading(NamedTuple):
    encoding: Encoding
    channels: int  # in each file
    layout: Layout = Layout()

    def _files(self, recording: Recording) -> Iterator[Recording]:
        for track in recording.tracks:
            size = recording.samples * track.channels * track.encoding.sample_bytes
            own = replace(track, encoding=self.encoding, channels=self.channels, gain=1.0)
            yield replace(
                recording, tracks=(own,), samples=0, spare_bytes=size + recording.spare_bytes
            )

    def first_samples(self, recording: Recording, count: int, most: int = MAX_ANTENNAS) -> Complex:
        """[sample, antenna], `most` of each file. Raises InputError for a layout that cannot be."""
        return finite(self._as_decoded(recording, count, most))

    def _as_decoded(self, recording: Recording, count: int, most: int = MAX_ANTENNAS) -> Complex:
        parts = []
        for file in self._files(recording):
            offset = file.tracks[0].offsets[0] + self.layout.header_bytes
            steps = [
                step._replace(size=min(step.size, most)) if step.name == "antenna" else step
                for step in steps_in(file, self.layout)[0]
            ]
            stored = first_values(file.data, self.encoding, offset, steps, count)
            values = native.decode_samples(stored, self.encoding, sample_format("cf32"))
            parts.append(values.view(np.complex64).reshape(-1, min(self.channels, most)))
        return np.hstack(parts)

    def past_header(self, recording: Recording) -> Reading:
        """Frames leave whole antenna vectors of a header open, which its wild values show."""
        if self.layout.axes or not self.layout.header_bytes:
            return self
        item = self.channels * self.encoding.sample_bytes
        sizes = np.abs(self._as_decoded(recording, _RANKED_SAMPLES))
        vectors = min(_MOST_FILE_HEADER // item + 1, len(sizes) // 2)
        usual = np.nanquantile(sizes[vectors:], 0.99)
        wild = np.flatnonzero(~(sizes[:vectors] <= _WILD * usual).all(axis=1))
        more = item * (int(wild[-1]) + 1) if len(wild) else 0
        return self._replace(layout=Layout((), self.layout.header_bytes + more))

    def twins(self) -> list[Reading]:
        """With the other datatype of this size, under which robust blocks pass too."""
        name, end = self.encoding.name.partition("_")[0], "_be" * self.encoding.big_endian
        others = [other for pair in _TWINS if name in pair for other in pair if other != name]
        return [self._replace(encoding=encoding_of(other + end)) for other in others]

    def of(self, recording: Recording) -> Recording:
        files = [laid_out(file, self.layout) for file in self._files(recording)]
        return replace(
            files[0],
            tracks=tuple(track for file in files for track in file.tracks),
            scratch=tuple(folder for file in files for folder in file.scratch),
        )

    def finding(self, recording: Recording) -> Finding:
        given, seen, fixes = given_reading(recording), [], []
        labelled = recording.described_by == "metadata"
        if self.encoding != given.encoding:
            seen.append(f"the datatype {self.encoding.name}, not {given.encoding.name}")
            option = "set core:datatype to" if labelled else "pass --format"
            order = "_le" * (
                labelled and self.encoding.part_bytes > 1 and not self.encoding.big_endian
            )
            fixes.append(f"{option} {self.encoding.name}{order}")
        if self.channels != given.channels:
            seen.append(f"{self.channels} antennas, not {given.channels}")
            option = "set core:num_channels to" if labelled else "pass --antennas"
            fixes.append(f"{option} {self.channels}")
        if self.layout:
            seen.append(self.layout.in_words())
            fixes.append(f"pass {self.layout}")
        return Finding(f"the frames decode with {joined(seen)}", "It is read so", joined(fixes))


def given_reading(recording: Recording) -> Reading:
    return Reading(recording.tracks[0].encoding, recording.tracks[0].channels)


def structure_db(samples: Complex) -> float:
    """The power over what is left once each value is predicted from the others."""
    some = samples[: len(samples) // _BINS * _BINS, :_RANKED_ANTENNAS]
    antennas = some.shape[1]
    if len(some) < 4 * _BINS * antennas:
        return 0.0
    sizes = np.abs(some := some - np.median(some[::16].view(np.float32), axis=0).view(np.complex64))
    # Bytes that are no floats make a few huge ones.
    limits = 4 * np.quantile(sizes[::16], 0.8, axis=0).astype(np.float32) + np.float32(1e-30)
    some = some / np.maximum(sizes, limits)
    pieces = some.reshape(-1, _BINS, antennas).transpose(0, 2, 1) * np.hanning(_BINS + 2)[1:-1]
    spectra = transform(pieces).transpose(2, 1, 0)
    crossed = spectra @ spectra.conj().swapaxes(1, 2)
    powers = np.einsum("kmm->m", crossed).real / _BINS
    if not (alive := powers > 0).any():
        return 0.0
    scale = np.where(alive, powers, 1) ** -0.5
    crossed = (crossed * np.outer(scale, scale))[:, alive][:, :, alive]
    logs = np.linalg.slogdet(crossed + 1e-4 * np.eye(alive.sum()))[1]
    return float(-10 / np.log(10) * logs.mean() / antennas)


def _packets(recording: Recording, reading: Reading) -> Iterator[Layout]:
    """Headers among the samples show as words that come again at one distance."""
    track = recording.tracks[0]
    words = np.fromfile(track.path, "u2", _PACKETS * _MOST_PACKET_WORDS, offset=track.offsets[0])
    if len(words) < _PACKETS * _MOST_HEADER_WORDS:
        return
    periods = np.arange(8, (len(words) - _MOST_HEADER_WORDS) // (_PACKETS - 1))
    same = np.ones((len(periods), _MOST_HEADER_WORDS), bool)
    starts = np.lib.stride_tricks.sliding_window_view(words, _MOST_HEADER_WORDS)
    for packet in range(1, _PACKETS):
        same &= starts[packet * periods] == starts[0]
    same &= np.arange(_MOST_HEADER_WORDS) < periods[:, None] // 2
    counts = same.sum(axis=1)
    if counts.max() <= np.median(counts):
        return
    period, item = (
        2 * int(periods[counts.argmax()]),
        reading.channels * reading.encoding.sample_bytes,
    )
    least = 2 * int(np.flatnonzero(same[counts.argmax()])[-1]) + 2
    # A counter or a time stamp may follow the last word that stays the same.
    for header in range(least + (period - least) % item, min(period, least + max(item, 17)), item):
        length = (period - header) // item
        yield Layout(axes_of(f"packet,sample={length},antenna"), header)
        if reading.channels > 1:
            yield Layout(axes_of(f"packet,antenna,sample={length}"), header)


def _orders(reading: Reading, runs: tuple[int, ...]) -> Iterator[Reading]:
    if reading.channels > 1:
        orders = ["antenna,sample", *(f"sample,antenna,sample={run}" for run in runs)]
        yield from (reading._replace(layout=Layout(axes_of(order))) for order in orders)


def _mild_layouts(recording: Recording, reading: Reading) -> Iterator[Reading]:
    """Those under which robust blocks may pass although the bytes are misread."""
    yield from _orders(reading, _BUS_WORDS)
    item = reading.channels * reading.encoding.sample_bytes
    # What a whole file has beyond whole antenna vectors is its header, but for whole vectors.
    spare = next(reading._files(recording)).spare_bytes % item
    headers = dict.fromkeys([spare, reading.encoding.part_bytes])
    yield from (reading._replace(layout=Layout((), size)) for size in headers if size)
    apart = [
        "iq,sample,antenna",
        *["sample,iq,antenna", "antenna,iq,sample"] * (reading.channels > 1),
    ]
    yield from (reading._replace(layout=Layout(axes_of(order))) for order in apart)


def _layouts(recording: Recording, reading: Reading) -> Iterator[Reading]:
    yield from _mild_layouts(recording, reading)
    yield from _orders(reading, _BUFFERS)
    sizes = range(1, reading.encoding.sample_bytes)
    yield from (reading._replace(layout=Layout((), size)) for size in sizes)
    yield from (reading._replace(layout=layout) for layout in _packets(recording, reading))
    if len(recording.tracks) == 1:
        counts = {*range(1, 9), 12, 16, 32, 64, 2 * reading.channels, reading.channels // 2}
        yield from (reading._replace(channels=n) for n in sorted(counts) if 0 < n <= MAX_ANTENNAS)


def other_readings(recording: Recording, decodes: bool) -> list[Reading]:
    """The likeliest first. Where the given one `decodes`, only those that are clearly better."""
    alike = len({(track.encoding, track.channels) for track in recording.tracks}) == 1
    if recording.described_by == "container" or not alike:
        return []
    given, scores = given_reading(recording), dict[Reading, float]()
    count = (
        _QUICK_VALUES // min(recording.antennas, _RANKED_ANTENNAS) if decodes else _RANKED_SAMPLES
    )
    ranked = replace(recording, tracks=recording.tracks[:_RANKED_ANTENNAS])

    def rank(readings: Iterator[Reading] | list[Reading]) -> None:
        for reading in readings:
            with suppress(InputError):
                if reading not in scores:
                    scores[reading] = structure_db(
                        reading.first_samples(ranked, count, _RANKED_ANTENNAS)
                    )

    if decodes:
        rank([given, *given.twins(), *_mild_layouts(recording, given)])
    else:
        rank([given])
        rank(
            [
                given._replace(encoding=encoding_of(name + end))
                for name in _DATATYPES
                for end in ("", "_be")
            ]
        )
        clearest = max(scores, key=scores.__getitem__, default=given)
        rank(_layouts(recording, given))
        rank(_layouts(recording, clearest) if clearest != given else [])
    least = scores.pop(given, 0.0) + (_CLEARER_DB if decodes else -_CLEARER_DB)
    better = sorted((own for own in scores if scores[own] > least), key=lambda own: -scores[own])
    # Each kind of mistake gets its turn.
    firsts = {
        (
            own.encoding.name,
            own.channels != given.channels,
            tuple(a.name for a in own.layout.axes),
        ): own
        for own in better[::-1]
    }
    kinds = [own for own in better if own in firsts.values()]
    return list(dict.fromkeys(better[:_MOST_TRIED] + kinds[:_MOST_TRIED]))
