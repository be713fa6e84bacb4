"""FBMC frames from a modulator that shares no code with ours."""

import numpy as np
import pytest
import yaml
from gnuradio import mamimo
from gnuradio.mamimo.phy import qam

KEYS = {"waveform": "fbmc", "fft_size": 32, "subcarriers": 24, "symbols": 14, "users": 2}
KEYS |= {"modulation": "16qam", "coding": "none"}


def own_pilots(rng):
    array = np.zeros((2, 28, 24))
    array[0, 4], array[1, 7] = 2 * rng.choice([-1, 1], (2, 24))
    array[:, 12:24] = np.nan
    return array


def frame_with(array, folder, **keys):
    np.save(folder / "p.npy", array)
    return mamimo.load_frame(KEYS | keys | {"pilots": {"file": str(folder / "p.npy")}})


@pytest.mark.parametrize("phase", ["frame", "pulse"])
def test_each_phase_convention_with_its_own_pilots(phase, rng, tmp_path):
    array, bits = own_pilots(rng), rng.integers(2, size=(2, 6 * 24 * 4), dtype=np.uint8)
    frame, sent = frame_with(array, tmp_path, phase=phase), np.zeros((28 * 16, 2), complex)
    values = np.array([qam.modulate(own, 4) for own in bits]).reshape(2, 6, 24)
    array[:, 12:24:2], array[:, 13:24:2] = values.real, values.imag
    times, bins = np.arange(len(sent)), np.arange(-12, 12)
    for n in range(28):
        carriers = np.exp(2j * np.pi * np.outer(times - 16 * n * (phase == "pulse"), bins) / 32)
        sent += (
            frame.pulse_at(times - 16 * n)[:, None] * carriers @ (array[:, n] * 1j ** (bins + n)).T
        )
    payloads = [np.packbits(own).tobytes() for own in bits]
    assert np.allclose(mamimo.transmit(frame, [payloads]), sent, atol=1e-4)
    (blocks,) = mamimo.receive(frame, mamimo.propagate(frame, sent, 8, "rayleigh", 30))
    assert [block.payload for block in blocks] == payloads


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        ((0, 4, 0), 1j, "complex pilots"),
        ((1, 7), 0, "each user pilots"),
        ((0, 1), 1, "begin with 3 half symbols"),
        ((0, 13, 2), 0, "two half symbols in a row"),
    ],
)
def test_pilots_that_no_frame_can_hold_are_refused(place, value, words, rng, tmp_path):
    array = own_pilots(rng).astype(complex)
    array[place] = value
    with pytest.raises(mamimo.InputError, match=words):
        frame_with(array, tmp_path)


def test_the_wrong_convention_is_named_by_the_truth_of_an_uncoded_frame(cli, tmp_path):
    keys = KEYS | {"sample_rate": 1e6}
    (path := tmp_path / "f.yaml").write_text(yaml.safe_dump(keys | {"phase": "pulse"}))
    cli("simulate", "--frame", path, "--antennas", 12, "--snr", 30, "--out", tmp_path / "x")
    options = "--frame", path, "--truth", tmp_path / "x.truth.jsonl", "--json"
    assert cli("receive", tmp_path / "x", *options).json["warnings"] == []
    path.write_text(yaml.safe_dump(keys))
    assert "try phase: pulse" in cli("receive", tmp_path / "x", *options).json["warnings"][0]
