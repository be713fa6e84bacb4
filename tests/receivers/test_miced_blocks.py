"""MICED on independent coherence blocks: its pilots, its equalizer, its settings and its block."""

import numpy as np
import pytest
import scipy.io
import yaml
from gnuradio import gr, mamimo
from gnuradio.mamimo.chain import prototype as miced
from gnuradio.mamimo.errors import InputError
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.receivers.miced.coherence import COMBINERS, BlockEqualizer
from gnuradio.mamimo.receivers.miced.genie import true_covariances
from gnuradio.mamimo.receivers.miced.settings import block_equalizer
from gnuradio.mamimo.receivers.table import find_receiver
from helpers import (
    flat,
    gaussian,
    grids_of,
    link,
    nr_frame,
    ofdm_frame,
    payloads_of,
    read_lines,
    relative_error,
    vector_source,
)
from lab_helpers import OFF
from miced_helpers import REGULAR, SUPERIMPOSED, block_frame, network, sent_in

CODED = {"coding": {"ldpc": 0.5}}
CASES = {
    "regular": (lambda: block_frame(REGULAR | {"reuse": 3}), 19, 3),
    "superimposed": (lambda: block_frame(SUPERIMPOSED, users=5, modulation="16qam"), 40, 10),
    "one-block": (lambda: block_frame(subcarriers=1, users=1, symbols=16), 2, 20),
    "many-blocks": (lambda: ofdm_frame(pilots={"scheme": "block", "at": [0, 6]}), 7, 5),
}


def given(frame, matrices):
    covariances = native.GivenCovariances(kernels.layout(frame), matrices.shape[1])
    covariances.set(matrices)
    return covariances


@pytest.mark.parametrize("pilots", [REGULAR | {"reuse": 3}, SUPERIMPOSED | {"share": 0.2}])
def test_pilots_are_orthogonal_and_every_place_has_unit_power(pilots):
    frame = block_frame(pilots)
    np.testing.assert_allclose(np.abs(frame.pilots) ** 2 + frame.data_gain**2, 1, atol=1e-6)
    gram = np.einsum("utk,vtk->kuv", frame.pilots, frame.pilots.conj())
    energy = 9 if "reuse" in pilots else 0.2 * 53
    np.testing.assert_allclose(gram, np.broadcast_to(energy * np.eye(3), gram.shape), atol=1e-4)


@pytest.mark.parametrize("pilots", [REGULAR, SUPERIMPOSED])
def test_pilots_that_leave_no_room_are_refused(pilots):
    with pytest.raises(InputError, match="symbols"):
        block_frame(pilots, symbols=3)


