"""FBMC frames and links that the tests share."""

import numpy as np
from gnuradio import mamimo
from gnuradio.mamimo.phy.transmitter import fill_grid
from helpers import grids_of, link


def fbmc_keys(**keys):
    """By default the paper's numbers."""
    return {
        "waveform": "fbmc",
        "sample_rate": 15.36e6,
        "fft_size": 64,
        "subcarriers": 64,
        "symbols": 14,
        "users": 4,
        "modulation": "16qam",
    } | keys


def fbmc_frame(**keys):
    return mamimo.load_frame(fbmc_keys(**keys))


def basis(frame, symbol, subcarrier, times):
    """The paper's (2), with the pulse centred on 0."""
    m = frame.bins[subcarrier]
    turns = m * times / frame.fft_size + (m + symbol) / 4
    return frame.pulse_at(times - symbol * frame.fft_size // 2) * np.exp(2j * np.pi * turns)


def received_grid(frame, antennas, snr_db, **channel):
    """One frame's grid, and what was sent as [user, symbol, subcarrier]."""
    samples, payloads = link(frame, antennas, snr_db, **channel)
    grid, _ = next(grids_of(frame, samples))
    return grid, fill_grid(frame, payloads[0]).transpose(2, 0, 1)


def decibels(ratio):
    return 10 * np.log10(ratio)


def sinr_db(frame, values, sent):
    return -decibels(np.mean(np.abs(values - sent)[frame.is_data] ** 2))
