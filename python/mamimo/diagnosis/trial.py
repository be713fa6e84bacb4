"""Receives a few frames of an excerpt, to see whether a setup is the right one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Complex, Mask, Real
from ..blocks.arrays import equalize
from ..blocks.front_end import plan_for as front_end_plan
from ..blocks.sync import judge_for, plan_for
from ..errors import InputError
from ..frame import Frame
from ..native import native
from ..phy import kernels
from ..phy.stages import Symbols
from ..receivers.table import find_receiver, usual_receiver
from ..sync.lattice import closeness
from ..sync.plan import least_offset_share, offset_span
from .health import clear_offsets
from .setup import Setup
from .slot_trial import scheduled_blocks

_FRAMES, _SEARCHED = 3, 13  # that a trial receives, and that it searches among bursts


class Sighting(NamedTuple):
    start: int
    slot: int
    frequency: float  # cycles a sample
    prefix_frequency: float  # the same, by the prefixes alone
    offsets: list[complex]


class Tally(NamedTuple):
    """A user's blocks, without those of empty frames."""

    blocks: int
    passed: int
    sinr_db: float | None

    @property
    def is_poor(self) -> bool:
        return 2 * self.passed < self.blocks or not self.blocks


def lattice_fits(frame: Frame, symbols: Symbols, bits: int | None = None) -> Real:
    """[user]: 1 if the symbols lie on their QAM lattice, and 0 if they lie anywhere."""
    fits = []
    for values, is_data, sizes in zip(
        symbols.values, frame.is_data, frame.symbol_bits, strict=True
    ):
        sizes = np.full_like(sizes, bits) if bits else sizes
        # BPSK is two of QPSK's points, rotated.
        scales = np.where(sizes == 1, (1 + 1j) / 2, np.sqrt((2**sizes - 1) / 6))
        own = (values * scales[:, None])[is_data]
        fits.append(closeness(own).mean() - 2 / np.sqrt(own.size))
    return np.array(fits)


@dataclass(frozen=True)
class Excerpt:
    """An excerpt, and the receiver that is tried on it."""

    samples: Complex
    search: bool
    method: str | None = None
    settings: Mapping[str, Any] | None = None

    @property
    def antennas(self) -> int:
        return self.samples.shape[1]

    @cached_property
    def offsets(self) -> Complex:
        """[antenna]: the DC offsets that are beyond doubt. Retuning would make tones of them."""
        return clear_offsets(self.samples)

    @cached_property
    def is_bursty(self) -> bool:
        """Whether the power moves by 1 dB. If not, a frame is found at once or never."""
        powers = [
            (np.abs(p[::5, :16]) ** 2).mean() for p in np.array_split(self.samples, 12) if len(p)
        ]
        return bool(max(powers) > 1.25 * min(powers))

    def searching(self) -> Excerpt:
        return self if self.search else replace(self, search=True)

    def tuned(self, setup: Setup) -> Complex:
        if not setup.needs_front_end:
            return self.samples
        plan = front_end_plan(setup.frame, self.antennas, setup.tuning, self.offsets)
        return native.run_front_end(plan, self.samples)

    def sightings(self, frame: Frame, samples: Complex) -> list[Sighting]:
        if self.search:
            known = least_offset_share(frame), offset_span(frame)
            frames = _SEARCHED if self.is_bursty else _FRAMES + 2
            some = samples[: max(frames * frame.lengths.max(), 1 << 13)]
            plan, judge = native.SyncPlan(plan_for(frame)), judge_for(frame, self.antennas)
            found = native.find_frames(plan, some, *known, _FRAMES, judge)
            return [Sighting(*one) for one in found]
        whole, offsets = (
            frame.frames_in(len(samples)),
            list(self.offsets * (samples is self.samples)),
        )
        numbers = dict.fromkeys(np.linspace(0, whole - 1, min(whole, _FRAMES + 1)).astype(int))
        return [Sighting(frame.samples_in(n), n % frame.period, 0, 0, offsets) for n in numbers]


