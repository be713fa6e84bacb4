"""The cores that real time needs, as the array, the users and the band grow from the main job."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..frame import Frame, load_frame
from ..jobs.scenario import ANTENNAS, SNR_DB, main_frame
from . import Result, in_turns, sized
from .few_antennas import frame_in_20_mhz
from .workload import workload

_SAMPLES = 1 << 25  # antenna samples in one timed run
# Bandwidth in MHz: the subcarrier spacing and the resource blocks of TS 38.104 Table 5.3.2-1.
_BANDS = {10: (15e3, 52), 20: (15e3, 106), 50: (30e3, 133), 100: (30e3, 273)}


def _nr(**changes: Any) -> Frame:
    return load_frame(main_frame().description | changes)


def _sixteen_users(fft_size: int, subcarriers: int, modulation: str, rate: float) -> Frame:
    """5G has ports for 12 users, so these are plain OFDM, with comb pilots in one symbol of 14."""
    grid = {"fft_size": fft_size, "cyclic_prefix": 9 * fft_size // 128, "subcarriers": subcarriers}
    users = {"users": 16, "modulation": modulation, "coding": {"ldpc": rate}}
    return load_frame(
        {"waveform": "ofdm", "symbols": 14, "pilots": {"scheme": "comb"}} | grid | users
    )


def _cases() -> Iterator[tuple[str, str, Frame, int, float]]:
    for antennas, users, mcs in ((2, 1, 5), (2, 1, 14), (4, 2, 14), (8, 2, 14), (8, 4, 14)):
        name = f"{antennas}x{users}, 20 MHz, MCS {mcs}"
        yield f"{antennas}x{users}_mcs{mcs}", name, frame_in_20_mhz(users, mcs), antennas, 25
    for antennas in (16, 32, 64, 128, 256):
        # The SNR after combining stays about that of the main job.
        snr_db = SNR_DB + 10 * np.log10((ANTENNAS - 7) / (antennas - 7))
        yield f"{antennas}x8_5mhz", f"{antennas}x8, 5 MHz", main_frame(), antennas, snr_db
    for users in (2, 4):
        frame = _nr(users=main_frame().description["users"][:users])
        yield f"64x{users}_5mhz", f"64x{users}, 5 MHz", frame, ANTENNAS, SNR_DB
    yield "64x16_5mhz", "64x16, 5 MHz", _sixteen_users(512, 300, "16qam", 0.54), ANTENNAS, SNR_DB
    for band, (spacing, blocks) in _BANDS.items():
        frame = _nr(subcarrier_spacing=spacing, resource_blocks=blocks)
        yield f"64x8_{band}mhz", f"64x8, {band} MHz", frame, ANTENNAS, SNR_DB
    agora = _sixteen_users(2048, 1200, "64qam", 1 / 3)
    yield "agora", "64x16, 20 MHz, 64-QAM at rate 1/3", agora, ANTENNAS, SNR_DB


def scaling() -> Iterator[Result]:
    for key, name, frame, antennas, snr_db in islice(_cases(), sized(None, 2)):
        length = int(frame.lengths[0])
        frames = sized(10 if length * antennas < 1e6 else 4, 1)
        with workload(frame, antennas, snr_db, frames) as load:
            repeat = np.clip(_SAMPLES // load.stored[..., 0].size, 4, 15).item()
            mapped, streamed = in_turns(
                *(partial(load.processor_seconds, repeat, mapped=own) for own in (True, False)),
                rounds=3,
            )
        rate, goal = frame.sample_rate / length, 12 if key == "agora" else None
        yield Result(f"cores_{key}", f"Real time at {name}", mapped * rate, "cores", goal)
        yield Result(f"cores_{key}_stream", "The same from a stream", streamed * rate, "cores")
