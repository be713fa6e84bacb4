"""Whole links, in running flowgraphs."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.receivers.linear import stages as linear
from helpers import (
    flat,
    gaussian,
    grids_of,
    link,
    nr_frame,
    nr_keys,
    ofdm_frame,
    payloads_of,
    pdus_of,
    relative_error,
    vector_source,
)
from hypothesis import given, settings
from hypothesis import strategies as st


def receive(frame, samples, folder, *arguments, tags=(), **keywords):
    receiver = mamimo.receiver(frame, samples.shape[1], *arguments, **keywords)
    return pdus_of(samples, receiver, folder, tags)


@st.composite
def legal_descriptions(draw):
    kind, length = draw(st.sampled_from([1, 2])), draw(st.sampled_from([1, 2]))
    additional = draw(st.integers(0, 3 if length == 1 else 1))
    groups = draw(st.integers(1, kind + 1))
    ports = [p for p in range(2 * (kind + 1) * length) if p // 2 % (kind + 1) < groups]
    users = [
        {"rnti": draw(st.integers(1, 65535)), "port": port}
        | {"mcs": draw(st.integers(0, 27)), "mcs_table": draw(st.sampled_from([1, 2]))}
        for port in draw(st.permutations(ports))[draw(st.integers(0, len(ports) - 1)) :]
    ]
    dmrs = {"type": kind, "length": length, "additional_position": additional}
    dmrs["type_a_position"] = 2 if additional == 3 else draw(st.sampled_from([2, 3]))
    return nr_keys(
        dmrs=dmrs | {"cdm_groups_without_data": groups},
        subcarrier_spacing=draw(st.sampled_from([15000, 30000, 60000])),
        resource_blocks=draw(st.sampled_from([1, 2, 3, 5, 11, 17, 33])),
        carrier_frequency=draw(st.sampled_from([0, 3.5e9, 2.6001e9])),
    ) | {"users": users}


@given(legal_descriptions())
@settings(max_examples=40)
def test_any_legal_5g_description_decodes(tmp_path_factory, keys):
    frame = mamimo.load_frame(keys)
    samples, payloads = link(frame, 31, 28, 3, delay_spread=1.5e-3 / frame.subcarrier_spacing)
    lines = receive(frame, samples, tmp_path_factory.getbasetemp())
    assert payloads_of(lines) == flat(payloads)
    assert all(line["crc"] for line in lines)


@pytest.mark.parametrize(
    ("make", "antennas"),
    [
        (lambda: nr_frame(1, resource_blocks=1), 1),
        (lambda: nr_frame(2, mcs=28, resource_blocks=273, subcarrier_spacing=30000), 4),
        (lambda: nr_frame(12, dmrs={"type": 2, "length": 2, "cdm_groups_without_data": 3}), 256),
        (lambda: ofdm_frame(users=32, symbols=36), 64),
        (
            lambda: ofdm_frame(users=32, fft_size=600, subcarriers=480, pilots={"scheme": "comb"}),
            64,
        ),
        (lambda: ofdm_frame(users=5, coding={"ldpc": 0.5}, pilots={"scheme": "cyclic-shift"}), 15),
    ],
)
@pytest.mark.parametrize("estimator", ["lmmse", "ls"])
def test_links_at_the_limits_decode(tmp_path, make, antennas, estimator):
    frame = make()
    samples, payloads = link(frame, antennas, 30, delay_spread=30e-9)
    lines = receive(frame, samples, tmp_path, "zf", {"estimator": estimator})
    assert payloads_of(lines) == flat(payloads)


def test_frame_from_someone_elses_transmitter_decodes_from_its_pilot_file(rng, tmp_path):
    """Scattered pilots that are not orthogonal, sent as docs/frames.md describes and no more."""
    pilots = np.full((3, 9, 50), np.nan, complex)
    for symbol in (0, 3, 5, 8):
        places = pilots[:, symbol, symbol % 2 :: 2]
        places[:] = np.exp(2j * np.pi * rng.random(places.shape))
    pilots[1, 1, 7] = 0
    np.save(tmp_path / "lab.npy", pilots)
    grid, sent = pilots.copy(), []
    for user in range(3):
        bits = rng.integers(0, 2, (np.isnan(pilots[user]).sum(), 2))
        grid[user][np.isnan(pilots[user])] = (1 - 2 * bits) @ [1, 1j] / np.sqrt(2)
        sent.append(np.packbits(bits).tobytes())
    bodies = np.fft.ifft(np.roll(np.pad(grid, [(0, 0), (0, 0), (0, 14)]), -25, axis=2))
    signals = np.concatenate([bodies[..., -8:], bodies], axis=2).reshape(3, -1).T
    samples = sum(np.roll(signals, lag, axis=0) @ gaussian(rng, 3, 12) for lag in (0, 2, 5))
    samples = (samples + 0.02 * gaussian(rng, *samples.shape)).astype(np.complex64)

    custom = {"scheme": "custom", "file": str(tmp_path / "lab.npy")}
    frame = ofdm_frame(subcarriers=50, symbols=9, modulation="qpsk", pilots=custom)
    lines = receive(frame, samples, tmp_path)
    assert payloads_of(lines) == sent
    assert [line["crc"] for line in lines] == [None] * 3


@pytest.mark.parametrize("method", ["mr", "zf", "lmmse"])
@pytest.mark.parametrize("doppler", [0, 600])
def test_fused_threaded_and_separate_blocks_agree(tmp_path, method, doppler):
    frame = nr_frame(3, mcs=3, subcarrier_spacing=60000)
    samples, payloads = link(frame, 13, 8, 43, doppler=doppler)
    one = receive(frame, samples, tmp_path, method, threads=1)
    assert payloads_of(one) == flat(payloads)
    assert [(line["frame"], line["user"]) for line in one] == list(np.ndindex(43, 3))
    assert receive(frame, samples, tmp_path, method, threads=3) == one
    separate = receive(frame, samples, tmp_path, method, fused=False)
    assert payloads_of(separate) == payloads_of(one)
    sinrs = [[line["sinr_db"] for line in lines] for lines in (one, separate)]
    np.testing.assert_allclose(*sinrs, atol=0.011)


def frame_start(offset, **value):
    tag = gr.tag_t()
    tag.offset, tag.key, tag.value = offset, pmt.intern("frame_start"), pmt.to_pmt(value)
    return tag


@pytest.mark.parametrize("wiring", [{"threads": 1}, {"threads": 2}, {"fused": False}])
def test_frame_start_tag_drops_the_unfinished_frame_and_sets_the_slot(tmp_path, wiring):
    frame = nr_frame()
    samples, payloads = link(frame, 4, 20, 8)
    cut, resumed = frame.samples_in(2) + 700, frame.samples_in(5)
    broken = np.concatenate([samples[:cut], samples[resumed:-1]])
    lines = receive(frame, broken, tmp_path, tags=[frame_start(cut, slot=5, frame=5)], **wiring)
    assert [line["frame"] for line in lines[::2]] == [0, 1, 5, 6]
    assert payloads_of(lines) == flat(payloads[:2] + payloads[5:7])


def test_malformed_tag_ends_the_flowgraph_with_a_message():
    frame = nr_frame()
    top, receiver = gr.top_block(), mamimo.receiver(frame, 4)
    tags = [frame_start(0, slot="two")]
    top.connect(blocks.vector_source_c(np.zeros(4 * 5000), True, 4, tags), receiver)
    top.run()
    assert "frame_start tag has slot two" in receiver.error()


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("estimator", ["lmmse", "ls"])
def test_silence_and_noise_pass_no_block(rng, tmp_path, level, estimator):
    frame = nr_frame(4, mcs=0, resource_blocks=2)
    samples = level * gaussian(rng, frame.samples_in(20), 4)
    lines = receive(frame, samples, tmp_path, "lmmse", {"estimator": estimator})
    assert [line["crc"] for line in lines] == [False] * 80
    assert max(line["sinr_db"] for line in lines) < 3


def test_a_signal_without_noise_decodes(tmp_path):
    frame = nr_frame(4, mcs=28)
    samples, payloads = link(frame, 8, np.inf, 2, model="rayleigh")
    assert payloads_of(receive(frame, samples, tmp_path)) == flat(payloads)


def test_a_very_noisy_antenna_costs_only_its_share_of_the_gain(rng, tmp_path):
    frame = nr_frame(resource_blocks=25)
    samples, _ = link(frame, 16, 5, 3)
    without = receive(frame, np.ascontiguousarray(samples[:, 1:]), tmp_path)
    samples[:, 0] += 30 * gaussian(rng, len(samples))
    sinrs = [
        np.mean([b["sinr_db"] for b in lines])
        for lines in (without, receive(frame, samples, tmp_path))
    ]
    assert sinrs[1] == pytest.approx(sinrs[0], abs=0.3)


def test_stage_blocks_stream_what_their_kernels_give():
    frame = nr_frame(3)
    samples, _ = link(frame, 5, 10, 2)
    top, demodulator = gr.top_block(), mamimo.ofdm_demodulator(frame, 5)
    estimator, detector = mamimo.pilot_estimator(frame, 5, "ls"), mamimo.detector(frame, 5, "zf")
    sinks = blocks.vector_sink_c(5), blocks.vector_sink_c(3), blocks.vector_sink_f(3)
    top.connect(vector_source(samples), demodulator, detector, sinks[1])
    top.connect(demodulator, estimator, (detector, 1), sinks[2])
    top.connect(demodulator, sinks[0])
    top.run()

    *_, (grid, slot) = grids_of(frame, samples)
    found = linear.detector(frame, 5, "zf").run(grid, linear.least_squares(frame).run(grid, slot))
    expected = [grid, *(part.transpose(1, 2, 0) for part in kernels.symbol_arrays(frame, found))]
    for sink, wanted in zip(sinks, expected, strict=True):
        assert relative_error(np.reshape(sink.data(), (2, *wanted.shape))[1], wanted) < 1e-5
        assert [tag.offset for tag in sink.tags()] == [0, 14 * 72]
