"""The synchroniser."""

from __future__ import annotations

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from gnuradio import gr

from ..errors import InputError
from ..frame import Frame
from ..frame.description import FrameSource
from ..frame.nr.frame import ScheduledFrame
from ..frame.nr.grant import MAX_SLOT
from ..native import native
from ..phy import kernels
from ..phy.blocks import frame_for, sample_format
from ..receivers.table import find_receiver
from ..recordings.sigmf import SAMPLE_BYTES
from ..sync.health import antenna_faults
from ..sync.plan import SyncPlan, least_offset_share, offset_span, sync_plan
from .judge import judge_for

_plans: WeakKeyDictionary[Frame, SyncPlan] = WeakKeyDictionary()


def plan_for(frame: Frame) -> SyncPlan:
    if frame not in _plans:
        _plans[frame] = sync_plan(frame, kernels.modulator(frame).run)
    return _plans[frame]


def _scaled(values: list[float], factor: float, digits: int) -> list[float | None]:
    return [None if math.isnan(v) else round(v * factor, digits) for v in values]


SEARCHED_SHIFTS = 3.5  # subcarriers either way; see kMostShift in dmrs_meter.h


class CertainSlot(NamedTuple):
    """A start slot that trials on the whole recording have borne out."""

    slot: int


StartSlot = int | CertainSlot | None


class ScheduleFollower:
    """What `sync.Follower` needs to follow a schedule."""

    def __init__(
        self, frame: ScheduledFrame, antennas: int, search: bool, monitor: Any, start: StartSlot
    ) -> None:
        hint = (start.slot, True) if isinstance(start, CertainSlot) else (start or 0, False)
        if abs(hint[0]) > MAX_SLOT:
            raise InputError(f"the start slot is {hint[0]}; use 0 to {MAX_SLOT}.")
        self.range = SEARCHED_SHIFTS * frame.subcarrier_spacing * search
        self._doubts = native.ScheduleDoubts()
        judge = find_receiver("lmmse").chain(frame, antennas) if search else None
        self.native = native.schedule_follower(
            kernels.schedule(frame), kernels.tables(), kernels.demodulator(frame), judge, antennas,
            least_offset_share(frame), self._doubts, monitor, frame.sample_rate, *hint,
        )  # fmt: skip

    def status(self) -> dict[str, Any]:
        corrected = self._doubts.corrected_at()
        return {
            "other_places": self._doubts.rivals(),
            "corrected_at_slot": None if corrected < 0 else corrected,
        }


class Follower:
    """The part of a block that finds frames, and what it has to tell."""

    def __init__(self, frame: Frame, antennas: int, search: bool, start: StartSlot = None) -> None:
        self._rate, self._monitor = frame.sample_rate, native.AntennaMonitor(antennas)
        self._schedule = None
        if isinstance(frame, ScheduledFrame):
            self._schedule = ScheduleFollower(frame, antennas, search, self._monitor, start)
            self.native, self._range = self._schedule.native, self._schedule.range
            return
        plan = plan_for(frame) if search else None
        self._range = (plan.shifts + 0.5) * frame.subcarrier_spacing if plan else 0.0
        self.native = native.Follower(
            frame.lengths.tolist(),
            native.SyncPlan(plan) if plan else None,
            judge_for(frame, antennas) if plan else None,
            antennas,
            least_offset_share(frame),
            offset_span(frame),
            self._monitor,
            frame.sample_rate,
        )

    def antenna_faults(self) -> list[dict[str, Any]]:
        return antenna_faults(self._monitor.moments(), self.native.status().offset_shares)

    def status(self) -> dict[str, Any]:
        now, gaps, rate = self.native.status(), self.native.gaps(), self._rate
        found = bool(now.frames and self._range)
        return {
            "locked": now.locked,
            "frames": now.frames,
            "frames_in_pass": now.frames_in_pass or None,
            "first_sample": now.first_start if now.frames else None,
            "first_slot": now.first_slot if now.frames else None,
            "frequency_offset_hz": round(now.frequency * rate, 1) if found else None,
            "frequency_range_hz": self._range,
            "clock_offset_ppm": round(now.drift * 1e6, 2) if now.drift_known else None,
            "user_frequency_offsets_hz": _scaled(now.user_frequencies, rate, 1),
            "user_delays_samples": _scaled(now.user_delays, 1, 2),
            "samples": gaps.samples_read,
            "samples_unsearched": gaps.samples_passed,
            "gaps": gaps.gaps + now.losses,
            "samples_lost": gaps.samples + now.samples_slipped,
            "pauses": now.pauses,
            "frames_idle": now.frames_idle,
            "frames_lost": now.frames_lost,
            **(self._schedule.status() if self._schedule else {}),
        }


def corrected_datatype(datatype: str) -> str:
    return "cf32" if datatype == "cf32" else "ci16"


class synchronizer(gr.hier_block2):
    """Antenna vectors in; whole frames out, tagged, without DC offset, carrier offset or drift.

    With `search=False` the first sample is the first of slot 0, and the block only removes DC
    offsets and steps over the gaps that `rx_time` tags show. Integer samples leave as ci16.
    Of the places in a schedule that fit, it takes the one nearest to `start_slot`.
    """

    def __init__(
        self,
        frame: FrameSource,
        antennas: int,
        *,
        search: bool = True,
        datatype: str = "cf32",
        start_slot: StartSlot = None,
    ) -> None:
        frame, samples = frame_for(frame, antennas), sample_format(datatype)
        self._follower = Follower(frame, antennas, search, start_slot)
        self.datatype = corrected_datatype(samples.name)
        taken = gr.io_signature(1, 1, antennas * SAMPLE_BYTES[samples.name])
        given = gr.io_signature(1, 1, antennas * SAMPLE_BYTES[self.datatype])
        gr.hier_block2.__init__(self, "mamimo_sync", taken, given)
        self._block = native.sync_block(self._follower.native, samples)
        self.connect(self, self._block, self)

    def error(self) -> str:
        """Why the block stopped; empty while all is well."""
        return str(self._block.error())

    def antenna_faults(self) -> list[dict[str, Any]]:
        """The `antenna`, the `fault` and a `detail` for each fault seen so far."""
        return self._follower.antenna_faults()

    def status(self) -> dict[str, Any]:
        """What the block has found so far. docs/sync.md lists the keys."""
        return self._follower.status()
