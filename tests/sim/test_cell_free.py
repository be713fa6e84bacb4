"""The cell-free channel."""

import numpy as np
import pytest
from fbmc_helpers import decibels, fbmc_frame
from gnuradio import mamimo
from gnuradio.mamimo.sim.models.cell_free import grid_points, reference_snr_db
from gnuradio.mamimo.sim.models.table import read_channel
from helpers import flat, link, ofdm_frame, payloads_of, pdus_of


def gains(users, antennas, **keys):
    model = read_channel({"model": "cell-free"} | keys)
    return model.gains(users, antennas, np.random.default_rng(3))


def test_loss_follows_cost_hata_on_a_torus():
    metres = 100 * gains(4000, 4, shadowing=0, power_control=0)[:, 0] ** (-1 / 3.5)
    assert metres.min() > 9.99 and metres.max() < 1000 * np.sqrt(2)
    # The mean distance from the centre of a unit square.
    assert metres.mean() == pytest.approx(2000 * 0.3826, rel=0.02)


def test_an_access_point_shares_one_shadow_of_8_db():
    shadows = decibels(
        gains(500, 36, power_control=0) / gains(500, 36, power_control=0, shadowing=0)
    )
    assert shadows.std() == pytest.approx(8, rel=0.03)
    assert np.ptp(shadows.reshape(500, 9, 4), axis=2).max() < 1e-9


@pytest.mark.parametrize("exponent", [0.5, 1])
def test_power_control_closes_its_share_of_the_gap_to_the_weakest(exponent):
    free, held = (decibels(gains(6, 36, power_control=e).sum(axis=1)) for e in (0, exponent))
    assert held - free.min() == pytest.approx((1 - exponent) * (free - free.min()), abs=1e-9)


def test_the_papers_link_budget_is_15_db_at_100_metres():
    assert reference_snr_db(0.2, 20e6, 9) == pytest.approx(23.01 + 174 - 73.01 - 9 - 100, abs=0.05)


def test_access_points_lie_on_a_grid():
    assert (grid_points(4) * 4).tolist() == [[1, 1], [3, 1], [1, 3], [3, 3]]
    assert all(len(np.unique(grid_points(n), axis=0)) == n for n in range(1, 65))


def test_drawn_channel_has_the_gains():
    model, frame = read_channel({"model": "cell-free", "ap_antennas": 32}), fbmc_frame()
    draw = model.draw(frame, 128, np.random.default_rng(3))
    power = (np.abs(draw.amplitudes) ** 2).sum(axis=(1, 2)).reshape(4, 4, 32).mean(axis=2)
    assert power == pytest.approx(gains(4, 128, ap_antennas=32)[:, ::32], rel=0.1)


@pytest.mark.parametrize(
    ("make", "method", "settings"),
    [(ofdm_frame, "lmmse", {}), (fbmc_frame, "fse", {}), (fbmc_frame, "fse", {"serving_aps": 6})],
)
def test_both_waveforms_decode_through_it(make, method, settings, tmp_path):
    frame = make(coding={"ldpc": 0.5})
    samples, payloads = link(frame, 64, 25, frames=2, model="cell-free")
    receiver = mamimo.receiver(frame, 64, method, settings)
    assert payloads_of(pdus_of(samples, receiver, tmp_path)) == flat(payloads)


def test_part_of_an_access_point_is_refused():
    with pytest.raises(mamimo.InputError, match="not whole access points of 4"):
        gains(2, 10)
