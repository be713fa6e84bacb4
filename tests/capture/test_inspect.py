import numpy as np
import pytest
from captures import KEYS, captured, scene, tone, write
from helpers import gaussian


def test_it_measures_a_capture_without_a_description(cli, tmp_path):
    frame, samples = scene("nr", 6, 12)
    taken = captured(frame, samples, 10e6, 2e6) + 0.05 * tone(120_000, -0.3)
    taken[:, 4:] = np.roll(taken[:, 4:], 250, axis=0)
    taken[:, 1], taken[:, 2] = taken[:, 1].conj(), taken[:, 2] + 0.1
    found = cli("inspect", write(tmp_path / "x", taken, 10e6), "--json").json
    assert [found["band"][key] for key in ("centre", "width")] == pytest.approx(
        [2e6, 2.16e6], abs=3e4
    )
    assert [found["symbols"][key] for key in ("fft_size", "cyclic_prefix")] == pytest.approx(
        [666.7, 47.6], abs=1
    )
    assert found["guessed_keys"] == {
        k: KEYS["nr"][k] for k in ("waveform", "subcarrier_spacing", "resource_blocks")
    }
    assert found["tones"][0]["frequency"] == pytest.approx(-3e6, abs=2e3)
    assert [own["lag"] for own in found["each_antenna"]] == pytest.approx(
        [0] * 4 + [250] * 2, abs=2
    )
    assert [own["faults"] for own in found["each_antenna"]] == [[], ["swapped"], ["dc"], [], [], []]
    assert any("--offset" in text for text in found["advice"])


@pytest.mark.parametrize("name", KEYS)
def test_it_tries_a_description_and_has_no_warning_for_a_sound_capture(name, cli, tmp_path):
    frame, samples = scene(name)
    path = write(tmp_path / "x", samples[500:], frame.sample_rate, KEYS[name])
    found = cli("inspect", path, "--json").json
    assert found["trial"]["blocks_ok"] == found["trial"]["blocks"] == 3 * frame.users
    assert found["warnings"] == [] and found["activity"]["active_share"] > 0.85
    assert (found["symbols"] is None) == (name == "fbmc")


def test_it_names_a_wrong_key_and_draws_the_bursts(cli, tmp_path):
    frame, samples = scene("nr")
    samples[frame.samples_in(4) : frame.samples_in(6)] *= 0.01
    path = write(tmp_path / "<b>", samples, frame.sample_rate, KEYS["nr"] | {"cell_id": 8})
    outcome = cli("inspect", path, "--report", page := tmp_path / "out" / "r.html")
    assert (
        "cell_id: 7" in outcome.err
        and "75% of the time" in outcome.out
        and "2 bursts" in outcome.out
    )
    assert page.read_text().count("<img") == 3 and "&lt;b&gt;.sigmf-meta" in page.read_text()


@pytest.mark.parametrize("level", [0, 1, np.nan])
@pytest.mark.parametrize("shape", [(70, 1), (20_000, 3)])
def test_nothing_and_noise_are_said_to_be_that(level, shape, cli, tmp_path, rng):
    np.save(tmp_path / "x.npy", level * gaussian(rng, *shape))
    found = cli("inspect", tmp_path / "x.npy", "--json").json
    assert (found["band"], found["symbols"], found["tones"]) == (None, None, [])
    assert ("like noise" if level == 1 else "no signal") in found["advice"][1]
    assert "--rate" in cli("inspect", tmp_path / "x.npy").out


def test_streams_and_its_own_input_are_refused(cli, tmp_path):
    cli("inspect", "zmq-pull:tcp://127.0.0.1:5555", "--antennas", 2).refuses("--record")
    path = write(tmp_path / "x", scene("nr")[1], 3.84e6)
    cli("inspect", path, "--report", tmp_path / "x.sigmf-data").refuses("is an input")
