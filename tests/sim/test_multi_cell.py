"""The hexagonal network."""

import numpy as np
import pytest
from fbmc_helpers import fbmc_frame
from gnuradio import mamimo
from gnuradio.mamimo.errors import InputError
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.receivers.table import find_receiver
from gnuradio.mamimo.sim import hexagons
from gnuradio.mamimo.sim.models.multi_cell import angular_spectra
from gnuradio.mamimo.sim.models.table import read_channel
from helpers import nr_frame, relative_error
from miced_helpers import REGULAR, SUPERIMPOSED, block_frame, network, sent_in


@pytest.mark.parametrize("rings", [1, 2, 3])
def test_every_cell_sees_the_same_neighbours(rings):
    stations = hexagons.stations(rings)
    distances = np.sort(np.abs(hexagons.wrapped(stations[:, None] - stations, rings)))
    assert len(stations) == 3 * rings * (rings + 1) + 1
    np.testing.assert_allclose(distances - np.abs(stations), 0, atol=1e-9)


@pytest.mark.parametrize("reuse", [1, 3, 4, 7, 12, 19])
def test_cells_with_the_same_pilots_are_the_reuse_distance_apart(reuse):
    stations, groups = hexagons.stations(3), hexagons.pilot_groups(3, reuse)
    same = (groups[:, None] == groups) & ~np.eye(len(groups), dtype=bool)
    assert (groups[0], len(set(groups))) == (0, reuse)
    assert np.abs(stations[:, None] - stations)[same].min() == pytest.approx(np.sqrt(reuse))


def test_users_fill_their_cell_evenly(rng):
    places = hexagons.scatter(rng, 20000)
    assert not np.abs(places[:, None] - hexagons.stations(1)).argmin(axis=1).any()
    assert np.mean(np.abs(places) ** 2) == pytest.approx(5 / 36, rel=0.02)
    assert abs(places.mean()) < 0.01


def test_power_control_levels_the_cell_until_the_headroom_ends(rng):
    def powers(**keys):
        return read_channel({"model": "multi-cell"} | keys).drop(300, rng)[0]

    free = powers(headroom=100)
    np.testing.assert_allclose(free[:300], 1)
    assert free[300:].max() < 1
    assert 0.1 < powers(headroom=-10, shadowing=0)[:300].min() < 0.15


@pytest.mark.parametrize("degrees", [0, 40, 95, -170])
def test_correlation_is_that_of_gaussian_local_scattering(degrees):
    spread, lags = np.radians(10), np.arange(64)
    offsets = np.linspace(-5, 5, 4001)
    density = np.exp(-(offsets**2) / 2) / np.exp(-(offsets**2) / 2).sum()
    sines = np.sin(np.radians(degrees) + spread * offsets)
    spectrum = angular_spectra(np.radians([degrees]), spread, 64)[0]
    actual = np.fft.ifft(spectrum, norm="forward")[lags]
    assert np.abs(actual - np.exp(1j * np.pi * np.outer(lags, sines)) @ density).max() < 0.1
    assert np.abs(actual - np.exp(1j * np.pi * np.outer(lags, sines)) @ density)[:8].max() < 0.03


def test_channels_have_the_covariances_that_the_genie_is_told():
    frame = block_frame(REGULAR | {"reuse": 3}, fft_size=4000, subcarriers=4000, symbols=10)
    draw = network(frame, 6, user_powers=[0, -6, 3]).truth.draw
    each = (
        np.einsum("ukm,ukn->umn", draw.response, draw.response.conj()).reshape(19, 3, 6, 6) / 4000
    )
    sharing = each[1:][draw.groups[1:] == 0].sum(axis=0)
    for actual, told in zip(
        [*each[0], *sharing, each[1:].sum((0, 1))], draw.covariances, strict=True
    ):
        assert relative_error(actual, told) < 0.06


@pytest.mark.parametrize(
    ("pilots", "sharing"), [(REGULAR, 19), (REGULAR | {"reuse": 3}, 7), (SUPERIMPOSED, 1)]
)
def test_other_cells_share_a_pilot_or_are_orthogonal_to_it(rng, pilots, sharing):
    air = network(block_frame(pilots, symbols=60), 4)
    own = air.frame.pilots[1, :, 2]
    others = air.truth.model.other_pilots(air.frame, air.truth.draw, rng, 0)
    overlaps = np.sort(np.abs(own.conj() @ others[:, 2]) / np.vdot(own, own).real)[::-1]
    np.testing.assert_allclose(overlaps, np.arange(54) < sharing - 1, atol=1e-5)
    data = sent_in(air)[3:] - np.moveaxis(others, 2, 0)
    np.testing.assert_allclose(np.abs(data), np.tile(air.frame.data_gain, (18, 1, 1)), atol=1e-5)


@pytest.mark.parametrize(("make", "doppler"), [(nr_frame, 50), (fbmc_frame, 0)])
def test_any_frame_suffers_from_other_cells(make, doppler):
    frame, errors = make(), []
    for rings in (0, 1):
        air = network(frame, 32, profile="tdl-c", rings=rings, reuse=3, doppler=doppler)
        estimator, detector = find_receiver(frame.default_receiver).stages(frame, 32)
        grid = air.grid(30)
        values = kernels.symbol_arrays(frame, detector.run(grid, estimator.run(grid))).values
        errors.append(np.mean(np.abs(values - sent_in(air)[: frame.users])[frame.is_data] ** 2))
    assert errors[0] < 0.02
    assert errors[1] > 2 * errors[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"reuse": 2}, "no reuse of 2"),
        ({"reuse": 3}, "room for 1"),
        ({"profile": "blocks", "doppler": 5}, "no doppler"),
        ({"profile": "blocks", "rings": 0}, "frequency domain"),
        ({}, "only a study"),
    ],
)
def test_impossible_settings_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        mamimo.channel(block_frame(), 8, "multi-cell", **keys)
