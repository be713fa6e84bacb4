import dataclasses

import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.frame.transport import Transport
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.receivers.table import find_receiver
from gnuradio.mamimo.receivers.wdrced import band as wdrced_band
from gnuradio.mamimo.receivers.wdrced import baselines as semi_blind
from gnuradio.mamimo.receivers.wdrced import prototype as wdrced
from helpers import (
    first_grid,
    gaussian,
    grids_of,
    link,
    nr_frame,
    ofdm_frame,
    payloads_of,
    pdus_of,
    relative_error,
)


def equalizer(frame, antennas, **settings):
    return find_receiver("wdrced", settings).stages(frame, antennas)[0]


def assert_close(frame, actual, expected, tolerance):
    for ours, theirs in zip(kernels.symbol_arrays(frame, actual), expected, strict=True):
        assert relative_error(ours[frame.is_data], theirs[frame.is_data]) < tolerance


def test_two_stages_give_the_inverse_with_the_norm_and_not_its_square(rng):
    channel, error, gain = (
        gaussian(rng, 1, *shape).astype(complex) for shape in ((8, 3), (8, 1), (1, 3))
    )

    def inverse(h):
        return np.linalg.inv(wdrced.hermitian(h) @ h + np.eye(3))

    updated = wdrced.two_stage_update(inverse(channel), channel, error, gain)
    assert relative_error(updated, inverse(channel + error @ gain)) < 1e-12


@pytest.mark.parametrize(
    "variant",
    [
        wdrced.Variant(),
        wdrced.Variant(forgetting=0.9),
        wdrced.Variant(False, False, False),
        wdrced.Variant(False, False, True, 0.95),
    ],
)
@pytest.mark.parametrize(
    ("users", "antennas", "subcarriers"), [(1, 2, 1), (3, 19, 21), (8, 64, 16)]
)
def test_kernel_matches_its_prototype(target, variant, users, antennas, subcarriers):
    frame = ofdm_frame(users=users, subcarriers=subcarriers, symbols=80, modulation="qpsk")
    grid = first_grid(frame, antennas, 5)
    kernel = equalizer(frame, antennas, scope="subcarrier", **variant._asdict())
    expected, channel = wdrced.equalize(frame, grid, 0, variant)
    assert_close(frame, kernel.run(grid), expected, 1e-3)
    assert (
        relative_error(kernels.estimate_arrays(frame, kernel.last_estimate()).channel[0], channel)
        < 1e-3
    )


@pytest.mark.parametrize("forgetting", [None, 0.7])
@pytest.mark.parametrize(
    ("make", "antennas", "doppler"),
    [
        (lambda: nr_frame(3, 4, {"additional_position": 0}, resource_blocks=19), 19, 400),
        (lambda: nr_frame(2, 12, {"cdm_groups_without_data": 1}), 3, 500),
        (lambda: ofdm_frame(pilots={"scheme": "comb"}), 16, 0),
    ],
)
def test_band_kernel_matches_its_prototype(target, make, antennas, doppler, forgetting):
    frame = make()
    grid = first_grid(frame, antennas, 8, doppler=doppler)
    actual = equalizer(frame, antennas, forgetting=forgetting).run(grid)
    assert_close(frame, actual, wdrced_band.equalize(frame, grid, 0, forgetting), 5e-3)


def test_recording_from_someone_elses_transmitter_beats_its_pilots(rng, tmp_path):
    """Random pilots, some of them under other users' data, and a new channel on each subcarrier."""
    pilots = np.full((4, 164, 10), np.nan, complex)
    pilots[:, :6] = gaussian(rng, 4, 6, 10)
    pilots[2, 50, 3:6] = 1j
    np.save(tmp_path / "lab.npy", pilots)
    grid, sent = pilots.copy(), []
    for user in range(4):
        signs = 1 - 2 * rng.integers(0, 2, (np.isnan(pilots[user]).sum(), 4))
        grid[user][np.isnan(pilots[user])] = (
            signs[:, :2] * (2 - signs[:, 2:]) @ [1, 1j] / np.sqrt(10)
        )
        sent.append(np.packbits(signs < 0))
    heard = np.einsum("utk,ukm->tkm", grid, gaussian(rng, 4, 10, 32)) + 0.55 * gaussian(
        rng, 164, 10, 32
    )
    samples = 3e3 * np.fft.ifft(np.fft.ifftshift(heard, axes=1), axis=1).reshape(-1, 32).astype(
        "c8"
    )
    frame = ofdm_frame(
        fft_size=10, subcarriers=10, cyclic_prefix=0, symbols=164, users=4,
        pilots={"scheme": "custom", "file": str(tmp_path / "lab.npy")},
    )  # fmt: skip

    def errors(*choice):
        got = payloads_of(pdus_of(samples, mamimo.receiver(frame, 32, *choice), tmp_path))
        return sum(
            np.unpackbits(np.frombuffer(g, "u1") ^ s).sum() for g, s in zip(got, sent, strict=True)
        )

    assert errors("wdrced") < min(30, errors("semi-blind", {"estimator": "mmse"}) / 4)


