"""The containers of testbeds and instruments."""

import re

import numpy as np
import pytest
import yaml
from captures import KEYS, assert_decodes, scene
from gnuradio.mamimo.diagnosis.excerpt import Reader
from gnuradio.mamimo.recordings.opening import open_files
from gnuradio.mamimo.recordings.packets import packets_in
from scipy.io import savemat
from testbed_files import digital_rf, kraken, renew, shorts, vita49

PARTS = np.random.default_rng(0).integers(-999, 999, (1200, 3, 2)).astype("<i2")


def parts_of(recording):
    values = Reader(recording).read(0, recording.samples)
    return (values.view("f4") * 32768).reshape(len(values), -1, 2)


def test_digital_rf_files_follow_each_other_and_fill_values_are_gaps(tmp_path):
    fill = np.full((200, 3, 2), -32768, "<i2")
    for channel, late in (("ch2", 0), ("ch10", 50)):
        (folder := tmp_path / channel / "2024-01-01T00-00-00").mkdir(parents=True)
        first = np.vstack([fill[: 100 + late], PARTS[late:500]])
        digital_rf(folder / "rf@9.900.h5", first, [[9000, 0]])
        second = np.vstack([PARTS[500:700], fill, PARTS[700:], fill[:3]])
        digital_rf(folder / "rf@10.000.h5", second, [[9600, 0], [10207, 600]])
        (folder / "tmp.rf@10.100.h5").write_text("being written")
    recording = open_files(tmp_path)
    assert np.array_equal(parts_of(recording), np.hstack([PARTS[50:]] * 2))
    assert (recording.sample_rate, recording.breaks) == (3.84e6, ((650, 200), (850, 7)))


def test_a_renew_trace_loses_its_padding_and_keeps_its_schedule(tmp_path):
    slots = PARTS.reshape(4, 3, 100, 3, 2) - PARTS.reshape(4, 3, 100, 3, 2)[:, :, ::-1]
    padded = np.pad(slots, ((0, 0), (0, 0), (37, 23), (0, 0), (0, 0)))
    padded[2] = 0
    renew(
        tmp_path / "t.hdf5", padded, "BGPUGP", RATE=5e6, FREQ=3.6e9, PREFIX_LEN=30, POSTFIX_LEN=30
    )
    recording = open_files(tmp_path / "t.hdf5")
    assert np.array_equal(parts_of(recording), slots[[0, 1, 3]].reshape(-1, 3, 2))
    assert (recording.sample_rate, recording.frequency) == (5e6, 3.6e9)
    assert recording.breaks == ((600, 300),)


def test_a_keysight_recording_gives_its_rate_and_centre(tmp_path):
    channels = {f"Y{n}": np.full((9, 1), n * 1j, "c8") for n in (1, 2)}
    savemat(tmp_path / "v.mat", channels | {"XDelta": 1 / 30.72e6, "InputCenter": 2.4e9})
    recording = open_files(tmp_path / "v.mat")
    assert (recording.antennas, recording.sample_rate, recording.frequency) == (2, 30.72e6, 2.4e9)


@pytest.mark.parametrize("kind", ["KrakenSDR", "VITA 49"])
def test_packets_are_named_with_options_that_read_them(kind, cli, tmp_path):
    samples = scene("nr", 3, 4)[1]
    (folder := tmp_path / "x").mkdir()
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(KEYS["nr"]))
    if kind == "KrakenSDR":
        (folder / "a.iqf").write_bytes(kraken(samples, 3_840_000, 5120))
    else:
        for m, own in enumerate(shorts(samples).swapaxes(0, 1)):
            (folder / f"{m}.vrt").write_bytes(vita49(own, 256, 0x1060, 5))
    command = "receive", folder, "--frame", tmp_path / "f.yaml", "--rate", 3.84e6, "--json"
    (refusal := cli(*command)).refuses(kind)
    assert_decodes(cli(*command, *re.search(r"pass (.*)\.", refusal.err)[1].split()).json, 8)


def test_samples_do_not_pass_for_packets(rng):
    for scale in np.geomspace(1, 30000, 100):
        values = (rng.standard_normal(1 << 14) * scale).clip(-32768, 32767)
        assert not any(packets_in(values.astype(kind).tobytes()) for kind in ("<i2", ">i2", "f4"))
