"""QAM, LDPC and transport blocks."""

from itertools import islice

import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.chain.build import make_chain
from gnuradio.mamimo.frame.transport import LIFTING_SETS, Code
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy import kernels, ldpc, qam, transmitter, transport
from helpers import gaussian, nr_frame, nr_keys, ofdm_frame, relative_error
from hypothesis import given, settings
from hypothesis import strategies as st

FRAMES = {
    "repeated": lambda: ofdm_frame(users=1, modulation="qpsk", coding={"ldpc": 0.1}),
    "tiny": lambda: nr_frame(1, mcs=0, resource_blocks=1),
    "16qam": lambda: nr_frame(2, mcs=14, dmrs={"cdm_groups_without_data": 1}),
    "segmented-graph-1": lambda: nr_frame(1, mcs=27, resource_blocks=23),
    "segmented-graph-2": lambda: nr_frame(1, mcs=3, resource_blocks=61),
    "256qam": lambda: ofdm_frame(modulation="256qam", coding={"ldpc": 0.8}),
    "uncoded": lambda: ofdm_frame(modulation="64qam", symbols=10),
}


def test_qam_points_are_those_of_the_standard():
    bits = np.array([0, 0, 0, 0, 0, 1, 1, 0], np.uint8)
    np.testing.assert_allclose(qam.modulate(bits, 4) * np.sqrt(10), [1 + 1j, 3 - 1j])
    np.testing.assert_allclose(qam.modulate(bits[2:], 6) * np.sqrt(42), [1 + 5j])
    np.testing.assert_allclose(qam.modulate(bits, 8) * np.sqrt(170), [7 + 3j])


@pytest.mark.parametrize(
    ("polynomial", "check"),
    [(transport.CRC16, 0x31C3), (transport.CRC24A, 0xCDE703), (transport.CRC24B, 0x23EF52)],
)
def test_crcs_have_their_catalogue_check_values(polynomial, check):
    parity = transport.crc(np.unpackbits(np.frombuffer(b"123456789", np.uint8)), polynomial)
    assert int.from_bytes(np.packbits(parity), "big") == check


@pytest.mark.parametrize("graph", [1, 2])
def test_words_meet_every_check_at_every_lifting(rng, graph):
    for lifting in LIFTING_SETS:
        code = Code(graph, lifting)
        message = rng.integers(0, 2, code.message_columns * lifting, np.uint8)
        word = ldpc.encode(code, message).reshape(code.columns, lifting)
        checks = np.zeros((code.columns - code.message_columns, lifting), int)
        for row, column, shift in code.edges:
            checks[row] += np.roll(word[column], -shift)
        assert not (checks % 2).any()


def noisy_words(rng, code, rows, snr_db, count):
    """Random words, and their ratios after BPSK with noise."""
    length = (code.message_columns + rows) * code.lifting
    messages = rng.integers(0, 2, (count, code.message_columns * code.lifting), np.uint8)
    words = np.array([ldpc.encode(code, message)[:length] for message in messages])
    snr = 10 ** (snr_db / 10)
    llrs = 2 * snr * (1 - 2.0 * words + rng.standard_normal(words.shape) / np.sqrt(snr))
    llrs[:, : 2 * code.lifting] = 0
    return words, llrs


@pytest.mark.parametrize(
    ("graph", "lifting", "rows", "snr_db"),
    [(1, 2, 46, 0), (1, 15, 4, 9), (1, 72, 13, 3), (1, 384, 7, 12), (2, 7, 42, -3), (2, 208, 9, 2)],
)
def test_ldpc_kernel_equals_its_prototype_to_the_bit(target, rng, graph, lifting, rows, snr_db):
    code = Code(graph, lifting)
    llrs = ldpc.quantize(noisy_words(rng, code, rows, snr_db, 1)[1])
    expected, _ = next(islice(ldpc.iterate(code, llrs[0], rows), 4, None))
    beliefs, _ = native.ldpc_decode(native.Code(code), llrs, 5, stop_early=False)
    assert np.array_equal(beliefs[0], expected)


