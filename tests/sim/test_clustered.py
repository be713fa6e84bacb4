"""The clustered delay lines, against figures from 4000 draws of Sionna 2.2's."""

import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.sim.air import Air
from gnuradio.mamimo.sim.models.table import read_channel
from gnuradio.mamimo.sim.profiles import PROFILES
from helpers import flat, ofdm_frame, relative_error

LINE, PANEL = {}, {"rows": 2, "polarizations": 2, "element": 38.901}
# Eight antennas, and a user at 20 degrees that heads for 60: the delay spread in ns, the
# correlation of antennas 1, 2, 4 and 7 with antenna 0, and that over 0.1 to 0.4 Doppler cycles.
# fmt: off
SIONNA = [
    ("cdl-a", LINE, 100.1, [0.251+0.368j, -0.057+0.491j, -0.54-0.228j, 0.091-0.136j],
     [0.884-0.152j, 0.567-0.265j, 0.141-0.31j, -0.277-0.276j]),
    ("cdl-b", LINE, 100.2, [-0.021+0.223j, -0.052+0.062j, 0.048-0.058j, -0.062+0.057j],
     [0.928-0.151j, 0.73-0.265j, 0.451-0.317j, 0.156-0.297j]),
    ("cdl-c", LINE, 100.3, [0.307+0.016j, -0.032+0.175j, 0.116-0.404j, 0.143+0.034j],
     [0.925-0.001j, 0.719-0.003j, 0.433-0.007j, 0.134-0.014j]),
    ("cdl-d", LINE, 99.4, [0.417+0.844j, -0.484+0.763j, -0.377-0.832j, 0.367+0.842j],
     [0.949-0.279j, 0.804-0.532j, 0.581-0.738j, 0.306-0.875j]),
    ("cdl-e", LINE, 100.1, [0.398+0.836j, -0.454+0.752j, -0.358-0.832j, 0.369+0.848j],
     [0.947-0.266j, 0.796-0.507j, 0.564-0.699j, 0.278-0.826j]),
    ("cdl-a", PANEL, 14.7, [0.822+0j, 0.643+0.696j, 0.961-0.168j, 0.618+0.471j],
     [0.867-0.488j, 0.507-0.843j, 0.019-0.969j, -0.462-0.837j]),
    ("cdl-b", PANEL, 55.1, [0.729+0.002j, 0.44+0.292j, 0.665-0.703j, 0.353-0.06j],
     [0.943-0.142j, 0.785-0.254j, 0.561-0.311j, 0.316-0.306j]),
    ("cdl-c", PANEL, 31.5, [0.663+0.002j, 0.599+0.073j, 0.866-0.466j, 0.366-0.134j],
     [0.935-0.033j, 0.756-0.054j, 0.503-0.054j, 0.231-0.032j]),
    ("cdl-d", PANEL, 66.0, [0.989-0.001j, 0.474+0.865j, 0.895-0.443j, 0.805+0.556j],
     [0.953-0.299j, 0.815-0.569j, 0.602-0.784j, 0.332-0.925j]),
    ("cdl-e", PANEL, 65.7, [0.985+0j, 0.476+0.866j, 0.866-0.499j, 0.836+0.504j],
     [0.95-0.298j, 0.806-0.565j, 0.584-0.777j, 0.306-0.911j]),
]
# fmt: on
# Of azimuth and zenith at the array and at the user, as in TR 38.901.
ANGULAR_SPREADS = {
    "cdl-a": [71.03, 28.31, 86.57, 20.88],
    "cdl-b": [41.99, 5.96, 60.11, 10.39],
    "cdl-c": [37.4, 4.07, 71.45, 10.42],
    "cdl-d": [14.39, 2.45, 15.61, 1.54],
    "cdl-e": [12.44, 1.42, 27.55, 2.39],
}


@pytest.mark.parametrize(("name", "array", "spread", "antennas", "times"), SIONNA)
def test_statistics_equal_sionnas(rng, name, array, spread, antennas, times):
    frame = ofdm_frame(users=32, pilots={"scheme": "comb"})
    model = read_channel({"model": name, "directions": 20, "headings": 60, "doppler": 100} | array)
    draws = [model.draw(frame, 8, rng) for _ in range(25)]
    gains = np.concatenate([draw.gains(np.arange(5) / 10) for draw in draws], axis=1)
    powers = (abs(gains) ** 2).mean(axis=(0, 1, 3))
    assert powers.sum() == pytest.approx(1, abs=0.06)
    delays, powers = draws[0].delays[0] / frame.sample_rate * 1e9, powers / powers.sum()
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == pytest.approx(spread, rel=0.04)
    across = np.einsum("tupm,tup->m", gains, gains[..., 0].conj())
    np.testing.assert_allclose(across[[1, 2, 4, 7]] / across[0], antennas, atol=0.04)
    along = np.einsum("tupm,upm->t", gains, gains[0].conj())
    np.testing.assert_allclose(along[1:] / along[0], times, atol=0.04)


@pytest.mark.parametrize("name", ANGULAR_SPREADS)
def test_angular_spreads_equal_sionnas(rng, name):
    rays = np.exp(1j * np.radians(read_channel({"model": name}).ray_angles(1, rng)))
    powers = 10 ** (np.array(PROFILES[name.replace("cdl", "tdl")].powers_db) / 10)
    spreads = np.sqrt(-2 * np.log(abs(rays[:, 0].mean(axis=2) @ powers) / powers.sum()))
    np.testing.assert_allclose(np.degrees(spreads), ANGULAR_SPREADS[name], atol=0.02)


def test_each_user_has_its_own_direction_and_velocity(rng):
    frame = ofdm_frame()
    keys = {"directions": "-30°, 0, 45", "headings": [180, 0, 0], "speed": "108, 15 m/s, 0"}
    draw = read_channel({"model": "cdl-d", "carrier_frequency": "3 GHz"} | keys).draw(frame, 2, rng)
    direct, tilt = draw.amplitudes[:, 0].sum(axis=1), np.sin(np.radians(98.5))
    expected = np.pi * tilt * np.sin(np.radians([-30, 0, 45]))
    np.testing.assert_allclose(np.angle(direct[:, 1] / direct[:, 0]), expected, atol=1e-4)
    shifts = draw.cosines[:, 0, 0] * draw.doppler * frame.sample_rate
    np.testing.assert_allclose(shifts, tilt * np.array([300.2, -150.1, 0]), atol=0.1)


def test_studies_and_streams_move_at_that_speed():
    frame, grids = ofdm_frame(), []
    model = read_channel({"model": "cdl-b", "speed": 30, "whole_samples": True} | PANEL)
    for domain in ("frequency", "time"):
        air = Air(frame, 8, model, 1, domain)
        air.start(0)
        grids.append(air.grid(60).array())
        assert relative_error(air.truth.channel[-1], air.truth.channel[0]) > 0.1
    assert relative_error(*grids) < 0.03
    samples, payloads = mamimo.simulate(frame, 16, "cdl-a", 30, frames=2, speed=1)
    assert [block.payload for block in flat(mamimo.receive(frame, samples))] == flat(payloads)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rows": 3}, "multiple of 3"),
        ({"directions": [1, 2]}, "2 values for 3 users"),
        ({"speed": 3, "doppler": 5}, "keep one"),
        ({"speed": "3 mph"}, "km/h"),
        ({"speed": 1e6}, "out of range"),
    ],
)
def test_impossible_settings_are_refused(keys, words):
    with pytest.raises(mamimo.InputError, match=words):
        mamimo.simulate(ofdm_frame(), 8, "cdl-c", **keys)
