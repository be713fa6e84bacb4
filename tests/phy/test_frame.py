"""Descriptions, and what the standard says they mean."""

import hashlib

import numpy as np
import pytest
import yaml
from gnuradio import mamimo
from gnuradio.mamimo.frame.nr.gold import gold_bits
from gnuradio.mamimo.frame.transport import MCS_TABLES, Transport, payload_size
from helpers import nr_frame, nr_keys, ofdm_frame, ofdm_keys
from hypothesis import given, settings
from hypothesis import strategies as st


@given(st.integers(0, 2**31 - 1), st.integers(1, 700))
@settings(max_examples=20)
def test_gold_sequence_follows_the_recursion_of_the_standard(start, length):
    first, second = [1] + [0] * 30, [start >> i & 1 for i in range(31)]
    for n in range(1600 + length - 31):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    assert gold_bits(start, length).tolist() == (np.array(first) ^ second)[1600:].tolist()


@pytest.mark.parametrize(
    ("places", "bits", "rate", "size"),
    [(120, 2, 120, 24), (3000, 4, 553, 6400), (1584, 2, 308, 984), (273 * 156, 8, 948, 319784)],
)
def test_transport_block_sizes(places, bits, rate, size):
    assert payload_size(places, bits, rate / 1024) == size


@given(st.integers(1, 273), st.sampled_from([120, 132, 144, 150, 156]), st.data())
@settings(max_examples=300)
def test_every_block_splits_into_equal_code_blocks_of_whole_bytes(blocks, places, data):
    bits, rate = data.draw(st.sampled_from(MCS_TABLES[1] + MCS_TABLES[2]))
    own = Transport(blocks * places, bits, payload_size(blocks * places, bits, rate), rate)
    assert (own.payload_bits + own.crc_bits) % (8 * own.code_blocks) == 0
    assert own.message_bits <= own.code.message_columns * own.code.lifting
    assert sum(own.block_places) == own.places


def test_base_graph_follows_the_target_rate_not_the_rate_with_the_crc():
    assert Transport(1980, 2, 2664, 679 / 1024).code.base_graph == 2


@pytest.mark.parametrize(
    ("spacing", "long_symbols", "longer"),
    [(15000, [0, 7], 16), (30000, [0, 14], 32), (60000, [0, 28], 64)],
)
def test_long_prefixes_start_each_half_subframe(spacing, long_symbols, longer):
    frame = mamimo.load_frame(nr_keys(subcarrier_spacing=spacing), 2048 * spacing)
    slots = spacing // 15000
    prefixes = frame.cyclic_prefix[:slots].ravel()
    assert np.flatnonzero(prefixes != 144).tolist() == long_symbols
    assert prefixes.max() == 144 + longer
    assert frame.samples_in(frame.period) == frame.sample_rate / 100
    assert frame.frames_in(frame.samples_in(7) - 1) == 6


@pytest.mark.parametrize(
    ("length", "additional", "symbols"),
    [
        (1, 0, [2]),
        (1, 1, [2, 11]),
        (1, 2, [2, 7, 11]),
        (1, 3, [2, 5, 8, 11]),
        (2, 0, [2, 3]),
        (2, 1, [2, 3, 10, 11]),
    ],
)
def test_dmrs_symbols(length, additional, symbols):
    frame = nr_frame(dmrs={"length": length, "additional_position": additional})
    assert np.flatnonzero(frame.pilots.any(axis=(0, 2))).tolist() == symbols


def test_type_2_port_9_has_its_subcarriers_covers_and_boost():
    dmrs = {"type": 2, "length": 2, "cdm_groups_without_data": 3}
    pilots = nr_frame(12, dmrs=dmrs).pilots[9, 2:4, :12] / np.sqrt(3)
    first = [0, 0, 1, -1, 0, 0] * 2
    np.testing.assert_allclose(pilots, [first, np.negative(first)], atol=1e-6)


def test_data_lies_beside_the_dmrs_where_the_cdm_groups_leave_room():
    frame = nr_frame(dmrs={"type": 2, "cdm_groups_without_data": 2})
    assert frame.is_data[0, 2, :6].tolist() == [False] * 4 + [True] * 2


