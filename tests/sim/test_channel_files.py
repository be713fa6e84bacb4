import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio import mamimo
from gnuradio.mamimo.sim.air import Air
from gnuradio.mamimo.sim.models.table import read_channel
from helpers import flat, gaussian, ofdm_frame, relative_error
from study_helpers import write_study

FRAME = ofdm_frame()


def response_of(taps, delays=None, bins=FRAME.bins):
    """[..., tap] to [..., subcarrier]."""
    delays = np.arange(taps.shape[-1]) if delays is None else delays
    return taps @ np.exp(-2j * np.pi * delays[..., None] * bins / FRAME.fft_size)


def seen(path, response="impulse", number=0, domain="auto", **settings):
    """[user, antenna, subcarrier]: the channel that a study's frame gets from a file."""
    keys = {"model": "file", "file": path, "response": response, "normalize": "none"} | settings
    air = Air(FRAME, 4, read_channel(keys), 1, domain)
    air.start(number)
    air.grid(0)
    return air.truth.channel[0].transpose(2, 1, 0)


def save_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file["site/h"], file["note"] = array, "text"


def save_matlab_73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["h"] = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


SAVERS = {
    "h.npy": np.save,
    "fortran.npy": lambda path, array: np.save(path, np.asfortranarray(array.astype(">c16"))),
    "h.npz": lambda path, array: np.savez(path, h=array, carrier=3.5e9),
    "h.mat": lambda path, array: scipy.io.savemat(path, {"H": array, "fc": 3.5e9}),
    "h.h5": save_hdf5,
    "v73.mat": save_matlab_73,
}


@pytest.mark.parametrize("name", SAVERS)
def test_every_format_gives_the_stored_channel(tmp_path, rng, name):
    taps = gaussian(rng, 3, 6, 5)
    SAVERS[name](tmp_path / name, taps)
    assert relative_error(seen(tmp_path / name), response_of(taps[:, :4])) < 1e-5


def test_axes_may_stand_in_any_order_and_frames_take_different_draws(tmp_path, rng):
    taps = gaussian(rng, 2, 3, 4, 5)
    save_matlab_73(tmp_path / "h.mat", taps.transpose(3, 2, 0, 1))
    found = [
        seen(tmp_path / "h.mat", number=n, axes="taps, antennas, draw, user") for n in range(8)
    ]
    matches = np.array([[relative_error(h, response_of(t)) < 1e-5 for t in taps] for h in found])
    assert matches.any(axis=1).all() and matches.any(axis=0).all()


@pytest.mark.parametrize("axes", ["user, antenna, tap", "draw, antenna, tap"])
def test_users_get_different_positions_of_a_larger_set(tmp_path, rng, axes):
    np.save(tmp_path / "h.npy", np.arange(1, 6)[:, None, None] * np.ones((5, 4, 1)))
    chosen = [seen(tmp_path / "h.npy", number=n, axes=axes)[:, 0, 0].real.round() for n in range(9)]
    assert all(len(set(own)) == 3 for own in chosen)
    assert set(np.ravel(chosen)) == {1, 2, 3, 4, 5}


def test_taps_lie_at_their_own_rate_or_delays(tmp_path, rng):
    taps, delays = gaussian(rng, 3, 4, 5), rng.uniform(0, 6, (3, 5))
    taps[1, :, 4], delays[1, 4] = 0, -1
    np.savez(tmp_path / "h.npz", a=taps, tau=delays / FRAME.sample_rate)
    assert relative_error(seen(tmp_path / "h.npz", delays="tau"), response_of(taps, delays)) < 1e-5
    faster = seen(tmp_path / "h.npz", variable="a", sample_rate=3 * FRAME.sample_rate)
    assert relative_error(faster, response_of(taps, np.arange(5) / 3)) < 1e-5


def test_frequency_responses_are_placed_on_the_subcarriers(tmp_path, rng):
    taps, path = gaussian(rng, 3, 4, 3), tmp_path / "h.npy"
    np.save(path, np.fft.fft(taps, 64))
    assert relative_error(seen(path, "frequency", centred="false"), response_of(taps)) < 1e-5
    np.save(path := tmp_path / "coarse.npy", response_of(taps, bins=2.5 * np.arange(-12, 12)))
    spacing = 2.5 * FRAME.subcarrier_spacing
    for domain in ("frequency", "time"):
        found = seen(path, "frequency", domain=domain, spacing=spacing)
        assert relative_error(found, response_of(taps)) < 2e-3


@pytest.mark.parametrize(("normalize", "powers"), [("user", [1, 1, 1]), ("draw", [0.5, 0.5, 2])])
def test_power_is_normalized_on_the_subcarriers(tmp_path, normalize, powers):
    np.save(tmp_path / "h.npy", 1e-7 * np.array([1, 1, 2])[:, None, None] * np.ones((3, 4, 2)))
    found = seen(tmp_path / "h.npy", normalize=normalize)
    np.testing.assert_allclose((abs(found) ** 2).mean(axis=(1, 2)), powers, 1e-4)


@pytest.mark.parametrize("response", ["impulse", "frequency"])
def test_file_serves_simulations_and_studies(tmp_path, rng, cli, response):
    taps = gaussian(rng, 5, 3, 8, 4)
    np.save(tmp_path / "h.npy", taps if response == "impulse" else response_of(taps))
    keys = {"file": tmp_path / "h.npy", "response": response}
    samples, payloads = mamimo.simulate(FRAME, 8, "file", 30, frames=2, **keys)
    assert [block.payload for block in flat(mamimo.receive(FRAME, samples))] == flat(payloads)
    study = write_study(tmp_path, channel=keys | {"model": "file", "file": "h.npy"}, snr=30)
    assert mamimo.sweep(study).rows[0]["bit_errors"] == 0


@pytest.mark.parametrize(
    ("content", "settings", "words"),
    [
        (np.ones((2, 4, 5)), {}, "2 users.*too few"),
        (np.ones((3, 2, 5)), {}, "2 antennas.*too few"),
        (np.ones((3, 4)), {}, "shape"),
        (np.ones((3, 4, 0)), {}, "no array"),
        (np.full((3, 4, 5), np.nan), {}, "NaN"),
        (np.ones((3, 4, 5)), {"sample_rate": 10}, "outside a frame"),
        (np.ones((3, 4, 5)), {"response": "frequency"}, "do not cover"),
        (np.ones((3, 4, 5)), {"doppler": 5}, "still"),
        (np.ones((3, 4, 5)), {"variable": "h"}, "no names"),
        (
            np.eye(51)[:12].reshape(3, 4, 51),
            {"response": "frequency", "domain": "time"},
            "paths outside",
        ),
        (np.array([{}]), {}, "damaged"),
        (b"", {}, "damaged"),
        (b"\x89HDF\r\n\x1a\n", {}, "damaged"),
        (None, {}, "no such file"),
    ],
)
def test_unusable_file_is_refused_with_its_cause(tmp_path, content, settings, words):
    path = tmp_path / "h.npy"
    if content is not None:
        path.write_bytes(content) if isinstance(content, bytes) else np.save(path, content)
    with pytest.raises(mamimo.InputError, match=words):
        seen(path, **settings)
