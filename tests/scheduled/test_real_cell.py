"""From a capture and its log to the blocks, their true slots and the array's gain."""

import json
from datetime import timedelta

import numpy as np
import pytest
import yaml
from gnuradio import mamimo
from gnuradio.mamimo.frame.nr.gold import gold_qpsk
from gnuradio.mamimo.frame.nr.pilots import gold_sequence
from helpers import gaussian, link, nr_frame, pdus_of, read_lines, relative_error
from log_writers import START, project_cell, project_grant
from schedule_helpers import grant, scheduled

SLOT = 11520  # samples of the real cell
RAW = "--format", "cf32", "--rate", "11.52e6"
STOCK = {"dmrs": {"additional_position": 2}, "carrier_frequency": 1747.5e6}


def received(cli, *arguments):
    status, out, errors = cli("receive", *arguments, "--json", "--threads", 1)
    assert status == 0, errors
    return json.loads(out)


def real_piece(cells, folder, first=0, slots=200, antennas=1, snr_db=None):
    """`snr_db` holds for each antenna, on the subcarriers of a grant that fills the band."""
    rng = np.random.default_rng(first)
    samples = np.fromfile(cells / "srs4g-debug.ci16", "<i2").astype("f4").view("c8")
    power = np.mean(np.abs(samples[10730:][:SLOT]) ** 2) * 768 / 624
    samples = samples[first * SLOT :][: slots * SLOT, None] * np.exp(2j * np.arange(antennas))
    if snr_db is not None:
        samples += gaussian(rng, *samples.shape) * np.sqrt(power / 10 ** (snr_db / 10))
    samples.astype("c8").tofile(path := folder / "capture.bin")
    log, truth = (cells / f"srs4g-debug.{end}" for end in ("enb.log", "truth.jsonl"))
    return path, *RAW, "--antennas", antennas, "--sync", "--schedule", log, "--truth", truth


def test_the_real_cell_decodes_from_its_log_alone(cells, cli, tmp_path):
    summary = received(cli, *real_piece(cells, tmp_path), "--report", tmp_path / "r.html")
    assert (summary["blocks"], summary["blocks_ok"], summary["truth"]["equal"]) == (25, 24, 24)
    assert (summary["sync"]["first_slot"], summary["warnings"]) == (11137, [])
    assert summary["schedule"]["assumed"]["cell_id"] == {"value": 500, "source": "the log"}
    (user,) = summary["array_gain"]["users"]
    assert (user["grants_ok_base_station"], user["retransmissions_saved"]) == (9, 14)
    assert "saved 14 of 15 retransmissions" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(("first", "antennas", "snr_db"), [(5, 4, 10), (60, 4, 12), (110, 1, None)])
def test_pieces_of_the_real_cell_decode_in_their_true_slots(
    cells, cli, tmp_path, first, antennas, snr_db
):
    summary = received(cli, *real_piece(cells, tmp_path, first, 70, antennas, snr_db))
    assert summary["sync"]["first_slot"] == 11137 + first
    assert summary["truth"]["equal"] == summary["blocks_ok"] >= 4


def test_a_description_without_the_carrier_takes_it_from_the_log(cells, cli, tmp_path):
    keys = yaml.safe_load((cells / "srs4g-debug.frame.yaml").read_text())
    del keys["carrier_frequency"]
    (tmp_path / "capture.frame.yaml").write_text(yaml.safe_dump(keys))
    summary = received(cli, *real_piece(cells, tmp_path, 0, 50))
    assert summary["truth"]["equal"] >= 5 and abs(summary["sync"]["frequency_offset_hz"]) < 5


def test_the_symbol_phase_is_found_where_nothing_names_the_carrier(cli, tmp_path):
    given = capture_of(cli, tmp_path, steady(30), 0, 30)[0]
    given.write_text(given.read_text().replace("core:frequency", "other"))
    keys = yaml.safe_load((tmp_path / "sent.yaml").read_text())
    del keys["carrier_frequency"]
    (tmp_path / "capture.frame.yaml").write_text(yaml.safe_dump(keys))
    summary = received(cli, given, "--start-slot", 0)
    assert summary["blocks_ok"] == 6 and abs(summary["sync"]["frequency_offset_hz"]) < 20
    assert "set carrier_frequency" in summary["warnings"][0]


@pytest.mark.parametrize("first", [0, 20, 65])
def test_inspect_knows_the_real_cell(cells, cli, tmp_path, first):
    found = json.loads(cli("inspect", *real_piece(cells, tmp_path, first, 40)[:7], "--json").out)
    expected = {"waveform": "nr-pusch", "subcarrier_spacing": 15000, "resource_blocks": 52}
    assert found["guessed_keys"] == expected
    assert "FBMC" not in (advice := " ".join(found["advice"])) and "--offset" not in advice


def capture_of(cli, folder, grants, first, slots, controls=(), judged=lambda g: {}, **keys):
    """Two antennas from slot `first` on, and the log of the whole schedule."""
    frame = scheduled(folder, grants, **(STOCK | keys))
    (folder / "sent.yaml").write_text(yaml.safe_dump(frame.description))
    sent = "--frame", folder / "sent.yaml", "--antennas", 2, "--snr", 25, "--format", "cf32"
    assert cli("simulate", *sent, "--frames", first + slots, "--out", folder / "sent").status == 0
    np.fromfile(folder / "sent.sigmf-data", "c8")[2 * frame.samples_in(first) :].tofile(
        folder / "capture.sigmf-data"
    )
    (folder / "capture.sigmf-meta").write_text((folder / "sent.sigmf-meta").read_text())
    lines = [
        project_grant(g, control=controls.get(g.slot, "") if controls else "", **judged(g))
        for g in frame.schedule.grants()
    ]
    (log := folder / "gnb.log").write_text(project_cell() + "".join(lines))
    return folder / "capture.sigmf-meta", "--sync", "--schedule", log