@pytest.mark.parametrize("forgetting", [1, 0.99])
def test_float32_is_stable_over_a_million_updates_of_one_recursion(rng, forgetting):
    short, count = (
        ofdm_frame(fft_size=1, subcarriers=1, cyclic_prefix=0, users=2, modulation="qpsk"),
        10**6,
    )
    longer = [(0, 0), (0, count + 2 - short.symbols), (0, 0)]
    frame = dataclasses.replace(
        short,
        **{
            name: np.pad(getattr(short, name), longer, "edge")
            for name in ("pilots", "pilot_scrambling", "data_gain")
        },
        transports=(Transport(count, 2, 2 * count),) * 2,
    )
    sent = np.where(
        frame.is_data,
        np.exp(0.5j * np.pi * (rng.integers(0, 4, frame.pilots.shape) + 0.5)),
        frame.pilots,
    )
    channel = gaussian(rng, 2, 6)
    grid = (sent[..., 0].T @ channel + 0.05 * gaussian(rng, count + 2, 6))[:, None]
    values, _ = kernels.symbol_arrays(frame, equalizer(frame, 6, forgetting=forgetting).run(grid))
    bound = 0.05**2 * np.linalg.inv(channel.conj() @ channel.T).diagonal().real.mean()
    assert np.mean(np.abs(values - sent)[:, -20000:] ** 2) == pytest.approx(bound, rel=0.05)


def test_forgetting_follows_a_moving_user():
    frame = ofdm_frame(symbols=300, users=2)
    samples, payloads = link(frame, 16, 15, doppler=25)
    grid, _ = next(grids_of(frame, samples))
    wrong = [
        sum(
            got[0] != sent
            for got, sent in zip(
                find_receiver("wdrced", s).chain(frame, 16).run(grid), payloads[0], strict=True
            )
        )
        for s in ({}, {"forgetting": 0.8})
    ]
    assert wrong == [2, 0]


def test_on_5g_it_follows_users_that_one_dmrs_symbol_cannot(tmp_path):
    frame = nr_frame(4, 16, {"additional_position": 0})
    samples, _ = link(frame, 32, 8, 10, doppler=350)
    plain, aided = (
        sum(line["crc"] for line in pdus_of(samples, mamimo.receiver(frame, 32, *kind), tmp_path))
        for kind in (("lmmse", {"track_phase": False}), ("wdrced",))
    )
    assert plain < 10 and aided > 35


@pytest.mark.parametrize("scope", ["subcarrier", "band"])
@pytest.mark.parametrize("level", [0, 1])
def test_silence_and_noise_pass_no_block(rng, scope, level):
    frame = ofdm_frame(symbols=40, coding={"ldpc": 0.3})
    blocks = (
        find_receiver("wdrced", {"scope": scope})
        .chain(frame, 8)
        .run(level * gaussian(rng, 40, 51, 8))
    )
    assert all(crc is False and np.isfinite(sinr_db) for _, crc, sinr_db in blocks)


def test_semi_blind_estimators_beat_the_pilots_that_they_start_from(rng):
    frame = ofdm_frame(symbols=200, subcarriers=8)
    sent = kernels.grid_array(
        frame, kernels.filled_grid(frame, mamimo.random_payloads(frame, 1)[0])
    )
    channel = gaussian(rng, 8, 24, 3)
    grid = (channel @ sent[..., None])[..., 0] + 0.7 * gaussian(rng, 200, 8, 24)
    errors = [
        relative_error(semi_blind.estimate(frame, m, grid).channel[0], channel)
        for m in semi_blind.METHODS
    ]
    assert errors == sorted(errors, reverse=True)


@pytest.mark.parametrize(
    ("frame", "antennas", "settings", "words"),
    [
        (nr_frame, 8, {"scope": "subcarrier"}, "subcarrier 0 alone"),
        (ofdm_frame, 3, {"scope": "subcarrier"}, "use more antennas"),
        (nr_frame, 8, {"diagonal": False}, "scope=subcarrier"),
    ],
)
def test_what_it_cannot_serve_is_refused(frame, antennas, settings, words):
    with pytest.raises(mamimo.InputError, match=words):
        equalizer(frame(), antennas, **settings)
