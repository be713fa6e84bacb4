"""What is on by default must lose nothing that decodes without it."""

import json

import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.diagnosis.trial import Trial
from helpers import flat, link, nr_frame
from impairments import synchronised


@pytest.mark.parametrize(("name", "antennas"), [("ofdm-4-users", 8), ("fbmc-15-khz", 16)])
@pytest.mark.parametrize("seed", range(3))
def test_rejection_leaves_the_users_own_distortion_alone(name, antennas, seed):
    frame = mamimo.load_frame(mamimo.example(f"{name}.frame.yaml"))
    samples, payloads = link(frame, antennas, 35, model="tdl-d", seed=seed, back_off=6)
    assert [block.payload for block in mamimo.receive(frame, samples)[0]] == payloads[0]


@pytest.mark.parametrize("snr_db", [40, 50, 60])
def test_em_sp_holds_in_every_frame_at_a_high_snr(snr_db):
    frame = mamimo.load_frame(mamimo.example("scattered-pilots.frame.yaml"))
    samples, _ = mamimo.simulate(frame, 32, "tdl-a", snr_db, frames=8, seed=11)
    blocks = flat(mamimo.receive(frame, samples, "em-sp"))
    assert all(block.crc and block.sinr_db > 22 for block in blocks)


def test_the_transmitters_own_recording_needs_no_repair(cli, tmp_path):
    path, frame = tmp_path / "s.sigmf-meta", mamimo.example("nr-2-users.frame.yaml")
    cli("transmit", path, "--frame", frame, "--user", "0,1", "--seed", 7, "--frames", 12)
    found = cli("receive", path, "--sync", "--json").json
    assert (found["blocks_ok"], found["warnings"]) == (24, [])


def test_a_repair_that_trades_one_user_for_others_is_not_made():
    def trial(passed, sinr_db):
        made = Trial.__new__(Trial)
        made.frame, made.passed = nr_frame(4), np.array([passed], bool)
        made.sent, made.sinrs = np.ones((1, 4), bool), np.full((1, 4), sinr_db)
        return made

    plain = trial([1, 0, 0, 0], 5)
    assert trial([1, 1, 1, 0], 20).beats(plain, 1) and not trial([0, 1, 1, 1], 20).beats(plain, 1)


def test_the_truth_is_found_for_frames_that_count_from_a_later_one(cli, tmp_path):
    stem, frame = tmp_path / "x", mamimo.example("nr-2-users.frame.yaml")
    cli("simulate", "--frame", frame, "--antennas", 4, "--snr", 30, "--frames", 6, "--out", stem)
    samples = np.fromfile(f"{stem}.sigmf-data", np.complex64).reshape(-1, 4)
    np.save(tmp_path / "cut.npy", samples[9000:])
    truth = tmp_path / "x.truth.jsonl"
    words = ["receive", tmp_path / "cut.npy", "--frame", frame, "--rate", 7.68e6, "--sync"]
    found = cli(*words, "--truth", truth, "--json").json
    assert [found["truth"][key] for key in ("equal", "false_passes", "renumbered")] == [8, 0, 8]
    last = json.loads(truth.read_text().splitlines()[-1])
    truth.write_text(truth.read_text().replace(last["payload"], last["payload"][::-1]))
    assert cli(*words, "--truth", truth, "--json").json["truth"]["false_passes"] == 1


def test_the_first_frame_of_a_narrow_signal_is_received(tmp_path):
    users = [{"rnti": 17524, "port": 2, "mcs": 14}, {"rnti": 40643, "port": 5, "mcs": 14}]
    frame = nr_frame(resource_blocks=2, cell_id=1004, dmrs={"length": 2})
    frame = mamimo.load_frame(frame.description | {"users": users})
    samples, payloads = link(frame, 4, 100, frames=6, model="tdl-a", seed=23)
    assert synchronised(frame, samples, tmp_path).right(payloads) == list(range(6))
