"""Everything out: --save, and the same arrays in memory."""

import json

import h5py
import numpy as np
import pytest
import yaml
from gnuradio import mamimo
from gnuradio.mamimo.frame.nr.grant import Grant
from gnuradio.mamimo.phy import kernels, qam
from helpers import ROOT, nr_keys, ofdm_frame, ofdm_keys, relative_error

FRAMES = {
    "nr": nr_keys()
    | {"users": [{"rnti": 1, "port": 0, "mcs": 4}, {"rnti": 2, "port": 1, "mcs": 18}]},
    "uncoded": ofdm_keys(),
    "fbmc": ROOT / "examples/fbmc-15-khz.frame.yaml",
    "schedule": ROOT / "examples/nr-tdd-cell.frame.yaml",
}
CHANNEL = {"delay_spread": 30e-9, "speed": 1}


def path_of(name, folder):
    if not isinstance(FRAMES[name], dict):
        return FRAMES[name]
    (folder / "frame.yaml").write_text(yaml.safe_dump(FRAMES[name]))
    return folder / "frame.yaml"


def simulate(cli, folder, name, *more):
    keys = [f"--set={key}={value}" for key, value in CHANNEL.items()]
    common = "--antennas", 12, "--channel", "cdl-b", "--snr", 30, "--frames", 10, "--seed", 3
    return cli(
        "simulate", "--frame", path_of(name, folder), *common, *keys, "--out", folder / "a", *more
    )


def read(path):
    with h5py.File(path) as file:
        return {name: file[name][:] for name in file}


def assert_same(saved, arrays):
    assert saved.keys() == arrays.keys()
    for name in saved:
        np.testing.assert_array_equal(saved[name], arrays[name], name)


@pytest.mark.parametrize("name", FRAMES)
def test_the_truth_is_saved_and_the_receiver_finds_it(cli, tmp_path, name):
    assert simulate(cli, tmp_path, name, "--save", tmp_path / "a.h5").status == 0
    frame, saved = mamimo.load_frame(path_of(name, tmp_path)), read(tmp_path / "a.h5")
    given = frame, 12, "cdl-b", 30
    truth = mamimo.simulate_arrays(*given, frames=10, seed=3, **CHANNEL)
    assert_same(saved, truth)
    samples, payloads = mamimo.simulate(*given, frames=10, seed=3, **CHANNEL)
    assert (tmp_path / "a.sigmf-data").read_bytes() == samples.tobytes()
    assert [own != [] for own in payloads] == list(truth["slot"] >= 0)

    found = mamimo.receive_arrays(frame, samples)
    for key in ("slot", "grid", "payload", "payload_bits", "block_user", "bits"):
        np.testing.assert_array_equal(found[key], truth[key], key)
    sends = (truth["bits"][..., 0] >= 0).transpose(0, 2, 3, 1)[:, :, :, None]
    assert relative_error(found["channel"] * sends, truth["channel"] * sends) < 0.06
    errors = abs(found["symbols"] - truth["symbols"]) ** 2 * found["sinr"]
    assert 0.5 < errors[truth["bits"][..., 0] >= 0].mean() < 3
    assert (found["crc"][found["block_user"] >= 0] == (1 if frame.coded else -1)).all()


