"""Table I, in complex multiplications for one update, and the time that the kernel takes."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np

from ...frame import load_frame
from ...receivers.table import find_receiver
from ...sim.air import Air
from ...sim.models.table import read_channel

PLAIN = {"weighted": False, "diagonal": False, "two_stage": False}


def multiplications(antennas: int, users: int) -> tuple[float, float]:
    """Of RLS with linear detection, and of WDRCED."""
    both = antennas * users
    plain = (2 * both + 3 * users**2 + 2 * users) + (both * users + users**3 / 2 + both + users**2)
    wdrced = (2 * both + 5 * users) + (2 * both + 11 * users**2 + 7 * users + antennas + 4)
    return plain, wdrced


def seconds(size: tuple[int, int]) -> tuple[float, float]:
    """The same two as processor time for one update, at (antennas, users)."""
    antennas, users = size
    block = load_frame(Path(__file__).with_name("block.frame.yaml")).description
    frame = load_frame(block | {"users": users, "symbols": users + 320})
    air = Air(frame, antennas, read_channel({"model": "rayleigh"}), seed=1)
    air.start(0)
    grid = air.grid(10)
    kernels = [find_receiver("wdrced", s).stages(frame, antennas)[0] for s in (PLAIN, {})]
    results = [kernel.run(grid) for kernel in kernels]
    times = np.zeros((15, 2))
    for turn, kind in np.ndindex(times.shape):
        began = time.thread_time()
        kernels[kind].run(grid, 0, results[kind])
        times[turn, kind] = time.thread_time() - began
    plain, wdrced = np.median(times, axis=0) / frame.transports[0].places
    return plain, wdrced
