import time
from functools import partial

import impairments
import numpy as np
import pytest
from gnuradio import blocks, gr, mamimo
from helpers import (
    flat,
    gaussian,
    link,
    nr_frame,
    ofdm_frame,
    payloads_of,
    pdus_of,
    read_lines,
)
from impairments import noise_like, time_tag, with_fast_clock, with_offset

CODED = {"coding": {"ldpc": 0.5}, "fft_size": 128, "subcarriers": 100, "cyclic_prefix": 12}
FRAMES = {
    "nr": lambda: nr_frame(4, dmrs={"length": 1}),
    "nr-60kHz": lambda: nr_frame(subcarrier_spacing=60000, carrier_frequency=3.5e9),
    "nr-one-dmrs": lambda: nr_frame(dmrs={"additional_position": 0}),
    "nr-type-2": lambda: nr_frame(6, dmrs={"type": 2, "cdm_groups_without_data": 3}),
    "block": lambda: ofdm_frame(**CODED),
    "comb": lambda: ofdm_frame(**CODED, pilots={"scheme": "comb", "at": [1, 8]}),
    "cyclic-shift": lambda: ofdm_frame(**CODED, pilots={"scheme": "cyclic-shift"}),
    "fbmc": lambda: mamimo.load_frame(mamimo.example("fbmc-4-users.frame.yaml")),
}


@pytest.fixture(params=["block", "receiver"])
def synchronised(request, tmp_path):
    keys = {"apart": True, "threads": 1} if request.param == "block" else {"threads": 2}
    return partial(impairments.synchronised, folder=tmp_path, **keys)


@pytest.mark.parametrize("offset", [-2.0, 0.49, 1.3])
@pytest.mark.parametrize("name", FRAMES)
def test_every_whole_frame_of_a_cut_capture_decodes(name, offset, synchronised):
    frame = FRAMES[name]()
    samples, payloads = link(frame, 24, 15, frames=9)
    begin, end = frame.samples_in(3) - 777, frame.samples_in(8) + 500
    got = synchronised(frame, with_offset(frame, samples[begin:end], offset))
    assert got.right(payloads[3:]) == [0, 1, 2, 3, 4]
    assert (got.status["frames"], got.status["first_slot"]) == (5, 3 % frame.period)
    assert abs(got.status["frequency_offset_hz"] / frame.subcarrier_spacing - offset) < 1e-3
    assert got.status["gaps"] == got.status["frames_lost"] == 0
    assert got.faults == []


@pytest.mark.parametrize("frames", [1, 3])
@pytest.mark.parametrize("name", FRAMES)
def test_a_capture_of_exactly_whole_frames_keeps_its_first_and_last(name, frames, synchronised):
    frame = FRAMES[name]()
    samples, payloads = link(frame, 24, 20, frames=frames)
    got = synchronised(frame, samples)
    assert got.status["frames"] == frames
    # One FBMC frame alone does not show its carrier offset finely enough.
    assert got.right(payloads) == list(range(frames)) or (name, frames) == ("fbmc", 1)


@pytest.mark.parametrize("name", FRAMES)
def test_a_burst_in_noise_gives_its_frames_and_no_others(name, rng, synchronised):
    frame = FRAMES[name]()
    samples, payloads = link(frame, 24, 15, frames=4)
    before, after = (noise_like(rng, samples, n, 15) for n in (frame.samples_in(2) + 601, 9000))
    got = synchronised(frame, np.concatenate([before, samples, after]))
    assert got.right(payloads) == [0, 1, 2, 3]
    assert (got.status["frames"], got.status["locked"]) == (4, False)


