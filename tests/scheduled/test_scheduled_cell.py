import json
import shutil
import struct
import subprocess
import threading

import numpy as np
import pmt
import pytest
from companion import generate, python
from gnuradio import gr, mamimo
from gnuradio.mamimo.jobs.running import run_flowgraph
from helpers import ROOT, gaussian, pdus_of, read_lines, vector_source
from hypothesis import given, settings
from hypothesis import strategies as st
from schedule_helpers import (
    cell_keys,
    grant,
    heard,
    passed,
    random_schedule,
    scheduled,
    tdd_schedule,
)

EXAMPLE = ROOT / "examples/nr-tdd-cell.frame.yaml"
WATCH_THE_DASHBOARD = """
from PyQt5.QtWidgets import QApplication
from tdd_cell import tdd_cell
application, top = QApplication([]), tdd_cell()
top.start()
panels = top.dashboard.widget
while len(panels.grant_bars.opts["x0"]) < 20 or not all(len(c.data) for c in panels.constellations):
    application.processEvents()
    application.thread().msleep(20)
assert panels.user_plots[0].titleLabel.text.startswith("RNTI 0x4603")
top.stop()
top.wait()
"""


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.sampled_from([15000, 30000, 60000]))
def test_any_legal_schedule_arrives(tmp_path_factory, seed, spacing):
    folder = tmp_path_factory.getbasetemp()
    frame = scheduled(
        folder, random_schedule(np.random.default_rng(seed), 8), subcarrier_spacing=spacing
    )
    samples, truth = heard(frame, folder, 16, 28, delay_spread=30e-9)
    assert len(truth) == frame.schedule.count
    assert passed(pdus_of(samples, mamimo.receiver(frame, 16), folder)) == truth


@pytest.mark.parametrize("method", ["lmmse", "miced"])
def test_retransmissions_give_the_same_on_any_number_of_threads(tmp_path, method):
    lines = [
        grant(
            slot,
            rnti,
            3 * rnti,
            5,
            16,
            ports=[rnti],
            rv=(0, 2, 3, 1)[slot % 4],
            new_data=slot % 4 == 0,
        )
        for slot in range(16)
        for rnti in range(3)
    ]
    frame = scheduled(tmp_path, lines)
    samples, truth = heard(frame, tmp_path, 4, 0)
    one, many = (
        pdus_of(samples, mamimo.receiver(frame, 4, method, threads=n), tmp_path) for n in (1, 5)
    )
    assert one == many and passed(one).items() <= truth.items()
    assert sum(line["crc"] for line in one if line["rv"] == 0) <= 4
    assert sum(line["crc"] and "repeated" not in line for line in one) == 12


def synchronised(frame, samples, folder):
    receiver = mamimo.receiver(frame, samples.shape[1], sync=True)
    return pdus_of(samples.astype(np.complex64), receiver, folder), receiver.status()


def from_slot(truth, first):
    return {key: payload for key, payload in truth.items() if key[0] >= first}


@pytest.mark.parametrize(
    ("hertz", "keys"),
    [
        (0, {"rbs": (3, 4)}),
        (-38_000, {"dmrs": {"type": 2}, "ports": [2]}),
        (7_400, {"rbs": (3, 7), "transform_precoding": True, "dmrs": {"hopping": "group"}}),
        (16_000, {"rbs": (3, 7), "transform_precoding": True}),
        (2_000, {"mapping": "B", "first_symbol": 9, "symbols": 4, "rbs": (5, 8)}),
    ],
)
def test_a_capture_is_found_in_its_schedule_beside_a_loud_downlink(tmp_path, rng, hertz, keys):
    frame = scheduled(tmp_path, tdd_schedule(rng, 400, **keys))
    samples, truth = heard(frame, tmp_path, 4, 12, slots=90)
    slots = samples.reshape(90, -1, 4)
    slots[np.arange(90) % 10 < 7] += 10 * gaussian(rng, slots.shape[1], 1)
    samples = samples[frame.samples_in(52) + 1234 :]
    turn = np.exp(2j * np.pi * hertz / frame.sample_rate * np.arange(len(samples)))
    lines, status = synchronised(frame, samples * turn[:, None], tmp_path)
    assert passed(lines) == from_slot(truth, 53)
    assert (status["first_slot"], status["frames"], status["gaps"], status["other_places"]) == (
        53,
        37,
        0,
        0,
    )
    assert status["frequency_offset_hz"] == pytest.approx(hertz, abs=100)


