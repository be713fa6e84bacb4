import numpy as np
import pytest
import yaml
from gnuradio import mamimo
from gnuradio.mamimo.chain.build import make_chain
from gnuradio.mamimo.chain.rejection import prototype
from gnuradio.mamimo.chain.rejection.plan import rejection_plan
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.receivers.table import find_receiver
from helpers import ROOT, gaussian, link, nr_frame, relative_error, vector_source
from lab_helpers import OFF, RECEIVERS, delivered, frame_for

KINDS = {
    "noise": {"interferers": 20},
    "tone": {"tones": 10},
    "part of the band": {"interferers": 25, "interferer_band": [5e4, 2e5]},
    "burst": {"interferers": 30, "interferer_duty": 0.3},
}


@pytest.mark.parametrize("antennas", [3, 19, 37])
@pytest.mark.parametrize(
    ("receiver", "keys"),
    [
        ("lmmse", {"interferers": [20, 10, 20, 15], "delay_spread": 300e-9}),
        ("lmmse", KINDS["burst"]),
        ("sliding", {"interferers": 20, "tones": [12, 6]}),
        ("fse", {"interferers": 20, "tones": 10}),
        ("fse", {"interferers": 35, "interferer_duty": 0.1}),
    ],
)
def test_kernel_matches_its_prototype(target, receiver, keys, antennas):
    frame = frame_for(receiver)
    samples = mamimo.simulate(frame, antennas, "tdl-c", 5, seed=3, **keys)[0]
    grid = mamimo.demodulate(frame, samples)
    expected = prototype.reject(frame, lambda own: mamimo.demodulate(frame, own), samples, grid)
    kernel = make_chain(frame, antennas, reject_interference=True).demodulator()
    assert relative_error(expected, grid) > 0.3
    assert relative_error(kernels.grid_array(frame, kernel.run(samples)), expected) < 5e-3


@pytest.mark.parametrize("receiver", ["sliding", "miced"])
def test_relearning_matches_its_prototype(target, receiver):
    frame = frame_for(receiver)
    samples = mamimo.simulate(frame, 19, "tdl-c", 10, interferers=14)[0]
    grid = mamimo.demodulate(frame, samples)
    kernel = find_receiver(receiver).chain(frame, 19)
    kernel.run(grid)
    symbols = kernel.last_symbols()
    assert (out := kernel.relearned(grid))
    expected = prototype.relearn(frame, grid, 0, kernels.symbol_arrays(frame, symbols))
    assert relative_error(kernels.grid_array(frame, out), expected) < 5e-3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("receiver", RECEIVERS)
def test_every_receiver_rejects_it(receiver, kind):
    assert delivered(receiver, 48, 4, **KINDS[kind]) == 1
    if kind == "noise":
        assert delivered(receiver, 48, 4, OFF, seeds=1, interferers=30) < 0.5


@pytest.mark.parametrize(("antennas", "users"), [(2, 1), (4, 2)])
def test_a_small_array_nulls_an_interferer_with_multipath(antennas, users):
    frame = nr_frame(users, 14, resource_blocks=25)
    found = [delivered("lmmse", antennas, 16, s, frame, interferers=20) for s in (OFF, None)]
    assert found[0] < 0.2 and found[1] == 1


def test_one_antenna_is_rid_of_a_tone():
    frame = nr_frame(1, 14, resource_blocks=25)
    assert [delivered("lmmse", 1, 30, s, frame, tones=10) for s in (OFF, None)] == [0, 1]


@pytest.mark.parametrize("receiver", ["sliding", "wdrced", "miced"])
def test_the_data_shows_an_interferer_that_prefixes_and_pilots_hide(receiver, rng):
    """It is in step with the users, and silent wherever they send pilots alone."""
    frame, passed = frame_for(receiver), np.zeros(2)
    for seed in range(10):
        grid = mamimo.demodulate(frame, mamimo.simulate(frame, 16, "tdl-c", 14, seed=seed)[0])
        sent = gaussian(rng, *grid.shape[:2]) * frame.is_data.any(axis=0)
        level = {"sliding": 0.7, "wdrced": 1.3, "miced": 2}[receiver]
        grid = grid + level * sent[..., None] * np.exp(2j * np.pi * rng.random(16))
        for index, on in enumerate((False, True)):
            whole = find_receiver(receiver, {"reject_interference": on}).chain(frame, 16)
            passed[index] += sum(crc for _, crc, _ in whole.run(grid.astype("c8")))
    assert passed[1] > passed[0]


