"""BPSK, a modulation for each user and symbol, and a prefix for each symbol."""

import runpy
import zlib

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import blocks, digital, gr, mamimo
from gnuradio.mamimo.phy import ofdm, transmitter, transport
from helpers import ROOT, flat, gaussian, ofdm_frame, payloads_of, pdus_of, read_lines

MIXED = ["bpsk", {0: "bpsk", 5: "64qam", 7: "qpsk"}, "16qam"]
FRAMES = {
    "mixed": {"modulation": MIXED, "cyclic_prefix": [16, 9, 8]},
    "coded": {"modulation": "bpsk, qpsk, 16-QAM", "coding": {"ldpc": 0.5}},
    "reversed": {
        "modulation": MIXED,
        "subcarriers": 40,
        "invert_bits": True,
        "bit_order": "LSB first",
    },
}


@pytest.mark.parametrize("name", FRAMES)
def test_the_kernels_follow_the_prototypes(name, target, rng):
    frame = ofdm_frame(**FRAMES[name])
    (payloads,) = mamimo.random_payloads(frame, 1)
    grid = transmitter.fill_grid(frame, payloads)
    assert np.allclose(mamimo.transmit(frame, [payloads]), ofdm.modulate(frame, grid), atol=1e-5)
    values = (grid.transpose(2, 0, 1) + 0.3 * gaussian(rng, *frame.pilots.shape)).astype("c8")
    sinr = rng.uniform(5, 40, values.shape).astype("f4")
    for user, block in enumerate(mamimo.decode(frame, values, sinr)):
        at = user, frame.is_data[user]
        expected = transport.decode(frame.transports[user], values[at], sinr[at])
        assert block[:2] == expected[:2] and block[2] == pytest.approx(expected[2], abs=0.01)


@pytest.mark.parametrize("sync", [False, True])
@pytest.mark.parametrize("name", FRAMES)
def test_they_decode_in_a_flowgraph_with_users_off_tune(name, sync, tmp_path):
    frame = ofdm_frame(**FRAMES[name])
    payloads = mamimo.random_payloads(frame, 5)
    sent = mamimo.transmit(frame, payloads)
    sent *= np.exp(2j * np.pi * np.outer(np.arange(len(sent)), [1.2e-4, -1e-4, 0]))
    samples = mamimo.propagate(frame, sent, 8, "tdl-a", 30)
    lines = pdus_of(samples, mamimo.receiver(frame, 8, sync=sync), tmp_path)
    assert payloads_of(lines) == flat(payloads)
    assert min(line["sinr_db"] for line in lines) > 20


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"modulation": ["qpsk", "bpsk"]}, "lists 2 users, not 3"),
        ({"modulation": {0: "bpsk", 11: "qpsk"}}, "use symbols 0 to 10"),
        ({"modulation": MIXED, "coding": {"ldpc": 0.5}}, "user 1's changes"),
        ({"cyclic_prefix": [8] * 12}, "one for each symbol"),
        ({"cyclic_prefix": [8, 65]}, "above fft_size"),
        ({"bit_order": "lsb-first", "modulation": MIXED}, "needs whole bytes"),
    ],
)
def test_what_cannot_be_sent_is_refused(keys, words):
    with pytest.raises(mamimo.InputError, match=words):
        ofdm_frame(**keys)


def test_a_receiver_that_decides_on_square_qam_refuses_bpsk_and_its_advice_works():
    frame = ofdm_frame(modulation="bpsk")
    with pytest.raises(mamimo.InputError, match="use lmmse"):
        mamimo.receiver(frame, 4, "wdrced")
    mamimo.receiver(frame, 4, "lmmse")


