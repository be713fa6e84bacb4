"""A small array's grid stays in planes until its rows are read, and that changes no result."""

import numpy as np
import pytest
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.receivers.table import find_receiver
from helpers import link, nr_frame, ofdm_frame

FRAMES = {
    "5G": lambda: nr_frame(users=1, resource_blocks=7),
    "odd band": lambda: ofdm_frame(fft_size=256, subcarriers=201, users=1, coding={"ldpc": 0.5}),
    "full band": lambda: ofdm_frame(fft_size=128, subcarriers=128, users=1),
}


@pytest.mark.parametrize("name", FRAMES)
def test_planes_and_rows_give_the_same(name, target):
    frame = FRAMES[name]()
    demodulator, grid = kernels.demodulator(frame), None
    # One grid serves arrays of all sizes in turn, so nothing of the last may stay in it.
    for antennas in (8, 1, 5, 9, 3, 2):
        samples, chain = link(frame, antennas, 12)[0], find_receiver("lmmse").chain(frame, antennas)
        grid, found = demodulator.run(samples, 0, grid), []
        for _ in range(2):
            chain.equalize(grid)
            found.append(kernels.symbol_arrays(frame, chain.last_symbols()))
            rows = kernels.grid_array(frame, grid)
        assert np.array_equal(found[0], found[1])
        assert np.array_equal(rows, kernels.grid_array(frame, demodulator.run(samples, 0)))
