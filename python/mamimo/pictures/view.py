"""The numbers behind the pictures: a few frames are received once more, stage by stage."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Complex, Real
from ..chain.findings import Findings
from ..errors import InputError
from ..frame import Frame
from ..frame.nr.frame import ScheduledFrame
from ..frame.nr.grant import Grant
from ..native import native
from ..phy import kernels
from ..phy.samples import PARTS, to_float
from ..phy.schedules import native_schedule
from ..receivers.scheduled.stages import slot_receiver
from ..receivers.table import find_receiver
from ..recordings.sigmf import SAMPLE_BYTES
from ..sync.health import antenna_faults

# Paul Tol's "muted" scheme, which stays distinct for colour-blind readers.
COLOURS = ("#332288", "#cc6677", "#117733", "#ddaa33", "#33aadd", "#882255", "#44aa99", "#999933")
_MOST_POINTS = 1500
_MOST_FRAMES = 8
MOST_RNTIS = 16  # that the dashboard and each picture of the report show
_LIVE_RNTIS = 8
_TAP_BYTES = 64 << 20

Tapped = tuple[int, int, bytes]  # a frame's number, slot and samples


class View(NamedTuple):
    antenna_db: Real  # [antenna]: the power, where full scale is 0 dB
    points: list[Complex] | None  # [user][point]
    channel_db: Real | None  # [user, subcarrier]: the last frame's gain, averaged over the antennas
    frame_number: int
    faults: list[dict[str, Any]]  # of the antennas, in these frames
    interference: dict[str, Any] | None = None  # in these frames, as in a summary


def colour_of(user: int) -> str:
    return COLOURS[user % len(COLOURS)]


def tap_for(frame: Frame, antennas: int, datatype: str, most: int = _MOST_FRAMES) -> Any:
    item = antennas * SAMPLE_BYTES[datatype]
    room = _TAP_BYTES // (item * int(frame.lengths.max()))
    # One scheduled slot holds only some of the users.
    most = _MOST_FRAMES if isinstance(frame, ScheduledFrame) else most
    tap = native.frame_tap(frame.lengths.tolist(), item, min(most, room))
    if isinstance(frame, ScheduledFrame):
        native.tap_granted_slots(tap, native_schedule(frame))
    return tap


def users_shown(frame: Frame) -> int:
    """How many users a picture makes room for before the run."""
    if not isinstance(frame, ScheduledFrame):
        return frame.users
    return _LIVE_RNTIS if frame.schedule.live else min(len(frame.schedule.users), MOST_RNTIS)


def user_name(frame: Frame, user: int) -> str:
    if not isinstance(frame, ScheduledFrame):
        return f"User {user}"
    users = frame.schedule.users
    return f"RNTI 0x{users[user].rnti:04x}" if user < len(users) else "No RNTI yet"


def error_rate(frame: Frame, blocks: int, passed: int) -> float:
    """NaN where there is no CRC or no block."""
    return 1 - passed / blocks if blocks and frame.coded else np.nan


class Viewer:
    """What the receiver itself does not give comes from the frame's usual one, if that can run."""

    def __init__(
        self,
        frame: Frame,
        antennas: int,
        method: str,
        settings: Mapping[str, Any] | None,
        datatype: str,
    ) -> None:
        self.frame, self._antennas, self._datatype = frame, antennas, datatype
        self._receiver = find_receiver(method, settings)
        self.points_note = self.channel_note = ""
        if isinstance(frame, ScheduledFrame):
            slot_receiver(frame, antennas, self._receiver)
            return
        self._stages = self._receiver.tracked_stages(frame, antennas)[:-1]
        self._estimator = next((s for s in self._stages if isinstance(s, native.Estimator)), None)
        if self._estimator is None:
            usual = frame.default_receiver
            self.channel_note = f"{method} gives no channel estimate"
            self.points_note = "" if self._stages else f"{method} gives only payloads"
            with suppress(InputError):
                stages = find_receiver(usual).tracked_stages(frame, antennas)[:-1]
                self._estimator, self._stages = stages[0], self._stages or stages
                self.channel_note += f"; this is {usual}'s"
                self.points_note += f"; these are {usual}'s symbols" if self.points_note else ""

    @property
    def frequencies(self) -> Real:
        """[subcarrier], in Hz from the centre."""
        return self.frame.bins * self.frame.subcarrier_spacing

    def _samples(self, stored: bytes) -> Complex:
        parts = np.frombuffer(stored, PARTS[self._datatype]).reshape(-1, self._antennas, 2)
        if self._datatype != "cf32":
            return to_float(parts)
        return np.where(np.abs(parts) < 1e9, parts, np.float32(0)).view(np.complex64)[..., 0]

    def _channel_db(self, estimate: Any) -> Real:
        terms, weights, _, _, trusted = kernels.estimate_arrays(self.frame, estimate)
        channel = np.einsum("uj,jukm->ukm", weights[:, self.frame.symbols // 2], terms)
        return _decibels(np.abs(channel) ** 2 @ trusted / max(trusted.sum(), 1e-30))

    def _of_frames(self, grids: Iterable[tuple[Any, int]]) -> tuple[Any, Any]:
        frame, estimate = self.frame, None
        points: list[list[Complex]] = [[] for _ in range(frame.users)]
        for grid, count in grids:
            slot = count % frame.period
            estimate = self._estimator.run(grid, slot) if self._estimator else None
            if self._stages:
                last = self._stages[-1]
                given = estimate if isinstance(last, native.Detector) else slot
                values = kernels.symbol_arrays(frame, last.run(grid, given)).values
                for user, own in enumerate(points):
                    own.append(values[user][frame.is_data[user]])
        shown = [_some(np.concatenate(own)) for own in points] if self._stages else None
        return shown, self._channel_db(estimate) if estimate else None

    def _of_slots(
        self, frame: ScheduledFrame, grids: Iterable[tuple[Any, int]], findings: Findings
    ) -> tuple[Any, Any]:
        """A user's points are those of its highest modulation, and its channel is the last."""
        latest: dict[int, tuple[int, Complex]] = {}
        gains: dict[int, Real] = {}
        slots = slot_receiver(frame, self._antennas, self._receiver, findings)
        for grid, slot in grids:
            stored = native_schedule(frame).grants_in(slot)
            slots.run(grid, stored)
            for index, grant in enumerate(map(Grant._make, stored.tolist())):
                values, bits = slots.last_places(index)[0], grant.bits_per_symbol
                most, before = latest.get(grant.user, (0, values))
                if bits >= most:
                    latest[grant.user] = (
                        bits,
                        np.concatenate([values, before[: len(before) * (bits == most)]]),
                    )
                channel = slots.last_channel(index, grant.first_symbol + grant.symbols // 2)
                own = gains.setdefault(grant.user, np.zeros(frame.subcarriers))
                own[grant.subcarriers] = (np.abs(channel) ** 2).mean(axis=(0, 2))
        users, nothing = (
            range(max([users_shown(frame) - 1, *latest]) + 1),
            np.zeros(frame.subcarriers),
        )
        points = [_some(latest[u][1] if u in latest else np.zeros(0, complex)) for u in users]
        return points, _decibels(np.array([gains.get(u, nothing) for u in users]))

    def view(self, tapped: Sequence[Tapped]) -> View:
        """Takes at least one frame."""
        frame, powers = self.frame, []
        monitor, findings = native.AntennaMonitor(self._antennas), Findings(frame)
        scheduled = isinstance(frame, ScheduledFrame)
        demodulator = (
            kernels.demodulator(frame)
            if scheduled
            else self._receiver.demodulator(frame, self._antennas, findings)
        )

        def grids() -> Iterator[tuple[Any, int]]:
            for _, slot, stored in tapped:
                samples = self._samples(stored)
                monitor.observe(samples)
                powers.append((samples.real**2 + samples.imag**2).mean(axis=0))
                yield demodulator.run(samples, slot % frame.period), slot

        if isinstance(frame, ScheduledFrame):
            points, gains = self._of_slots(frame, grids(), findings)
        else:
            points, gains = self._of_frames(grids())
        levels, faults = _decibels(np.mean(powers, axis=0)), antenna_faults(monitor.moments())
        return View(levels, points, gains, tapped[-1][0], faults, findings.interference_found())


def _decibels(power: Real) -> Real:
    """NaN, which draws nothing, where there is no power."""
    return 10 * np.log10(np.where((power > 0) & np.isfinite(power), power, np.nan))


def _some(points: Complex) -> Complex:
    return np.random.default_rng(0).permutation(points[np.isfinite(points)])[:_MOST_POINTS]