def test_the_lock_coasts_through_silence_and_missed_grants(tmp_path, rng):
    lines = [own for own in tdd_schedule(rng, 260) if not 40 < own["slot"] < 200]
    frame = scheduled(tmp_path, lines)
    samples, truth = heard(frame, tmp_path, 2, 15)
    samples[frame.samples_in(218) : frame.samples_in(220)] = 0.1 * gaussian(
        rng, frame.samples_in(2), 2
    )
    lines, status = synchronised(frame, samples, tmp_path)
    assert passed(lines) == {key: own for key, own in truth.items() if key[0] not in (218, 219)}
    assert (status["frames"], status["gaps"]) == (260, 0)


@pytest.mark.parametrize("lost", [30, 3000, 25_000])
def test_samples_that_go_missing_cost_only_their_slots(tmp_path, rng, lost):
    frame = scheduled(tmp_path, tdd_schedule(rng, 80, rbs=(6, 8)))
    samples, truth = heard(frame, tmp_path, 4, 15)
    cut = frame.samples_in(31)
    lines, status = synchronised(frame, np.delete(samples, np.s_[cut : cut + lost], 0), tmp_path)
    assert from_slot(passed(lines), 45) == from_slot(truth, 45)
    assert status["gaps"] == 1 and status["samples_lost"] == pytest.approx(lost, abs=8)


def test_the_crcs_place_a_capture_where_the_allocations_never_change(tmp_path, rng):
    lines = [
        grant(slot, rbs=12, mcs=9 if slot < 100 else int(rng.integers(9)))
        for slot in range(0, 140, 2)
    ]
    frame = scheduled(tmp_path, lines)
    samples, truth = heard(frame, tmp_path, 2, 15)
    lines, status = synchronised(frame, samples[frame.samples_in(103) :], tmp_path)
    assert passed(lines) == from_slot(truth, 103) and status["corrected_at_slot"] is None
    lines, status = synchronised(frame, samples[frame.samples_in(63) :], tmp_path)
    assert list(passed(lines).values()) == list(from_slot(truth, 63).values())
    assert (status["corrected_at_slot"], status["other_places"]) == (100, 0)


def test_noise_and_another_cell_give_no_lock(tmp_path, rng):
    lines = tdd_schedule(rng, 30)
    samples = heard(scheduled(tmp_path, lines, cell_id=1), tmp_path, 2, 15)[0]
    lines, status = synchronised(scheduled(tmp_path, lines), samples, tmp_path)
    assert (lines, status["frames"]) == ([], 0)


class Station(gr.basic_block):
    """Sends its messages a little after the samples have begun."""

    def __init__(self, messages):
        gr.basic_block.__init__(self, "station", None, None)
        self.message_port_register_out(port := pmt.intern("grants"))
        self.timer = threading.Timer(
            0.05, lambda: [self.message_port_pub(port, m) for m in messages]
        )

    def start(self):
        self.timer.start()
        return True


def test_grants_arrive_at_a_message_port(tmp_path, rng):
    lines = tdd_schedule(rng, 20, uci={"ack_bits": 1})
    samples, truth = heard(scheduled(tmp_path, lines), tmp_path, 2, 15)
    receiver = mamimo.receiver(cell_keys(schedule="live"), 2)
    as_text = pmt.intern("\n".join(map(json.dumps, lines[4:])))
    wrong = pmt.to_pmt(grant(19, 7, rbs=30))
    station = Station(
        [*map(pmt.to_pmt, lines[:4]), as_text, wrong, pmt.PMT_T, pmt.to_pmt({"slot": 19})]
    )
    top, log = gr.top_block(), mamimo.block_log(tmp_path / "blocks.jsonl")
    top.connect(vector_source(samples), receiver)
    top.msg_connect(station, "grants", receiver, "grants")
    top.msg_connect(receiver, "pdus", log, "pdus")
    run_flowgraph(
        top, [receiver, log], int, None, "", until=lambda: receiver.schedule()["slots"] == 20
    )
    assert passed(read_lines(tmp_path / "blocks.jsonl")) == truth
    status = receiver.schedule()
    assert (status["slots"], status["grants_late"], status["grants_refused"]) == (20, 0, 2)
    assert "message 6: resource blocks 0 to 29 leave the carrier" in status["first_refusal"]