@pytest.mark.parametrize(
    ("bits", "size", "gap"), [(1, 150, 333), (2, 96, 333), (2, 300, 333), (2, 300, 2900)]
)
def test_gnu_radios_own_transmitter_on_an_array(bits, size, gap, cli, tmp_path, rng):
    script = runpy.run_path(ROOT / "examples/algorithms/describe_ofdm_tx.py")
    script["describe"](size, bits, tmp_path / "p")
    packets = [rng.bytes(size) for _ in range(5)]
    tags = [
        gr.python_to_tag((size * n, pmt.intern("packet_length"), pmt.from_long(size), pmt.PMT_F))
        for n in range(5)
    ]
    top, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_b(list(b"".join(packets)), False, 1, tags)
    top.connect(source, digital.ofdm_tx(bps_payload=bits), sink)
    top.run()
    sent = np.pad(np.reshape(sink.data(), (5, -1)), ((0, 0), (gap, 100))).ravel() / 64
    sent *= np.exp(2e-3j * np.arange(len(sent)))
    for m in range(3):
        own = np.convolve(sent, gaussian(rng, 3), "same") + 0.01 * gaussian(rng, len(sent))
        own.astype("c8").tofile(tmp_path / f"rx{m}.cf32")
    options = "--rate", 1e6, "--frame", tmp_path / "p.frame.yaml", "--sync", "--out", tmp_path
    assert not cli("receive", *tmp_path.glob("rx*"), *options, "--json").json["warnings"]
    found = [own[6:] for own in payloads_of(read_lines(tmp_path / "blocks.jsonl"))]
    assert found == [own + zlib.crc32(own).to_bytes(4, "little") for own in packets]


def test_warplabs_bpsk_through_usrps(cli, tmp_path, recordings):
    folder = recordings.parent / "captures/warplab-usrp"
    if not folder.is_dir():
        pytest.skip("the capture is not here")
    # Its own description takes BPSK for QPSK, 45 degrees off, which doubles each bit.
    np.save(tmp_path / "rx.pilots.npy", np.load(folder / "rx.pilots.npy") / np.sqrt(1j))
    keys = yaml.safe_load((folder / "rx.frame.yaml").read_text()) | {"modulation": "bpsk"}
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(keys))
    options = "--antennas", 1, "--frame", tmp_path / "f.yaml", "--sync", "--out", tmp_path
    summary = cli("receive", folder / "rx.cf32", *options, "--json").json
    assert (
        summary["users"][0]["sinr_db"] > 18 and summary["frames"] == 9 and not summary["warnings"]
    )
    found, doubled = (
        np.array([np.unpackbits(np.frombuffer(own, "u1")) for own in payloads_of(read_lines(path))])
        for path in (tmp_path / "blocks.jsonl", folder / "rx.reference.jsonl")
    )
    assert np.mean(found != doubled[:, ::2]) < 2e-3


# Plain zero forcing at the best sample gives these SINRs, on the two whole bursts of each file.
@pytest.mark.parametrize(("name", "plain_db"), [("RX", 19.4), ("RX2", 24.6)])
def test_802_11n_bursts_on_a_2x2_board(name, plain_db, cli, tmp_path, recordings):
    folder = recordings.parent / "captures/fmcomms-2x2"
    if not folder.is_dir():
        pytest.skip("the capture is not here")
    # Its own description leaves out the first training symbol, whose prefix the second one shares.
    pilots = np.load(folder / "burst.pilots.npy")
    np.save(tmp_path / "burst.pilots.npy", np.concatenate([pilots[::-1, :1], pilots], axis=1))
    keys = yaml.safe_load((folder / "burst.frame.yaml").read_text())
    keys |= {"symbols": 4, "cyclic_prefix": [16, 0, 16]}
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(keys))
    options = "--rate", 20e6, "--frame", tmp_path / "f.yaml", "--sync", "--out", tmp_path
    summary = cli("receive", folder / f"{name}.mat", *options, "--json").json
    assert not summary["warnings"] and not summary["interference"]
    lines = read_lines(tmp_path / "blocks.jsonl")
    assert payloads_of(lines) == 2 * payloads_of(read_lines(folder / "sent.jsonl"))
    assert min(line["sinr_db"] for line in lines) > plain_db - 2


def test_a_stored_recording_of_such_a_frame_decodes(cli):
    stem = ROOT / "tests/stored/ofdm-mixed-v1/burst"
    summary = cli("receive", f"{stem}.sigmf-meta", "--truth", f"{stem}.truth.jsonl", "--json").json
    assert summary["truth"]["equal"] == 4