@pytest.mark.parametrize("antennas", [1, 17])
@pytest.mark.parametrize("name", FRAMES)
def test_noise_a_tone_and_silence_give_no_lock(name, antennas, rng, synchronised):
    frame = FRAMES[name]()
    samples = gaussian(rng, frame.samples_in(24), antennas)
    third = len(samples) // 3
    samples[third : 2 * third] += with_offset(frame, np.full((third, antennas), 3), 7.2)
    samples[-third // 2 :] = 0
    got = synchronised(frame, samples)
    assert (got.lines, got.status["locked"], got.status["frequency_offset_hz"]) == ([], False, None)


def test_another_cell_gives_no_lock(synchronised):
    samples, _ = link(nr_frame(cell_id=8), 8, 20, frames=12)
    assert synchronised(nr_frame(), samples).lines == []


@pytest.mark.parametrize(
    ("name", "snr_db", "model"),
    [("nr", -3, "tdl-c"), ("nr", 25, "eva"), ("block", 10, "etu"), ("fbmc", 10, "tdl-c")],
)
def test_synchronising_costs_under_three_tenths_of_a_decibel(
    name, snr_db, model, synchronised, tmp_path
):
    frame = FRAMES[name]()
    samples, _ = link(frame, 32, snr_db, frames=20, model=model)
    known = pdus_of(samples, mamimo.receiver(frame, 32, frame.default_receiver), tmp_path)
    got = synchronised(frame, with_offset(frame, samples, 1.37))
    assert len(got.lines) == len(known)
    assert got.sinr_db > np.mean([line["sinr_db"] for line in known]) - 0.3


@pytest.mark.parametrize("ppm", [-20, 20])
def test_a_drifting_clock_is_followed_and_measured(ppm, synchronised):
    frame = nr_frame(mcs=22, resource_blocks=24)
    samples, payloads = link(frame, 4, 30, frames=30, model="tdl-a")
    got = synchronised(frame, with_fast_clock(samples, ppm))
    assert got.right(payloads) == list(range(30))
    assert abs(got.status["clock_offset_ppm"] - ppm) < 0.5
    assert got.status["gaps"] == 0


def test_each_users_own_offsets_are_reported(synchronised):
    frame = nr_frame(resource_blocks=24)
    payloads = mamimo.random_payloads(frame, 8)
    sent = mamimo.transmit(frame, payloads)
    sent[:, 1:] = np.roll(with_offset(frame, sent[:, 1:], 200 / 15e3), 11, axis=0)
    got = synchronised(frame, mamimo.propagate(frame, sent, 16, "rayleigh", 15))
    assert got.right(payloads) == list(range(8))
    offsets = np.add(got.status["user_frequency_offsets_hz"], got.status["frequency_offset_hz"])
    assert offsets == pytest.approx([0, 200], abs=5)
    assert np.diff(got.status["user_delays_samples"]) == pytest.approx(11, abs=0.2)


@pytest.mark.parametrize("dropped", [5, 32, 137, 1000, 2500])
@pytest.mark.parametrize("name", ["nr", "block", "fbmc"])
def test_an_untagged_drop_costs_only_the_frames_that_it_touches(name, dropped, synchronised):
    frame = FRAMES[name]()
    length = int(frame.lengths[0])
    samples, payloads = link(frame, 24, 15, frames=14)
    at = 7 * length - 300
    cut = np.delete(with_offset(frame, samples, 0.7), slice(at, at + dropped), axis=0)
    got = synchronised(frame, cut)
    # Without slot numbers, whole frames can go missing unseen.
    unseen = dropped // length if frame.period == 1 else 0
    after = -(-(at + dropped) // length)
    assert got.right(payloads)[:6] == list(range(6))
    assert set(got.right(payloads[unseen:])) >= set(range(after - unseen, 14 - unseen))
    assert got.status["gaps"] == 1
    assert abs(got.status["samples_lost"] - (dropped - unseen * length)) <= 2


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("dropped", [1, 700, 25_000])
def test_a_tagged_overflow_is_a_gap_not_a_shift(search, dropped, synchronised):
    frame = FRAMES["block" if dropped == 700 else "nr"]()
    length, rate = int(frame.lengths[0]), frame.sample_rate
    samples, payloads = link(frame, 8, 20, frames=20)
    at = 3 * length + 200
    tags = [time_tag(0, 0, rate), time_tag(90, 90, rate), time_tag(at, at + dropped, rate)]
    cut = np.delete(samples, slice(at, at + dropped), axis=0)
    got = synchronised(frame, cut, tags=tags, search=search)
    after = -(-(at + dropped) // length)
    assert got.right(payloads) == [0, 1, 2, *range(after, 20)]
    losses = [got.status[key] for key in ("gaps", "samples_lost", "frames_lost")]
    assert losses == [1, dropped, after - 3]


def test_a_jump_of_the_carrier_is_found_again(synchronised):
    frame = FRAMES["nr"]()
    samples, payloads = link(frame, 16, 15, frames=12)
    samples[frame.samples_in(6) :] = with_offset(frame, samples[frame.samples_in(6) :], -1.2)
    assert synchronised(frame, samples).right(payloads) == list(range(12))


def test_fast_fading_does_not_break_the_lock(synchronised):
    frame = nr_frame(mcs=2, dmrs={"additional_position": 3})
    samples, payloads = link(frame, 4, 15, frames=100, doppler=300)
    got = synchronised(frame, samples)
    assert (len(got.right(payloads)), got.status["gaps"]) == (100, 0)


def test_bad_antennas_do_not_keep_the_search_from_the_frame(rng, synchronised):
    frame = FRAMES["nr"]()
    samples, payloads = link(frame, 20, 10, frames=8)
    samples = with_offset(frame, samples, 1.6)[900:] + np.complex64(2 - 3j)
    samples[:, 0], samples[::7, 1], samples[100, 2] = 0, np.nan, np.inf
    samples[:, 3] += 1000 * gaussian(rng, len(samples))
    assert synchronised(frame, samples).right(payloads[1:]) == list(range(7))


@pytest.mark.parametrize("search", [False, True])
def test_a_settled_dc_offset_is_followed_through_a_jump(search, synchronised):
    frame = FRAMES["nr"]()
    samples, payloads = link(frame, 8, 20, frames=56)
    samples += np.complex64(2 - 3j)
    later = samples[frame.samples_in(50) :]
    later -= 5
    got = synchronised(frame, samples, search=search)
    fresh = synchronised(frame, later, search=False)
    assert got.right(payloads) == list(range(56))
    # It does as well as one that starts at the jump, and so has just as few samples for the mean.
    sinr_db = [[line["sinr_db"] for line in own.lines[-6 * frame.users :]] for own in (got, fresh)]
    assert np.subtract(*sinr_db).reshape(6, -1).mean(axis=1).min() > -1


@pytest.mark.parametrize("keys", [{"threads": 1}, {"fused": False}], ids=str)
def test_every_form_of_the_receiver_synchronises(keys, tmp_path):
    frame = FRAMES["nr"]()
    samples, payloads = link(frame, 8, 20, frames=6)
    got = impairments.synchronised(frame, with_offset(frame, samples, 1.3)[99:], tmp_path, **keys)
    assert got.right(payloads[1:]) == list(range(5))


@pytest.mark.parametrize("fused", [False, True])
def test_frames_are_found_again_after_the_flowgraph_was_locked(fused, tmp_path):
    frame = FRAMES["nr"]()
    samples, payloads = link(frame, 4, 20, frames=10)
    receiver = mamimo.receiver(frame, 4, threads=2, sync=True, fused=fused)
    top, log = gr.top_block(), mamimo.block_log(tmp_path / "pdus.jsonl")
    top.connect(blocks.vector_source_c(samples.ravel(), True, 4), receiver)
    top.msg_connect(receiver, "pdus", log, "pdus")

    def passed():
        return sum(user.passed for user in log.totals())

    top.start()
    try:
        for _ in range(4):
            wanted, deadline = passed() + 30 * frame.users, time.monotonic() + 60
            while passed() < wanted:
                assert time.monotonic() < deadline
                time.sleep(0.002)
            top.lock()
            top.unlock()
    finally:
        top.stop()
        top.wait()
    good = [line for line in read_lines(tmp_path / "pdus.jsonl") if line["crc"]]
    assert set(payloads_of(good)) == set(flat(payloads))


def test_a_receiver_refuses_other_modes_and_has_no_status_without_one():
    with pytest.raises(mamimo.InputError, match="use False, True or 'known'"):
        mamimo.receiver(FRAMES["nr"](), 4, sync="yes")
    with pytest.raises(mamimo.InputError, match="make it with sync=True"):
        mamimo.receiver(FRAMES["nr"](), 4).status()


def test_pilots_that_repeat_within_the_frame_are_refused():
    frame = ofdm_frame(symbols=12, pilots={"scheme": "comb", "at": [0, 6]})
    with pytest.raises(mamimo.InputError, match="look the same 6 symbols later"):
        mamimo.synchronizer(frame, 4)


def test_superimposed_pilots_that_any_symbol_could_start_are_refused():
    with pytest.raises(mamimo.InputError, match="every symbol's look alike"):
        mamimo.synchronizer(mamimo.example("superimposed-10-users.frame.yaml"), 4)


def test_the_reference_capture_decodes_bit_for_bit(cli, recordings):
    stem = recordings / "nr-16x4-unsynced"
    truth = ["--truth", f"{stem}.truth.jsonl"]
    summary = cli("receive", f"{stem}.sigmf-meta", "--sync", *truth, "--repeat", 3, "--json").json
    assert summary["truth"]["equal"] == summary["blocks"] == 120
    assert (summary["sync"]["first_slot"], summary["gaps"], summary["warnings"]) == (14, 0, [])
    assert abs(summary["sync"]["frequency_offset_hz"] - 4300) < 20