@pytest.mark.parametrize("learned", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_equalizer_matches_its_prototype(target, rng, case, learned):
    make, antennas, snr_db = CASES[case]
    frame = make()
    air = network(frame, antennas, rings=1)
    grid = 1e-3 * kernels.grid_array(frame, air.grid(snr_db))
    matrices = None if learned else true_covariances(air.truth.draw, air.truth.noise)
    sent = sent_in(air)[: frame.users]
    doubt = frame.data_gain**2 * rng.uniform(0, 0.3, sent.shape)
    mean = sent + gaussian(rng, *sent.shape) * np.sqrt(doubt)
    for combiner in COMBINERS:
        kernel = block_equalizer(
            frame, antennas, combiner, None if learned else given(frame, matrices)
        )
        prototype = BlockEqualizer(frame, combiner, matrices)
        for actual, expected in (
            (kernel.run(grid), prototype.start(grid, 0)),
            (kernel.refine(grid, mean, doubt), prototype.refine(grid, miced.Beliefs(mean, doubt))),
        ):
            for ours, theirs in zip(kernels.symbol_arrays(frame, actual), expected, strict=True):
                assert relative_error(ours[frame.is_data], theirs[frame.is_data]) < 2e-3
        channel = kernels.estimate_arrays(frame, kernel.last_estimate()).terms[0]
        assert relative_error(channel.swapaxes(0, 1), prototype.channel) < 1e-3


@pytest.mark.parametrize("pilots", [REGULAR, SUPERIMPOSED])
def test_first_pass_is_lemma_1_with_s_mmse(pilots):
    frame = block_frame(pilots)
    air = network(frame, 12)
    grid = kernels.grid_array(frame, air.grid(0))
    matrices = true_covariances(air.truth.draw, 1)
    own, sharing, cells, noise = matrices[:3], matrices[3:6], *matrices[6:]
    energy = (np.abs(frame.pilots[0, :, 0]) ** 2).sum()
    data = 0.7 * (own.sum(axis=0) + cells) if pilots is SUPERIMPOSED else 0
    filters = own @ np.linalg.inv(own + sharing + (data + noise) / energy)  # (8), (9)
    channel = np.einsum("umn,tkn,utk->kmu", filters, grid, frame.pilots.conj()) / energy
    errors = (own - filters @ own).sum(axis=0)
    total = channel @ channel.conj().swapaxes(1, 2) + errors + noise
    combiners = np.linalg.solve(total, channel).conj()  # (14)
    clean = grid - np.einsum("kmu,utk->tkm", channel, frame.pilots)
    gains = np.einsum("kmu,kmu->uk", combiners, channel)[:, None] * frame.data_gain.max()
    expected = np.einsum("kmu,tkm->utk", combiners, clean) / gains

    kernel = block_equalizer(frame, 12, "s-mmse", given(frame, matrices))
    values = kernels.symbol_arrays(frame, kernel.run(grid)).values
    estimate = kernels.estimate_arrays(frame, kernel.last_estimate())
    assert relative_error(estimate.channel[0], channel) < 1e-3
    # The kernel scales the covariances to the power of this one frame.
    assert relative_error(values[frame.is_data], expected[frame.is_data]) < 0.05


def test_loop_matches_its_prototype(target):
    frame = block_frame(SUPERIMPOSED, **CODED)
    grid = kernels.grid_array(frame, network(frame, 12, rings=0).grid(-4))
    kernel = find_receiver("miced", {"iterations": 2}).chain(frame, 12)
    actual = kernel.run(grid)
    assert kernel.last_values()["iterations_used"] > 0
    expected = miced.receive(frame, BlockEqualizer(frame), grid, iterations=2)
    for (payload, crc, sinr_db), block in zip(actual, expected, strict=True):
        assert (crc, sinr_db) == (block.crc, pytest.approx(block.sinr_db, abs=0.1))
        assert payload == block.payload or not crc


@pytest.mark.parametrize("name", ["miced", "genie-miced"])
@pytest.mark.parametrize("pilots", [REGULAR, SUPERIMPOSED])
def test_iterations_decode_more(name, pilots):
    frame = block_frame(pilots, users=6, subcarriers=12, **CODED)
    air, passed = network(frame, 32, rings=1), np.zeros(2)
    loops = [
        find_receiver(name, {"iterations": n} | OFF).chain(frame, 32, air.truth) for n in (0, 8)
    ]
    for number in range(30):
        air.start(number)
        passed += [sum(crc for _, crc, _ in loop.run(air.grid(-4), 0)) for loop in loops]
    assert passed[1] >= passed[0] + 10


@pytest.mark.parametrize("combiner", COMBINERS)
def test_iterations_lift_dense_qam_past_the_data_on_its_pilots(combiner):
    frame = block_frame(SUPERIMPOSED, symbols=400, modulation="64qam", coding={"ldpc": 0.85})
    samples, _ = link(frame, 64, 30, model="rayleigh")
    grid, passed = next(grids_of(frame, samples))[0], []
    for iterations in (0, 8):
        loop = find_receiver("miced", {"iterations": iterations, "combiner": combiner})
        passed.append(sum(crc for _, crc, _ in loop.chain(frame, 64).run(grid)))
    assert passed[0] < passed[1] == 3


@pytest.mark.parametrize("level", [0, 1, np.nan])
def test_silence_and_noise_pass_no_block(rng, level):
    frame = block_frame(SUPERIMPOSED, **CODED)
    results = find_receiver("miced").chain(frame, 8).run(level * gaussian(rng, 53, 7, 8))
    assert all(crc is False and sinr_db < 5 for _, crc, sinr_db in results)


@pytest.mark.parametrize("pilots", [REGULAR, SUPERIMPOSED])
def test_256qam_without_noise_and_with_a_dead_antenna(pilots):
    frame = block_frame(pilots, symbols=400, modulation="256qam", **CODED)
    samples, payloads = link(frame, 16, 90, model="rayleigh")
    samples[:, 3] = 0
    results = find_receiver("miced").chain(frame, 16).run(next(grids_of(frame, samples))[0])
    assert [payload for payload, _, _ in results] == payloads[0]


@pytest.mark.parametrize("pilots", [REGULAR, SUPERIMPOSED])
def test_simulated_recording_is_received(cli, tmp_path, pilots):
    path, stem = tmp_path / "blocks.frame.yaml", tmp_path / "uplink"
    path.write_text(yaml.safe_dump(block_frame(pilots, **CODED).description))
    channel = "--channel", "multi-cell", "--set", "rings=0", "--set", "headroom=60"
    cli("simulate", "--frame", path, "--antennas", 32, *channel, "--out", stem)
    summary = cli(
        "receive", stem, "--receiver", "miced", "--truth", f"{stem}.truth.jsonl", "--json"
    )
    assert summary.json["truth"]["equal"] == 30


@pytest.mark.parametrize("suffix", ["npy", "mat"])
def test_block_takes_covariances_from_a_file_at_any_scale(tmp_path, suffix):
    frame, path = block_frame(SUPERIMPOSED, **CODED), tmp_path / f"covariances.{suffix}"
    matrices = 1e-14 * np.array([1, 1, 1, 0.1])[:, None, None] * np.eye(8)
    np.save(path, matrices) if suffix == "npy" else scipy.io.savemat(path, {"R": matrices})
    samples, payloads = link(frame, 8, 10, 3)
    top, log = gr.top_block(), mamimo.block_log(tmp_path / "pdus.jsonl")
    block = mamimo.miced(frame, 8, covariances=path, combiner="S-MMSE")
    top.connect(vector_source(samples), mamimo.ofdm_demodulator(frame, 8), block)
    top.msg_connect(block, "pdus", log, "pdus")
    top.run()
    assert payloads_of(read_lines(tmp_path / "pdus.jsonl")) == flat(payloads)


@pytest.mark.parametrize(
    ("matrices", "words"),
    [
        (np.ones((3, 8, 8)), "has the shape"),
        (np.zeros((4, 8, 8)), "no user's power"),
        (np.full((8, 8, 8), np.nan), "NaN"),
        (np.triu(np.ones((4, 8, 8))), "not Hermitian"),
        (np.ones((4, 8, 8)) - np.eye(8), "positive"),
    ],
)
def test_bad_covariances_are_refused(tmp_path, matrices, words):
    np.save(tmp_path / "bad.npy", matrices)
    with pytest.raises(InputError, match=words):
        mamimo.miced(block_frame(), 8, covariances=tmp_path / "bad.npy")


@pytest.mark.parametrize(
    ("make", "antennas", "settings", "words"),
    [
        (nr_frame, 8, {"equalizer": "blocks"}, "do not tell the users apart"),
        (block_frame, 3, {}, "more antennas than users"),
        (block_frame, 8, {"equalizer": "wideband", "combiner": "mr"}, "belong to"),
        (lambda: block_frame(SUPERIMPOSED), 8, {"equalizer": "wideband"}, "clear of data"),
        (block_frame, 8, {"covariances": "nowhere.npy"}, "no such file"),
    ],
)
def test_what_an_equalizer_cannot_serve_is_refused(make, antennas, settings, words):
    with pytest.raises(InputError, match=words):
        mamimo.miced(make(), antennas, **settings)


@pytest.mark.parametrize(
    ("pilots", "chosen"), [({"scheme": "block"}, "wideband"), (REGULAR, "blocks")]
)
def test_the_scheme_chooses_the_equalizer(pilots, chosen):
    frame = ofdm_frame(pilots=pilots)
    grid, _ = next(grids_of(frame, link(frame, 8, 5)[0]))
    results = {
        name: find_receiver("miced", {"equalizer": name}).chain(frame, 8).run(grid)
        for name in ("auto", "wideband", "blocks")
    }
    assert [name for name in results if results[name] == results["auto"]] == ["auto", chosen]