@pytest.mark.parametrize(("graph", "rows", "snr_db"), [(1, 5, 5.9), (1, 24, 1.0), (2, 42, -4.0)])
def test_ldpc_kernel_is_within_a_fifth_of_a_db_of_belief_propagation(graph, rows, snr_db):
    code = Code(graph, 64)
    size = code.message_columns * 64

    def failures(decode, snr):
        words, llrs = noisy_words(np.random.default_rng(5), code, rows, snr, 100)
        return ((decode(llrs) < 0) != words)[:, :size].any(axis=1).sum()

    exact = failures(lambda llrs: ldpc.belief_propagation(code, llrs, rows, 20), snr_db - 0.2)
    ours = failures(
        lambda llrs: native.ldpc_decode(native.Code(code), ldpc.quantize(llrs), 20)[0], snr_db
    )
    assert 5 < exact < 95
    assert ours <= exact


def decode(frame, values, sinr):
    symbols = native.Symbols(kernels.layout(frame), values, np.broadcast_to(sinr, values.shape))
    return make_chain(frame).decode(symbols)


def sent_symbols(frame, payloads):
    """[user, symbol, subcarrier]."""
    return kernels.grid_array(frame, kernels.filled_grid(frame, payloads)).transpose(2, 0, 1)


@pytest.mark.parametrize("name", FRAMES)
def test_transport_kernels_match_the_prototypes(target, rng, name):
    frame = FRAMES[name]()
    payloads = mamimo.random_payloads(frame, 1)[0]
    sent = sent_symbols(frame, payloads)
    assert relative_error(sent, transmitter.fill_grid(frame, payloads).transpose(2, 0, 1)) < 1e-6

    own = frame.transports[0]
    sinr = 3 * (2 ** (own.bits_per_symbol * (own.rate or 0.8)) - 1) * rng.uniform(1, 2, sent.shape)
    values = sent + gaussian(rng, *sent.shape) / np.sqrt(sinr)
    payload, crc, sinr_db = decode(frame, values, sinr)[0]
    expected = transport.decode(own, values[0, frame.is_data[0]], sinr[0, frame.is_data[0]])
    assert (payload, crc) == expected[:2]
    assert sinr_db == pytest.approx(expected.sinr_db, abs=0.01)
    assert (crc, payload == payloads[0]) == ((True, True) if own.coded else (None, False))


@given(st.integers(1, 40), st.integers(0, 27), st.sampled_from([1, 2]), st.integers(0, 3))
@settings(max_examples=150)
def test_any_mcs_and_width_returns_its_payload(blocks, mcs, table, additional):
    keys = nr_keys(resource_blocks=blocks, dmrs={"additional_position": additional})
    frame = mamimo.load_frame(
        keys | {"users": [{"rnti": 9, "port": 0, "mcs": mcs, "mcs_table": table}]}
    )
    payloads = mamimo.random_payloads(frame, 1)[0]
    assert decode(frame, sent_symbols(frame, payloads), 1e4)[0][:2] == (payloads[0], True)


@pytest.mark.parametrize("sinr", [0.0, 100.0, np.nan])
@pytest.mark.parametrize("value", [0, np.nan])
def test_silence_does_not_pass_as_a_block_of_zeros(target, sinr, value):
    frame = nr_frame(1, mcs=4)
    _, crc, sinr_db = decode(frame, np.full(frame.pilots.shape, value, complex), sinr)[0]
    assert crc is False
    assert np.isfinite(sinr_db)


def test_a_real_block_of_zeros_passes():
    frame = nr_frame(1)
    zeros = bytes(frame.transports[0].payload_bits // 8)
    assert decode(frame, sent_symbols(frame, [zeros]), 100.0)[0][:2] == (zeros, True)


def test_no_wrong_payload_passes_near_the_threshold(rng):
    frame = nr_frame(4, mcs=4, resource_blocks=1)
    outcomes = []
    for payloads in mamimo.random_payloads(frame, 500):
        sent = sent_symbols(frame, payloads)
        blocks = decode(frame, sent + gaussian(rng, *sent.shape) / np.sqrt(0.7), 0.7)
        outcomes += [
            (crc, got == want) for (got, crc, _), want in zip(blocks, payloads, strict=True)
        ]
    assert 200 < outcomes.count((True, True)) < 1800
    assert (True, False) not in outcomes


def test_an_overstated_sinr_is_cut_down_to_what_the_symbols_show(rng):
    frame = nr_frame(1, mcs=4)
    sent = sent_symbols(frame, mamimo.random_payloads(frame, 1)[0])
    assert decode(frame, sent + 0.1 * gaussian(rng, *sent.shape), 1e5)[0][2] == pytest.approx(
        20, abs=0.5
    )
