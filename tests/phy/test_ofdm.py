import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.phy import kernels, ofdm, samples
from helpers import gaussian, nr_frame, nr_keys, ofdm_frame, relative_error

SIZES = [1, 2, 7, 8, 12, 16, 24, 32, 60, 64, 121, 128, 211, 256, 640, 1024, 1536, 4096]


def plain_frame(size):
    shape = {"fft_size": size, "subcarriers": size - size // 5, "cyclic_prefix": size // 7}
    return ofdm_frame(**shape, symbols=2, users=1)


def demodulate(frame, stored, slot=0):
    return kernels.grid_array(frame, kernels.demodulator(frame).run(stored, slot))


@pytest.mark.parametrize("size", SIZES)
def test_kernels_match_the_prototypes_at_any_fft_size(target, rng, size):
    frame = plain_frame(size)
    received = gaussian(rng, frame.lengths[0], 19)
    assert relative_error(demodulate(frame, received), ofdm.demodulate(frame, received)) < 2e-6
    grid = gaussian(rng, 2, frame.subcarriers, 5)
    assert relative_error(kernels.modulator(frame).run(grid), ofdm.modulate(frame, grid)) < 2e-6


def test_grid_beyond_the_cache_matches_the_prototype(target, rng):
    frame = nr_frame(resource_blocks=52)
    stored = rng.integers(-999, 999, (frame.lengths[0], 70, 2), np.int16)
    expected = ofdm.demodulate(frame, samples.to_float(stored))
    assert relative_error(demodulate(frame, stored), expected) < 2e-6


@pytest.mark.parametrize("datatype", ["cf32", "ci16", "ci8"])
@pytest.mark.parametrize("antennas", [1, 3, 16, 37, 256])
def test_demodulator_reads_every_datatype_at_any_antenna_count(target, rng, datatype, antennas):
    frame = nr_frame(subcarrier_spacing=60000, carrier_frequency=3.5001e9)
    for slot in (0, 3):
        stored = samples.from_float(gaussian(rng, frame.lengths[slot], antennas), datatype, 0.6)
        expected = ofdm.demodulate(frame, samples.to_float(stored), slot)
        assert relative_error(demodulate(frame, stored, slot), expected) < 2e-6


def test_samples_that_are_not_finite_count_as_zero(target, rng):
    frame = nr_frame()
    received = gaussian(rng, frame.lengths[0], 5)
    damaged = received.copy()
    damaged[50, 1], damaged[700, 4] = complex(np.nan, np.inf), complex(-np.inf, 1e30)
    received[50, 1] = received[700, 4] = 0
    assert np.array_equal(demodulate(frame, damaged), demodulate(frame, received))


def test_waveform_is_that_of_the_standard_with_its_symbol_phase():
    """TS 38.211 5.3.1 and 5.4, written out for one subcarrier of slot 1."""
    carrier, spacing, rate = 3.50001e9, 30e3, 3.84e6
    frame = mamimo.load_frame(nr_keys(subcarrier_spacing=spacing, carrier_frequency=carrier), rate)
    grid = np.zeros((14, 72, 1), np.complex64)
    grid[3, 40] = 1
    start = 1920 + 11 + 128 + 2 * 137
    time = np.arange(start, start + 137) / rate
    body = (start + 9) / rate
    expected = np.exp(2j * np.pi * ((40 - 36) * spacing * (time - body) - carrier * body))
    sent = kernels.modulator(frame).run(grid, 1)[start - 1920 :][:137, 0]
    assert relative_error(sent * np.sqrt(128), expected) < 1e-5


def test_too_few_samples_are_refused(rng):
    with pytest.raises(ValueError, match="less than one frame"):
        demodulate(nr_frame(), gaussian(rng, 100, 2))