class Trial:
    """Raises InputError if the frame cannot be searched for, or the receiver cannot serve it."""

    def __init__(self, excerpt: Excerpt, setup: Setup) -> None:
        self.excerpt, self.setup, self.frame = excerpt, setup, setup.frame
        self.method, self.settings = usual_receiver(self.frame, excerpt.method, excerpt.settings)
        self.samples = excerpt.tuned(setup)
        # [frame][user]: the CRC and the SINR, or None where a schedule has no grant.
        blocks: list[list[Any]] = []
        if self.frame.scheduled:
            first, blocks = scheduled_blocks(self.frame, self.samples, excerpt.search)
            self.sightings = [Sighting(*first, first[2], [])] * len(blocks)
        else:
            self.sightings = excerpt.sightings(self.frame, self.samples)
        if self.sightings and not blocks:
            chosen = find_receiver(self.method, self.settings)
            receiver = chosen.chain(self.frame, excerpt.antennas)
            self._demodulator = receiver.demodulator()
            found = (receiver.run(self.grid(one), one.slot) for one in self.sightings)
            blocks = [[block[1:] for block in own] for own in found]
        shape = len(blocks), len(blocks[0]) if blocks else self.frame.users
        every = [block for own in blocks for block in own]
        self.sent: Mask = np.reshape([block is not None for block in every], shape)
        self.passed: Mask = np.reshape([bool(block and block[0]) for block in every], shape)
        self.sinrs: Real = np.reshape([b[1] if b else 0 for b in every], shape).clip(-30, 60)

    def release(self) -> None:
        """Lets go of the samples. Only the sightings and the blocks' results remain."""
        self.shares = self.shares
        for name in ("excerpt", "samples", "symbols", "_demodulator"):
            vars(self).pop(name, None)

    def grid(self, one: Sighting) -> Complex:
        found = one.start, one.slot, one.offsets, one.frequency, 0
        grid = native.demodulate_impaired(self._demodulator, self.samples, *found)
        return kernels.grid_array(self.frame, grid)

    @property
    def clearest(self) -> Sighting:
        return self.sightings[int(self.sinrs.mean(axis=1).argmax())]

    @cached_property
    def symbols(self) -> Symbols | None:
        """Of the clearest frame, if the receiver shows them."""
        grid, slot = self.grid(self.clearest), self.clearest.slot
        try:
            return equalize(self.frame, grid, self.method, self.settings, slot=slot)
        except InputError:
            return None

    @cached_property
    def shares(self) -> Real:
        """[user]: the share of its blocks that passed. Without a CRC, 1 if its symbols are QAM."""
        if not self.sent.any():
            return np.zeros(self.frame.users)
        if self.frame.coded:
            counts = self.sent.sum(axis=0)
            return self.passed.sum(axis=0)[counts > 0] / counts[counts > 0]
        if self.symbols is None:
            return (self.sinrs.max(axis=0) > 10).astype(float)
        return (lattice_fits(self.frame, self.symbols) > 0.1).astype(float)

    @property
    def works(self) -> bool:
        return bool(self.shares.any())

    @property
    def is_flawless(self) -> bool:
        return bool(self.shares.min() == 1)

    @property
    def sinr_db(self) -> float:
        if not self.sent.any():
            return -100.0
        if not self.frame.transports:
            return float(self.sinrs[self.sent].mean())
        return float(self.sinrs.mean(axis=1).max())

    def tallies(self) -> list[Tally]:
        return [
            Tally(
                int(sent.sum()),
                int(passed.sum()),
                float(sinrs[sent].mean()) if sent.any() else None,
            )
            for sent, passed, sinrs in zip(self.sent.T, self.passed.T, self.sinrs.T, strict=True)
        ]

    def loses_to(self, other: Trial) -> bool:
        """Whether some user passes a smaller share of its blocks than in the other trial."""
        if self.frame.users != other.frame.users or not other.works:
            return False
        if not self.frame.scheduled:
            return bool((self.shares < other.shares).any())
        pairs = zip(self.tallies(), other.tallies(), strict=False)
        return not self.works or any(a.passed * b.blocks < b.passed * a.blocks for a, b in pairs)

    def beats(self, other: Trial, by_db: float) -> bool:
        """A few blocks near the threshold prove little, so the SINR must not contradict them."""
        gained, raised = self.shares.mean() - other.shares.mean(), self.sinr_db - other.sinr_db
        return not self.loses_to(other) and bool(gained > 0.3 or (gained >= 0 and raised > by_db))