def steady(count, changed=()):
    return [grant(slot, rbs=8, mcs=14 if slot in changed else 10) for slot in range(2, count, 5)]


def test_a_late_difference_gives_the_earlier_blocks_their_slots(cli, tmp_path):
    given = capture_of(cli, tmp_path, steady(400, [117]), 40, 90)
    summary = received(cli, *given, "--out", tmp_path)
    assert [b["slot"] for b in read_lines(tmp_path / "blocks.jsonl")] == list(range(42, 130, 5))
    assert (summary["blocks_ok"], summary["warnings"]) == (18, [])


def test_where_the_samples_cannot_tell_a_start_slot_or_the_time_does(cli, tmp_path):
    given = capture_of(cli, tmp_path, steady(9000), 0, 12)
    (warning,) = received(cli, *given)["warnings"]
    assert "ambiguous" in warning and "--start-slot" in warning
    hinted = received(cli, *given, "--start-slot", 5503)
    assert (hinted["sync"]["first_slot"], hinted["blocks_ok"], hinted["warnings"]) == (5500, 2, [])
    meta = json.loads(given[0].read_text())
    meta["captures"][0]["core:datetime"] = f"{(START + timedelta(seconds=7.252)).isoformat()}Z"
    given[0].write_text(json.dumps(meta))
    assert received(cli, *given)["sync"]["first_slot"] == 7250


@pytest.mark.parametrize(
    ("keys", "first_control", "words"),
    [
        ({"uci": {"csi1_beta": 2.25}}, 7, "csi1_beta: [2.25]"),
        ({"uci": {"csi1_beta": 3.125}}, 52, "csi1_beta: [3.125]"),
        ({"grant_defaults": {"transform_precoding": True}}, 99, "transform_precoding: true"),
        ({"carrier_frequency": 0}, 99, "carrier_frequency: 0"),
    ],
)
def test_the_setting_that_works_is_used_and_named(cli, tmp_path, keys, first_control, words):
    grants = [grant(slot, rbs=4 + slot % 3, mcs=6) for slot in range(2, 60, 5)]
    for own in grants:
        own["uci"] = {"csi1_bits": 4 * (own["slot"] == first_control)}
    given = capture_of(cli, tmp_path, grants, 0, 60, {first_control: "csi1=0110 "}, **keys)
    summary = received(cli, *given)
    assert summary["blocks_ok"] == 12
    assert [words in warning for warning in summary["warnings"]] == [True]


def test_a_wrong_dmrs_in_the_description_is_named(cli, tmp_path):
    grants = [grant(slot, rbs=1 + slot % 7, mcs=slot % 20) for slot in range(1, 30, 2)]
    given = capture_of(cli, tmp_path, grants, 0, 30)
    (tmp_path / "capture.frame.yaml").write_text("dmrs: {additional_position: 1}\n")
    summary = received(cli, *given)
    assert summary["blocks_ok"] == 15 and "additional_position: 2" in summary["warnings"][0]


def test_the_gain_counts_blocks_and_retransmissions_for_each_rnti(cli, tmp_path):
    again = {"rv": 2, "new_data": False}
    grants = [grant(1, 1), grant(2, 1, harq=1), grant(3, 2, rbs=6), grant(5, 1, **again)]
    grants += [grant(6, 1, harq=1, **again), grant(8, 2, rbs=6), grant(15, 2, rbs=6, **again)]

    def judged(g):
        return {"crc": g.slot in (3, 5, 15), "sinr": float(g.slot)}

    summary = received(cli, *capture_of(cli, tmp_path, grants, 0, 10, judged=judged))
    names = "grants", "grants_only_array", "blocks_only_array", "retransmissions_saved"
    users = summary["array_gain"]["users"]
    assert [[user[name] for name in names] for user in users] == [[4, 3, 1, 2], [2, 1, 0, 0]]
    assert [user["sinr_db_base_station"] for user in users] == [3.5, 5.5]
    assert users[1]["gain_db"] == pytest.approx(summary["users"][1]["sinr_db"] - 5.5, abs=0.02)


def test_the_dmrs_counts_from_common_resource_block_0(tmp_path, cli):
    frame = scheduled(tmp_path, [grant(3, first_rb=2)], first_common_rb=7)
    seed = ((14 * 3 + 2 + 1) * 623 << 17) + 622
    sequence = gold_qpsk(seed % (1 << 31), 78)[54:]
    assert np.array_equal(gold_sequence(next(frame.schedule.grants()), 3, 2), sequence)
    # The kernels send what the prototype's sequence gives.
    users = nr_frame(1, first_common_rb=7)
    (own := tmp_path / "one").mkdir()
    keys = {k: v for k, v in users.description.items() if k not in ("users", "waveform")}
    rnti, mcs = (users.description["users"][0][key] for key in ("rnti", "mcs"))
    same = scheduled(own, [grant(0, rnti, 0, keys["resource_blocks"], mcs)], **keys)
    samples, _ = link(users, 2, 30)
    assert [block["crc"] for block in pdus_of(samples, mamimo.receiver(same, 2), own)] == [True]
    assert relative_error(users.pilot_scrambling, nr_frame(1).pilot_scrambling) > 0.1