def test_the_commands_simulate_receive_and_report_a_cell(cli, tmp_path):
    stem, page = tmp_path / "cell", tmp_path / "cell.html"
    assert (
        cli(
            "simulate",
            "--frame",
            EXAMPLE,
            "--antennas",
            8,
            "--snr",
            20,
            "--format",
            "ci16",
            "--out",
            stem,
        ).status
        == 0
    )
    found = cli(
        "receive", stem, "--truth", f"{stem}.truth.jsonl", "--repeat", 2, "--report", page, "--json"
    ).json
    assert (found["frames"], found["blocks_ok"], found["blocks_delivered"]) == (40, 26, 24)
    assert (found["truth"]["equal"], found["warnings"]) == (26, [])
    assert "Grants over time" in page.read_text() and "0x4602 (17922)" in cli("receive", stem).out
    cli("receive", stem, "--receiver", "sliding").refuses("grants change", "miced")
    cli("receive", stem, "--pcap", f"{stem}.grants.csv").refuses("an input of this run")


def test_a_file_crosses_a_schedule(cli, tmp_path, rng):
    (source := tmp_path / "in.bin").write_bytes(rng.bytes(5000))
    air = tmp_path / "air.sigmf-meta"
    assert cli("transmit", air, "--frame", EXAMPLE, "--user", 0x4601, "--input", source).status == 0
    cli("receive", air, "--frame", EXAMPLE, "--deliver", tmp_path)
    assert (tmp_path / "user-1.bin").read_bytes() == source.read_bytes()


def test_the_pcap_holds_each_block_once(cli, tmp_path):
    stem, pcap = tmp_path / "cell", tmp_path / "cell.pcap"
    cli("simulate", "--frame", EXAMPLE, "--antennas", 8, "--snr", 20, "--out", stem)
    cli("receive", stem, "--pcap", pcap, "--out", tmp_path)
    blocks = [line for line in read_lines(tmp_path / "blocks.jsonl") if "repeated" not in line]
    raw, at = pcap.read_bytes(), 24
    for block in blocks:
        _, microseconds, size, _ = struct.unpack_from("<4I", raw, at)
        at += 16 + size
        assert raw[:at].hex().endswith(block["payload"]) and microseconds == 500 * block["slot"]
    assert (at, len(blocks)) == (len(raw), 12)
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    fields = [f"-emac-nr.{name}" for name in ("rnti", "slot", "harqid", "direction")]
    command = ["tshark", "-n", "-r", pcap, "--enable-heuristic", "mac_nr_udp", "-Tfields", *fields]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert shown == [f"0x{b['rnti']:04x}\t{b['slot']}\t{b['harq']}\t0" for b in blocks]


def test_the_example_flowgraph_shows_the_cell(tmp_path):
    generate(tmp_path, ROOT / "examples/tdd_cell.grc")
    python(tmp_path, "-c", WATCH_THE_DASHBOARD)


@pytest.mark.parametrize("schedule", ["grants.jsonl", "gnb.log"])
def test_srsue_gives_more_blocks_than_its_base_station_passed(cli, recordings, schedule):
    stem = recordings / "srsue-8x3-tdd"
    found = cli(
        "receive",
        stem,
        "--sync",
        "--schedule",
        f"{stem}.{schedule}",
        "--truth",
        f"{stem}.truth.jsonl",
        "--json",
    ).json
    assert found["blocks_delivered"] >= 39 and found["truth"]["false_passes"] == 0
    assert (found["blocks"], found["truth"]["compared"], found["warnings"]) == (68, 68, [])


@pytest.mark.parametrize("options", [[], ["--sync"], ["--receiver", "zf"]])
def test_other_transmitters_layers_mappings_and_precoding_decode(cli, recordings, options):
    stem = recordings / "mixed-16x7"
    found = cli("receive", stem, "--truth", f"{stem}.truth.jsonl", "--json", *options).json
    assert (found["blocks_ok"], found["truth"]["equal"], found["warnings"]) == (62, 62, [])
