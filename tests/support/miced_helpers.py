"""Frames of coherence blocks, and simulated networks around them."""

import numpy as np
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.sim.air import Air
from gnuradio.mamimo.sim.models.table import read_channel
from helpers import ofdm_frame

REGULAR, SUPERIMPOSED = {"scheme": "regular"}, {"scheme": "superimposed"}


def block_frame(pilots=REGULAR, **keys):
    usual = {"fft_size": 16, "subcarriers": 7, "cyclic_prefix": 2, "symbols": 53}
    return ofdm_frame(pilots=pilots, **usual | {"modulation": "qpsk"} | keys)


def network(frame, antennas, number=0, **keys):
    model = read_channel({"model": "multi-cell", "profile": "blocks"} | keys)
    air = Air(frame, antennas, model, 1)
    air.start(number)
    return air


def sent_in(air):
    """[sender, symbol, subcarrier]."""
    return np.moveaxis(kernels.grid_array(air.frame, air.truth.sent), 2, 0)
