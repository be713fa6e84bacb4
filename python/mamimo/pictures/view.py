"""The numbers behind the pictures: a few frames are received once more."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Complex, Real
from ..chain.build import Chain
from ..chain.findings import Findings
from ..errors import InputError
from ..frame import Frame
from ..native import native
from ..phy import kernels
from ..phy.kernels import Allocation
from ..phy.samples import PARTS, to_float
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
    points: list[Complex]  # [user][point]
    channel_db: Real | None  # [user, subcarrier]: the last frame's gain, averaged over the antennas
    frame_number: int
    faults: list[dict[str, Any]]  # of the antennas, in these frames
    interference: dict[str, Any] | None = None  # in these frames, as in a summary


def colour_of(user: int) -> str:
    return COLOURS[user % len(COLOURS)]


def tap_for(
    frame: Frame, antennas: int, datatype: str, most: int = _MOST_FRAMES, grid: bool | str = False
) -> Any:
    item = antennas * SAMPLE_BYTES[datatype]
    room = _TAP_BYTES // (item * int(frame.lengths.max()))
    # One scheduled slot holds only some of the users.
    most = _MOST_FRAMES if frame.scheduled else most
    return native.frame_tap(kernels.allocator(frame), item, min(most, room), bool(grid))


def users_shown(frame: Frame) -> int:
    """How many users a picture makes room for before the run."""
    return min(len(frame.senders) or _LIVE_RNTIS, MOST_RNTIS) if frame.scheduled else frame.users


def user_name(frame: Frame, user: int) -> str:
    if user >= len(senders := frame.senders):
        return "No RNTI yet"
    return f"User {user}" if senders[user].rnti is None else f"RNTI 0x{senders[user].rnti:04x}"


def error_rate(frame: Frame, blocks: int, passed: int) -> float:
    """NaN where there is no CRC or no block."""
    return 1 - passed / blocks if blocks and frame.coded else np.nan


class Viewer:
    """A receiver that has no channel estimate to show borrows that of the usual one."""

    def __init__(
        self,
        frame: Frame,
        antennas: int,
        method: str,
        settings: Mapping[str, Any] | None,
        datatype: str,
        grid: bool | str = False,
    ) -> None:
        self._grid = grid
        self.frame, self._antennas, self._datatype = frame, antennas, datatype
        self._receiver = find_receiver(method, settings)
        self._stages = self._receiver.stages(frame, antennas)
        self.channel_note = ""

    @property
    def frequencies(self) -> Real:
        """[subcarrier], in Hz from the centre."""
        return self.frame.bins * self.frame.subcarrier_spacing

    def _samples(self, stored: bytes) -> Complex:
        parts = np.frombuffer(stored, PARTS[self._datatype]).reshape(-1, self._antennas, 2)
        if self._datatype != "cf32":
            return to_float(parts)
        return np.where(np.abs(parts) < 1e9, parts, np.float32(0)).view(np.complex64)[..., 0]

    def _grid_of(self, chain: Chain, samples: Complex, allocation: Allocation) -> Any:
        if not self._grid:
            return chain.demodulator(allocation).run(samples, allocation.slot)
        grid = samples.reshape(self.frame.symbols, -1, self._antennas)
        if self._grid == "rotated":
            grid = grid * self.frame.symbol_phase[allocation.slot, :, None, None].conj()
        grid = grid.astype(np.complex64)
        cleaned = chain.without_interference(grid, allocation)
        return grid if cleaned is None else cleaned

    def _gains(self, chain: Chain, grid: Any, allocation: Allocation) -> list[Real] | None:
        """[band][user, subcarrier]: the power of each channel, averaged over the antennas."""
        if (estimates := chain.band_estimates()) is None:
            name, usual = self._receiver.kind.name, self.frame.default_receiver
            self.channel_note = f"{name} gives no channel estimate"
            try:
                chain = find_receiver(usual).chain(self.frame, self._antennas)
            except InputError:
                return None
            chain.equalize(grid, allocation)
            self.channel_note += f"; this is {usual}'s"
            estimates = chain.band_estimates() or []
        gains = []
        for band, own in zip(allocation.bands, estimates, strict=True):
            terms, weights, _, _, trusted = own.arrays(band.layout)
            channel = np.einsum("uj,jukm->ukm", weights[:, weights.shape[1] // 2], terms)
            gains.append(np.abs(channel) ** 2 @ trusted / max(trusted.sum(), 1e-30))
        return gains

    def view(self, tapped: Sequence[Tapped]) -> View:
        """Takes at least one frame. A user's points are those of its highest modulation, and its
        channel is the last one on each subcarrier."""
        frame, powers, shows_channel = self.frame, [], True
        monitor, findings = native.AntennaMonitor(self._antennas), Findings(frame)
        chain = self._receiver.chain(frame, self._antennas, findings=findings, stages=self._stages)
        points: dict[int, dict[int, list[Complex]]] = defaultdict(lambda: defaultdict(list))
        gains: dict[int, Real] = defaultdict(lambda: np.zeros(frame.subcarriers))
        for _, slot, stored in tapped:
            samples, allocation = self._samples(stored), kernels.allocation(frame, slot)
            monitor.observe(samples)
            powers.append((samples.real**2 + samples.imag**2).mean(axis=0))
            grid = self._grid_of(chain, samples, allocation)
            (chain.run if self._receiver.needs_decoder else chain.equalize)(grid, allocation)
            sent = allocation.transmissions()
            senders = {first + i: user for user, first, count, _ in sent for i in range(count)}
            for own, symbols in zip(
                allocation.assignments, chain.assignment_symbols(), strict=False
            ):
                _, data_gains, bits = own.arrays()
                for user, values in enumerate(symbols.arrays(own.layout)[0]):
                    points[senders[own.layers[user]]][bits[user]].append(
                        values[data_gains[user] > 0]
                    )
            found = self._gains(chain, grid, allocation)
            shows_channel = found is not None
            for band, by_layer in zip(allocation.bands, found or [], strict=False):
                owners = np.array([senders[layer] for layer in band.layers])
                for user in set(owners.tolist()):
                    gains[user][band.first :][: by_layer.shape[1]] = by_layer[owners == user].mean(
                        0
                    )
        users = range(max([users_shown(frame) - 1, *points]) + 1)
        return View(
            _decibels(np.mean(powers, axis=0)),
            [_some(points[user][max(points[user], default=0)]) for user in users],
            _decibels(np.array([gains[user] for user in users])) if shows_channel else None,
            tapped[-1][0],
            antenna_faults(monitor.moments()),
            findings.interference_found(),
        )


def _decibels(power: Real) -> Real:
    """NaN, which draws nothing, where there is no power."""
    return 10 * np.log10(np.where((power > 0) & np.isfinite(power), power, np.nan))


def _some(pieces: list[Complex]) -> Complex:
    points = np.concatenate([np.zeros(0, np.complex64), *pieces])
    return np.random.default_rng(0).permutation(points[np.isfinite(points)])[:_MOST_POINTS]