def test_a_file_names_its_axes_and_its_frame(cli, tmp_path):
    simulate(cli, tmp_path, "nr", "--save", tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        labels = [dimension.label for dimension in file["channel"].dims]
        assert labels == ["frame", "symbol", "subcarrier", "antenna", "user"]
        assert file["bits"].attrs["axes"] == "frame,user,symbol,subcarrier,bit"
        frame = mamimo.load_frame(json.loads(file.attrs["frame"]))
        bits, symbols = file["bits"][2], file["symbols"][2]
    assert (bits[0, ..., 2:] == -1).all() and ((bits[1, ..., 5] >= 0) == frame.is_data[1]).all()
    expected = qam.modulate(bits[1][frame.is_data[1]].ravel(), 6)
    assert relative_error(symbols[1][frame.is_data[1]], expected) < 1e-6


@pytest.mark.parametrize("redraw", [False, True])
def test_the_saved_channel_explains_the_grid(redraw):
    frame = ofdm_frame()
    data = mamimo.simulate_arrays(frame, 4, "eva", 20, frames=6, redraw=redraw, whole_samples=True)
    sent = (frame.pilots + data["symbols"]).transpose(0, 2, 3, 1)[..., None]
    left = data["grid"] - (data["channel"] @ sent)[..., 0]
    assert np.mean(abs(left) ** 2) == pytest.approx(data["noise"][0], rel=0.05)
    assert (relative_error(data["channel"][1:], data["channel"][:-1]) > 1) == redraw
    assert data.axes["grid"] == ("frame", "symbol", "subcarrier", "antenna")


def test_a_place_that_cannot_take_the_data_set_is_refused(cli, tmp_path):
    simulate(cli, tmp_path, "nr", "--save", tmp_path).refuses("folder")
    simulate(cli, tmp_path, "nr", "--save", tmp_path / "frame.yaml").refuses("input")
    simulate(cli, tmp_path, "nr", "--save", tmp_path / "a.sigmf-data").refuses("two outputs")
    with h5py.File(tmp_path / "open.h5", "w"):
        simulate(cli, tmp_path, "nr", "--save", tmp_path / "open.h5").refuses("cannot be written")


@pytest.mark.parametrize(
    ("name", "method", "snr"),
    [
        ("nr", "lmmse", 3),
        ("nr", "miced", 2),
        ("uncoded", "lmmse", 3),
        ("fbmc", "fse", 22),
        ("schedule", "miced", 15),
    ],
)
def test_saved_llrs_decode_to_the_same_blocks(tmp_path, name, method, snr):
    frame = mamimo.load_frame(path_of(name, tmp_path))
    samples, _ = mamimo.simulate(frame, 6, "tdl-a", snr, frames=10, seed=2, doppler=5)
    found, passed = mamimo.receive_arrays(frame, samples, method), 0
    for number in np.flatnonzero(found["slot"] >= 0):
        blocks = mamimo.decode_llrs(frame, found["llrs"][number], slot=int(found["slot"][number]))
        grants = [Grant._make(g) for g in kernels.allocation(frame, number).grants().tolist()]
        for index, block in enumerate(blocks):
            if found["crc"][number, index] and (not grants or grants[index].new_data):
                assert block.crc is not False
                assert found["payload"][number, index].tobytes().startswith(block.payload)
                passed += 1
            elif method != "miced":
                assert block.crc is False
    assert passed >= 5
    known = found["bits"] >= 0
    assert ((found["llrs"] < 0) == found["bits"])[known].mean() > 0.75


def test_a_stored_data_set_decodes_again():
    path = ROOT / "tests/stored/dataset-v1/received.h5"
    with h5py.File(path) as file:
        frame = mamimo.load_frame(json.loads(file.attrs["frame"]))
    saved = read(path)
    blocks = mamimo.decode_llrs(frame, saved["llrs"][1])
    assert [(b.payload, b.crc) for b in blocks] == [
        (p.tobytes(), True) for p in saved["payload"][1]
    ]


@pytest.mark.parametrize("name", FRAMES)
def test_receive_saves_what_python_gives_on_any_thread(cli, tmp_path, name):
    simulate(cli, tmp_path, name)
    done = cli("receive", tmp_path / "a.sigmf-meta", "--save", tmp_path / "a.h5", "--threads", 3)
    assert done.status == 0, done.err
    samples = np.fromfile(tmp_path / "a.sigmf-data", np.complex64).reshape(-1, 12)
    assert_same(read(tmp_path / "a.h5"), mamimo.receive_arrays(tmp_path / "a.frame.yaml", samples))


def test_a_recording_is_opened_and_synchronised_in_one_call(cli, tmp_path):
    simulate(cli, tmp_path, "nr", "--save", tmp_path / "a.h5")
    truth, path = read(tmp_path / "a.h5"), tmp_path / "a.sigmf-data"
    samples = np.fromfile(path, np.complex64).reshape(-1, 12)[2500:]
    (samples * np.exp(1e-3j * np.arange(len(samples)))[:, None]).astype("c8").tofile(path)
    found = mamimo.receive_recording(tmp_path / "a.sigmf-meta")
    assert found["slot"][0] == 2 and found.summary["blocks_ok"] == found["crc"].sum() >= 14
    np.testing.assert_array_equal(found["payload"], truth["payload"][found["slot"]])
    symbols = mamimo.equalize(found.frame, found["grid"][1], slot=3)
    assert relative_error(symbols.values, truth["symbols"][3]) < 0.06