def fingerprint(frame):
    sent = mamimo.transmit(frame, mamimo.random_payloads(frame, 1))
    return frame.sample_rate, hashlib.sha256(sent).hexdigest()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_description_as_people_type_it_equals_the_clean_one(tmp_path, encoding):
    text = (
        "# Müller's lab\r\nWaveform: NR PUSCH\r\nSubcarrier Spacing: 15 kHz\r\n"
        "resource-blocks: 06\r\ncell_id: '7'\r\nsample_rate: 1.92 MS/s\r\nusers:\r\n"
        "\t- {rnti: 1e2, port: 0, mcs: 010}\r\n\t- {RNTI: 101, port: 1.0, mcs: 10}\r\n"
    )
    (tmp_path / "f.yaml").write_bytes(text.encode(encoding))
    assert fingerprint(mamimo.load_frame(tmp_path / "f.yaml")) == fingerprint(nr_frame())


@pytest.mark.parametrize("name", ["16-QAM", "QAM16", "16 qam"])
def test_modulation_names_are_forgiving(name):
    assert ofdm_frame(modulation=name, coding={"ldpc": "1/2"}).transports[0].bits_per_symbol == 4


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (nr_keys(resource_block=5), "unknown key resource_block; did you mean resource_blocks"),
        (nr_keys(dmrs={"lenght": 2}), "dmrs: unknown key lenght"),
        (nr_keys(resource_blocks=274), "resource_blocks is 274.*273"),
        (nr_keys(resource_blocks=2.5), "whole number"),
        (nr_keys(subcarrier_spacing=15), "15000, 30000 or 60000"),
        (nr_keys(format_version=2), "upgrade"),
        (nr_keys(5), "user 4 is on port 4.*ports 0 to 3"),
        (
            nr_keys(3, dmrs={"cdm_groups_without_data": 1}),
            "raise dmrs.cdm_groups_without_data to 2",
        ),
        (nr_keys(mcs=29), r"users\[0\].*0 to 28"),
        (nr_keys(dmrs={"length": 2, "additional_position": 2}), "use 0 or 1"),
        (nr_keys(dmrs={"additional_position": 3, "type_a_position": 3}), "type_a_position 2"),
        (nr_keys(sample_rate=960e3), "no room for 72 subcarriers"),
        (nr_keys(sample_rate=1.5e6), "multiple of 128"),
        (nr_keys(waveform="lte"), "waveform is 'lte'"),
        ({"waveform": "ofdm"}, "fft_size is missing"),
        (ofdm_keys(users=33), "users is 33.*32"),
        (ofdm_keys(subcarriers=65), "above fft_size"),
        (ofdm_keys(symbols=3), "no resource element for data"),
        (ofdm_keys(symbols=2), "3 users"),
        (ofdm_keys(coding="turbo"), "ldpc"),
        (ofdm_keys(fft_size=16384, subcarriers=16384, symbols=4096), "over the limit"),
        (ofdm_keys(pilots={"scheme": "block", "at": [0, 2]}), "overlap"),
        (ofdm_keys(pilots={"scheme": "custom", "file": "none.npy"}), "none.npy does not exist"),
    ],
)
def test_illegal_description_is_refused_with_its_cause(keys, words):
    with pytest.raises(mamimo.InputError, match=words):
        mamimo.load_frame(keys)


def test_repeated_key_is_refused_with_its_line(tmp_path):
    (tmp_path / "f.yaml").write_text("waveform: ofdm\nusers: 2\nusers: 3\n")
    with pytest.raises(mamimo.InputError, match="line 3: the key users stands twice"):
        mamimo.load_frame(tmp_path / "f.yaml")


@pytest.mark.parametrize(
    "array",
    [np.zeros((3, 51, 11), complex), np.zeros((3, 11, 51), int), np.full((3, 11, 51), np.inf)],
)
def test_unusable_pilot_file_is_refused(tmp_path, array):
    np.save(tmp_path / "p.npy", array)
    with pytest.raises(mamimo.InputError, match=r"p\.npy holds"):
        ofdm_frame(pilots={"scheme": "custom", "file": str(tmp_path / "p.npy")})


values = st.recursive(
    st.none() | st.booleans() | st.integers(-3, 300) | st.floats() | st.text(max_size=6),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(st.sampled_from([nr_keys(), ofdm_keys()]), st.data(), values)
@settings(max_examples=200)
def test_any_value_under_any_key_gives_a_frame_or_one_message(tmp_path_factory, keys, data, value):
    key = data.draw(st.sampled_from([*keys, "sample_rate", "carrier_frequency"]))
    path = tmp_path_factory.getbasetemp() / "any.yaml"
    path.write_text(yaml.safe_dump(keys | {key: value}))
    try:
        frame = mamimo.load_frame(path)
    except mamimo.InputError as error:
        assert str(error).startswith(str(path))
        assert "\n" not in str(error)
    else:
        assert all(transport.places for transport in frame.transports)