@pytest.mark.parametrize("antennas", [1, 2, 4, 33])
@pytest.mark.parametrize("receiver", RECEIVERS)
def test_a_clean_grid_is_left_as_it_is(receiver, antennas):
    frame = frame_for(receiver)
    rejector = make_chain(frame, antennas, reject_interference=True).demodulator()
    for seed, snr_db in enumerate((-10, 0, 10, 20)):
        samples = mamimo.simulate(frame, antennas, "tdl-c", snr_db, seed=seed)[0]
        cleaned = kernels.grid_array(frame, rejector.run(samples))
        assert np.array_equal(cleaned, mamimo.demodulate(frame, samples))


def test_samples_that_are_no_numbers_do_not_spread():
    frame = frame_for("sliding")
    samples = mamimo.simulate(frame, 8, interferers=20)[0]
    samples[5::138, 2] = np.nan
    assert np.isfinite(
        find_receiver("sliding").chain(frame, 8).demodulator().run(samples).array()
    ).all()


def test_the_users_cancel_in_the_probes():
    for frame in (frame_for("lmmse"), frame_for("fse")):
        sums = rejection_plan(frame, 8).probes
        grid = mamimo.demodulate(frame, mamimo.simulate(frame, 8, "eva", 60)[0])
        left = sums.of_rows(prototype.unscrambled(frame, grid, 0))
        assert len(sums) > 30 and np.mean(np.abs(left) ** 2) < 0.005 * frame.users


@pytest.mark.parametrize(("receiver", "least"), [("lmmse", 110), ("miced", 122)])
def test_the_next_cell_is_nulled(cli, recordings, receiver, least):
    stem = recordings / "nr-64x8-crowded"
    options = "--receiver", receiver, "--truth", f"{stem}.truth.jsonl", "--json"
    summary = cli("receive", f"{stem}.sigmf-meta", *options).json
    assert summary["truth"]["equal"] == summary["blocks_ok"] >= least


def test_the_block_stands_in_for_the_demodulator():
    from gnuradio import blocks, gr

    frame = frame_for("lmmse")
    samples = mamimo.simulate(frame, 5, interferers=20)[0]
    top, sink = gr.top_block(), blocks.vector_sink_c(5)
    top.connect(vector_source(samples), mamimo.interference_rejector(frame, 5), sink)
    top.run()
    expected = find_receiver("lmmse").chain(frame, 5).demodulator().run(samples).array()
    assert np.array_equal(np.reshape(sink.data(), (-1, 5)), expected)


def test_the_summary_and_the_report_show_it(cli, tmp_path):
    (path := tmp_path / "f.yaml").write_text(
        yaml.safe_dump(nr_frame(resource_blocks=25).description)
    )
    keys = "interferers=20", "interferer_band=0.5e6,1.5e6", "tones=10", "tone_frequencies=-1e6"
    sets = [part for key in keys for part in ("--set", key)]
    common = "--frame", path, "--antennas", 16, "--channel", "rayleigh", "--out", tmp_path / "x"
    cli("simulate", *common, *sets)
    found = cli("receive", tmp_path / "x", "--report", tmp_path / "r.html", "--json").json[
        "interference"
    ]
    assert found["over_noise_db"] == pytest.approx(20, abs=2)
    assert found["band_hz"] == pytest.approx([0.5e6, 1.5e6], abs=2e5)
    assert (found["directions"], found["frames"]) == (1, 10)
    assert [tone["frequency_hz"] for tone in found["tones"]] == [pytest.approx(-1e6, abs=50)]
    assert 'alt="Interference"' in (tmp_path / "r.html").read_text()
    assert "in 1 direction, in 10 of 10 frames" in cli("receive", tmp_path / "x").out
    cli("simulate", *common)
    assert cli("receive", tmp_path / "x", "--json").json["interference"] is None


def test_a_study_meets_it_too():
    off = {"name": "lmmse", "label": "off", "reject_interference": False}
    keys = {"frame": frame_for("lmmse").description, "antennas": 16, "snr": 5, "figures": []}
    keys |= {"channel": {"model": "tdl-c", "interferers": 25}, "stop": {"frames": 3}}
    results = mamimo.sweep(keys | {"receivers": ["lmmse", off]})
    assert [row["bler"] for row in results.rows] == [0, 1]
    with pytest.raises(mamimo.InputError, match="impairments act on samples"):
        mamimo.sweep(keys | {"receivers": ["lmmse"], "domain": "frequency"})


def test_a_loud_interferer_does_not_pass_for_the_users_distortion():
    """Its weaker directions are strong elsewhere in the band, as a user's would be."""
    frame = mamimo.load_frame(ROOT / "examples/ofdm-4-users.frame.yaml")
    sinrs = []
    for seed in range(8):
        samples = link(frame, 32, 8, seed=seed, interferers=45)[0]
        sinrs += [block.sinr_db for block in mamimo.receive(frame, samples, "lmmse")[0]]
    assert np.mean(sinrs) > 15
