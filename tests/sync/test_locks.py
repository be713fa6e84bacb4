"""Locks that the pilots alone would get wrong, or not get at all."""

import json
import threading

import numpy as np
import pmt
import pytest
from gnuradio import gr, mamimo
from gnuradio.mamimo.jobs.running import run_flowgraph
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.sync import dmrs
from helpers import flat, link, nr_frame, pdus_of, read_lines, vector_source
from impairments import noise_like, synchronised, with_offset
from schedule_helpers import cell_keys, grant, heard, passed, scheduled


@pytest.mark.parametrize("cut", [10, 20, 30, 45, 60])
def test_a_capture_that_starts_just_inside_a_bursts_last_frame_ends(cut, rng, tmp_path):
    frame = nr_frame(resource_blocks=25)
    samples, payloads = link(frame, 4, 15, frames=9)
    length = frame.samples_in(1)
    samples[length : 6 * length] = noise_like(rng, samples, 5 * length, 15)
    got = synchronised(frame, samples[cut:], tmp_path)
    good = [bytes.fromhex(line["payload"]) for line in got.lines if line["crc"]]
    assert good[-6:] == flat(payloads[6:])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [1, 2])
def test_a_silent_cdm_group_does_not_move_the_lock_by_subcarriers(kind, seed, tmp_path):
    frame = nr_frame(4, dmrs={"type": kind})
    samples, _ = link(frame, 8, 20, frames=4, seed=seed, user_powers=[0, 0, -80, -80])
    got = synchronised(frame, samples, tmp_path)
    assert [line["crc"] for line in got.lines] == [True, True, False, False] * 4
    assert abs(got.status["frequency_offset_hz"]) < 30


@pytest.mark.parametrize("seed", [13, 22])
def test_a_tone_does_not_move_the_lock_by_a_turn(seed, tmp_path):
    frame = nr_frame(mcs=8, resource_blocks=11, cell_id=1)
    samples, payloads = link(frame, 6, 20, frames=20, seed=seed, tones=[0])
    got = synchronised(frame, samples, tmp_path)
    assert got.right(payloads) == list(range(20))
    assert abs(got.status["frequency_offset_hz"]) < 100


def blocks_of(frame, samples, folder):
    return passed(pdus_of(samples, mamimo.receiver(frame, samples.shape[1], sync=True), folder))


@pytest.mark.parametrize("added", ["interferers", "tones"])
def test_a_schedule_locks_beside_what_is_30_db_over_the_noise(added, tmp_path):
    lines = [grant(slot, 100 + u, 0, 24, ports=[u]) for slot in range(6) for u in range(4)]
    frame = scheduled(tmp_path, lines)
    samples, truth = heard(frame, tmp_path, 16, 6, **{added: [30]})
    assert blocks_of(frame, samples, tmp_path) == truth


@pytest.mark.parametrize("positions", [0, 1])
@pytest.mark.parametrize("antennas", [1, 4])
def test_a_lone_grant_of_two_resource_blocks_locks(antennas, positions, tmp_path):
    lone = grant(7, first_rb=3, rbs=2, dmrs={"additional_position": positions})
    frame = scheduled(tmp_path, [lone])
    samples, truth = heard(frame, tmp_path, antennas, 30, slots=12)
    assert blocks_of(frame, with_offset(frame, samples, 1.2)[999:], tmp_path) == truth


def test_grants_too_narrow_for_a_lock_are_received_once_it_comes(tmp_path):
    lines = [grant(slot, rbs=1, dmrs={"additional_position": 0}) for slot in (1, 9, 17)]
    frame = scheduled(tmp_path, [*lines, grant(45, rbs=12)])
    samples, truth = heard(frame, tmp_path, 2, 20, slots=50)
    assert blocks_of(frame, samples, tmp_path) == truth


def test_grants_that_follow_their_samples_keep_the_tracking_on(tmp_path, rng):
    lines = [grant(slot, first_rb=int(rng.integers(6)), rbs=12) for slot in range(80)]
    frame = scheduled(tmp_path, lines)
    samples, truth = heard(frame, tmp_path, 2, 20)
    slip = frame.samples_in(50)
    samples = np.delete(samples, np.s_[slip : slip + 100], axis=0)
    station, port = gr.basic_block("station", None, None), pmt.intern("grants")
    station.message_port_register_out(port)
    receiver = mamimo.receiver(cell_keys(schedule="live"), 2, sync=True)
    top, log = gr.top_block(), mamimo.block_log(tmp_path / "blocks.jsonl")
    top.connect(vector_source(samples), receiver)
    top.msg_connect(station, "grants", receiver, "grants")
    top.msg_connect(receiver, "pdus", log, "pdus")

    def send(some):
        text = "\n".join(map(json.dumps, [*some, {"slot": some[-1]["slot"]}]))
        station.message_port_pub(port, pmt.intern(text))

    parts = [(0.05, lines[:25]), (0.2, lines[25:45]), (0.35, lines[45:])]
    for delay, some in parts:
        threading.Timer(delay, send, [some]).start()
    run_flowgraph(
        top, [receiver, log], int, None, "", until=lambda: receiver.schedule()["slots"] >= 79
    )
    got = passed(read_lines(tmp_path / "blocks.jsonl"))
    assert truth.keys() - got.keys() <= {(slot, 100) for slot in (49, 50, 79)}


@pytest.mark.parametrize(
    "keys",
    [{}, {"dmrs": {"type": 2, "length": 2}, "ports": [1, 2]}, {"transform_precoding": True}],
    ids=str,
)
def test_the_dmrs_match_is_the_prototypes(keys, tmp_path, target):
    frame = scheduled(tmp_path, [grant(1, first_rb=2, rbs=5, **keys)], carrier_frequency=3.5e9)
    samples = with_offset(frame, heard(frame, tmp_path, 5, 10, slots=3)[0], 1.02)
    place, (own,) = (frame.samples_in(1) - 7, 1 / frame.fft_size), frame.schedule.grants()
    wanted = dmrs.match(frame, own, samples, *place)
    assert wanted.delay == pytest.approx(8, abs=2)
    assert wanted.frequency * frame.fft_size == pytest.approx(0.02, abs=0.003)
    cell = kernels.demodulator(frame), kernels.tables(), kernels.schedule(frame)
    found = native.dmrs_match(*cell, own.slot, samples, *place)
    assert found == pytest.approx(wanted, rel=1e-3)
