import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio import mamimo
from gnuradio.mamimo.sim.air import Air
from gnuradio.mamimo.sim.channel import channel_kernel
from gnuradio.mamimo.sim.grid_channel import symbol_times
from gnuradio.mamimo.sim.models.table import read_channel
from gnuradio.mamimo.sim.propagation import propagate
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
        (np.ones((3, 4, 5)), {"doppler": 5}, "leave doppler out"),
        (np.ones((3, 4, 5)), {"axes": "user, antenna, time"}, "interval"),
        (np.ones((3, 4, 5)), {"interval": 1e-3}, "time axis"),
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


SIONNA = "batch, skip, antenna, user, skip, path, time"


def moving_file(path, rng, form, snapshots=40):
    """The settings of a file, and its true channel [time, subcarrier, antenna, user] at times."""
    taps, shifts = gaussian(rng, 3, 4, 2), rng.uniform(-150, 150, (3, 2))
    delays = np.tile([0, 2.0], (3, 1))

    def gains(seconds):
        return taps * np.exp(2j * np.pi * shifts[:, None] * seconds[:, None, None, None])

    track, tau = gains((np.arange(snapshots) + 0.5) * 1e-4), delays / FRAME.sample_rate
    keys = {"model": "file", "file": path, "response": "impulse", "normalize": "none"}
    if form == "dopplers":
        np.savez(path, a=taps, tau=tau, nu=shifts)
        keys |= {"delays": "tau", "dopplers": "nu"}
    elif form == "sionna":
        np.savez(path, a=track.transpose(2, 1, 3, 0)[None, None, :, :, None], tau=tau[None, None])
        keys |= {"delays": "tau", "axes": SIONNA, "interval": "100 us"}
    else:
        np.savez(path, h=response_of(track, delays[0]))
        keys |= {"response": "frequency", "axes": "time, user, antenna, subcarrier"}
        keys |= {"interval": 1e-4}
    return keys, lambda at: response_of(gains(at), delays[0]).transpose(0, 3, 2, 1)


@pytest.mark.parametrize("domain", ["frequency", "time"])
@pytest.mark.parametrize("form", ["dopplers", "sionna", "frequency"])
def test_a_study_follows_a_moving_file(tmp_path, rng, form, domain):
    keys, channel_at = moving_file(tmp_path / "h.npz", rng, form)
    air, starts = Air(FRAME, 4, read_channel(keys), 1, domain), set()
    times = symbol_times(FRAME) / FRAME.sample_rate
    for number in range(4):
        air.start(number)
        grid = air.grid(80).array().reshape(FRAME.symbols, -1, 4)
        found, sent = air.truth.channel, air.truth.sent.array().reshape(*grid.shape[:2], 3, 1)
        errors = [relative_error(found, channel_at(times + n * 1e-4)) for n in range(40)]
        assert min(errors) < 0.012 and relative_error(grid, (found @ sent)[..., 0]) < 0.03
        starts.add(start := np.argmin(errors))
    assert (len(starts) == 1) == (form == "dopplers")
    air.start(3, later=1)
    air.grid(0)
    later = times + start * 1e-4 + FRAME.lengths[0] / FRAME.sample_rate
    assert relative_error(air.truth.channel[later < 4e-3], channel_at(later[later < 4e-3])) < 0.012


@pytest.mark.parametrize("snapshots", [2, 11])
def test_a_stream_plays_a_track_there_and_back(tmp_path, rng, target, snapshots):
    keys, _ = moving_file(tmp_path / "h.npz", rng, "sionna", snapshots)
    model, sent = read_channel(keys), gaussian(rng, 2500, 3)
    draw = model.draw(FRAME, 4, np.random.default_rng(1))
    received = channel_kernel(FRAME, 4, model, 200, 1).run(sent)
    assert relative_error(received, propagate(draw, sent, draw.doppler, 0, 1)) < 1e-4
    turns = (np.arange(2 * snapshots) + 0.5) * 1e-4 * FRAME.sample_rate * draw.doppler
    stored = np.load(tmp_path / "h.npz")["a"][0, 0, :, :, 0].transpose(3, 1, 2, 0)
    assert relative_error(draw.gains(turns), np.concatenate([stored, stored[::-1]])) < 1e-5


def test_delays_that_wander_along_a_track_are_refused(tmp_path):
    keys = {"delays": "tau", "axes": "user, antenna, path, time", "interval": 1e-4}
    np.savez(tmp_path / "h.npz", a=np.ones((3, 4, 1, 9)), tau=np.ones((3, 1, 9)).cumsum(2) * 1e-6)
    with pytest.raises(mamimo.InputError, match="delays change"):
        seen(tmp_path / "h.npz", **keys)


@pytest.mark.parametrize("shape", [(12, 4, 5), (9, 3, 4, 5), (2, 7, 4, 5)])
def test_users_without_a_path_are_left_out(shape, tmp_path, rng):
    taps = gaussian(rng, *shape)
    taps.reshape(-1, 4, 5)[::4] = 0
    np.save(tmp_path / "h.npy", taps)
    for number in range(8):
        assert seen(tmp_path / "h.npy", number=number).any(axis=(1, 2)).all()
    np.save(tmp_path / "h.npy", taps * 0)
    with pytest.raises(mamimo.InputError, match="all zeros"):
        seen(tmp_path / "h.npy")
