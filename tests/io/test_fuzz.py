"""Damaged input gives a result or an InputError. MAMIMO_FUZZ sets the cases for each parser."""

import gzip
import io
import json
import os
import struct
import tarfile
import zipfile
from contextlib import suppress

import h5py
import numpy as np
import pytest
import yaml
from gnuradio import mamimo
from gnuradio.mamimo.blocks.files import reader_of
from gnuradio.mamimo.recordings.encoding import encoding_of
from gnuradio.mamimo.recordings.layout import Layout, axes_of
from gnuradio.mamimo.recordings.opening import open_files
from gnuradio.mamimo.recordings.truth import read_truth
from gnuradio.mamimo.recordings.zeromq import read_message
from helpers import nr_frame, nr_keys, ofdm_keys
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat, wavfile
from testbed_files import digital_rf, kraken, renew, vita49

fuzzing = settings(
    max_examples=int(os.environ.get("MAMIMO_FUZZ", 40)), suppress_health_check=list(HealthCheck)
)
WORDS = [b"-1", b"0", b"1e999", b"9" * 25, b"null", b"[]", b"{}", b'""', b"NaN", b"\xff\xfe", b"*a"]
WORDS += [b'"\\ud800"', b"\\u0000", b"!!set ", b"!!int ", b"!!timestamp ", b"? ", b"<<: ", b"&a "]
edits = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 6), st.binary(max_size=3) | st.sampled_from(WORDS)),
    min_size=1,
    max_size=3,
)
overwrites = st.lists(
    st.tuples(st.floats(0, 1), st.binary(min_size=1, max_size=8) | st.just(b"\xff" * 4)).map(
        lambda change: (change[0], len(change[1]), change[1])
    ),
    min_size=1,
    max_size=3,
)
numbers = st.integers() | st.integers(-2, 300) | st.floats()
texts = st.text("a0-.e/# \0é\n", max_size=6)
scalars = st.none() | st.booleans() | numbers | texts
values = scalars | st.lists(scalars, max_size=2) | st.dictionaries(texts, scalars, max_size=2)

META = {
    "global": {
        "core:datatype": "ci16_be",
        "core:num_channels": 3,
        "core:sample_rate": 1e6,
        "core:offset": 0,
        "core:trailing_bytes": 4,
        "core:dataset": "x.sigmf-data",
    },
    "captures": [
        {"core:sample_start": 0, "core:header_bytes": 8, "core:frequency": 1e9},
        {"core:sample_start": 9, "core:header_bytes": 2, "core:global_index": 30},
    ],
}
PAIR = {"x.sigmf-meta": json.dumps(META).encode(), "x.sigmf-data": bytes(range(250))}


def edited(data, changes):
    for share, removed, inserted in changes:
        at = int(share * len(data))
        data = data[:at] + inserted + data[at + removed :]
    return data


def replaced(tree, choices, value):
    """The tree with the branch that the choices lead to replaced."""
    if not choices or not isinstance(tree, (dict, list)) or not tree:
        return value
    tree = tree.copy()
    key = list(tree if isinstance(tree, dict) else range(len(tree)))[choices[0] % len(tree)]
    tree[key] = replaced(tree[key], choices[1:], value)
    return tree


def files():
    tar, zipped, array = io.BytesIO(), io.BytesIO(), io.BytesIO()
    with tarfile.open(fileobj=tar, mode="w") as first, zipfile.ZipFile(zipped, "w") as second:
        for name, content in PAIR.items():
            (info := tarfile.TarInfo(name)).size = len(content)
            first.addfile(info, io.BytesIO(content))
            second.writestr(zipfile.ZipInfo(name), content)
    np.save(array, np.ones((3, 5), np.complex64))
    wavfile.write(wav := io.BytesIO(), 1_000_000, np.ones((5, 4), np.int16))
    fields = {
        b"strt": struct.pack(">BQ", 11, 150),
        b"bytes": struct.pack(">BQ", 11, 32),
        b"cplx": b"\0",
        b"type": struct.pack(">BI", 3, 5),
        b"size": struct.pack(">BI", 3, 16),
        b"rx_time": struct.pack(">BIBQBd", 12, 2, 11, 7, 4, 0.5),
        b"rx_rate": struct.pack(">Bd", 4, 1e6),
        b"version": struct.pack(">BI", 3, 0),
    }
    header = b"".join(struct.pack(">3BH", 9, 7, 2, len(k)) + k + v for k, v in fields.items())
    return {
        "y.wav": wav.getvalue(),
        "y.dat": 2 * (header + b"\6\6" + bytes(32)),
        "z.hdr": 2 * (header + b"\6\6"),
        "x.sigmf-meta": PAIR["x.sigmf-meta"],
        "y.sigmf": tar.getvalue()[:2560],
        "y.sigmf.gz": gzip.compress(tar.getvalue(), mtime=0),
        "y.sigmf.zip": zipped.getvalue(),
        "y.sigmf-collection": b'{"collection": {"core:streams": [{"name": "x"}, ["x", ""]]}}',
        "y.npy": array.getvalue(),
    }


FILES = files()


def read_whole(folder, name, content):
    for other, data in (PAIR | {"z": bytes(64), name: content}).items():
        (folder / other).write_bytes(data)
    recording = open_files(folder / name)
    reader = reader_of(recording, "cf32")
    return reader.read(0, recording.samples)


@pytest.mark.parametrize("name", FILES)
def test_the_undamaged_files_are_read(name, tmp_path):
    assert len(read_whole(tmp_path, name, FILES[name]))


@pytest.mark.parametrize("name", FILES)
@fuzzing
@given(changes=edits)
def test_damaged_recordings(name, tmp_path, changes):
    with suppress(mamimo.InputError):
        read_whole(tmp_path, name, edited(FILES[name], changes))


@pytest.mark.parametrize("packed", [False, True])
@settings(fuzzing, max_examples=fuzzing.max_examples // 10)  # each case starts a process
@given(changes=edits)
def test_damaged_matlab_files(packed, tmp_path, changes):
    savemat(file := io.BytesIO(), {"x": np.full((5, 3), 1j), "fs": 1e6}, do_compression=packed)
    head, body = file.getvalue()[:124], file.getvalue()[124:]
    with suppress(mamimo.InputError):
        read_whole(tmp_path, "y.mat", head + edited(body, changes))


@pytest.mark.parametrize("name", ["y.wav", "y.dat", "z.hdr"])
@fuzzing
@given(changes=overwrites)
def test_binary_headers_with_any_value(name, tmp_path, changes):
    with suppress(mamimo.InputError):
        read_whole(tmp_path, name, edited(FILES[name], changes))


@settings(fuzzing, max_examples=fuzzing.max_examples // 10)  # each case starts a process
@given(changes=overwrites, packed=st.booleans())
def test_damaged_hdf5_files(tmp_path, changes, packed):
    with h5py.File(content := io.BytesIO(), "w") as file:
        keys = {"compression": "gzip"} if packed else {}
        file.create_dataset("x", data=np.full((50, 3), 1j), **keys).attrs["fs"] = 1e6
    with suppress(mamimo.InputError):
        read_whole(tmp_path, "y.h5", edited(content.getvalue(), changes))


@settings(fuzzing, max_examples=fuzzing.max_examples // 10)  # each case starts a process
@given(changes=overwrites, is_trace=st.booleans())
def test_damaged_files_of_testbeds(tmp_path, changes, is_trace):
    content, parts = io.BytesIO(), np.arange(480, dtype="<i2").reshape(2, 2, 20, 3, 2)
    if is_trace:
        renew(content, parts, "PU", RATE=5e6, PREFIX_LEN=3)
    else:
        digital_rf(content, parts.reshape(-1, 3, 2), [[5, 0], [99, 40]])
    with suppress(mamimo.InputError):
        read_whole(tmp_path, "y.h5", edited(content.getvalue(), changes))


@fuzzing
@given(changes=overwrites, is_vita=st.booleans())
def test_damaged_packets(tmp_path, changes, is_vita):
    content = vita49(np.ones((40, 2)), 5) if is_vita else kraken(np.ones((4, 2)), 1000, 2)
    with suppress(mamimo.InputError):
        read_whole(tmp_path, "y.dat", edited(content, changes))


AXES = st.tuples(
    st.sampled_from(["sample", "antenna", "packet", "iq", "slot", ""]),
    st.sampled_from(["", "", "=1", "=2", "=3", "=0", "=999999999999", "=x"]),
).map("".join)


@fuzzing
@given(
    axes=st.lists(AXES, max_size=5),
    header=st.integers(0, 300),
    name=st.sampled_from(["y.npy", "z"]),
)
def test_any_layout(tmp_path, axes, header, name):
    (tmp_path / name).write_bytes(FILES["y.npy"] if name != "z" else bytes(240))
    try:
        layout = Layout(axes_of(",".join(axes)), header * (header % 2))
    except ValueError:
        return
    with suppress(mamimo.InputError):
        recording = open_files(tmp_path / name, encoding_of("cf32"), 3, None, layout)
        assert len(reader_of(recording, "cf32").read(0, recording.samples)) <= 240


@fuzzing
@given(choices=st.lists(st.integers(0, 11), min_size=1, max_size=3), value=values)
def test_metadata_with_any_value(tmp_path, choices, value):
    with suppress(mamimo.InputError):
        read_whole(tmp_path, "x.sigmf-meta", json.dumps(replaced(META, choices, value)).encode())


@pytest.mark.parametrize(
    "keys",
    [
        nr_keys(dmrs={"type": 2}),
        ofdm_keys(coding={"ldpc": 0.5}),
        ofdm_keys(modulation=["bpsk", {0: "bpsk", 5: "qpsk"}, "qpsk"], cyclic_prefix=[16, 0, 8]),
    ],
)
@fuzzing
@given(changes=edits, choices=st.lists(st.integers(0, 11), min_size=1, max_size=3), value=values)
def test_damaged_descriptions(keys, tmp_path, changes, choices, value):
    path, text = tmp_path / "f.yaml", yaml.safe_dump(keys).encode()
    for content in (edited(text, changes), yaml.safe_dump(replaced(keys, choices, value)).encode()):
        path.write_bytes(content)
        with suppress(mamimo.InputError):
            mamimo.load_frame(path)


@pytest.mark.parametrize("tag", ["timestamp", "bool", "int", "float", "binary", "map", "set"])
def test_a_yaml_tag_on_the_wrong_value_is_refused(tag, tmp_path):
    (tmp_path / "f.yaml").write_text(f"waveform: !!{tag} x")
    with pytest.raises(mamimo.InputError):
        mamimo.load_frame(tmp_path / "f.yaml")


def test_an_escape_for_half_a_character_is_refused(tmp_path):
    (tmp_path / "f.yaml").write_text('waveform: ofdm\n"\\ud800": 1')
    with pytest.raises(mamimo.InputError, match="line 2"):
        mamimo.load_frame(tmp_path / "f.yaml")


FRAME = nr_frame(1, 0, resource_blocks=1)


@fuzzing
@given(changes=edits)
def test_damaged_truth(tmp_path, changes):
    payload = "ab" * -(-FRAME.transports[0].payload_bits // 8)
    line = json.dumps({"frame": 0, "user": 0, "payload": payload}).encode()
    (tmp_path / "t").write_bytes(edited(line, changes))
    with suppress(mamimo.InputError):
        read_truth(tmp_path / "t", FRAME)


@fuzzing
@given(changes=edits)
def test_damaged_zeromq_headers(changes):
    time = b"\2\0\7rx_time\x0c\0\0\0\2\x0b" + bytes(8) + b"\4" + bytes(8) + b"\1"
    whole = b"\xf0\x5f\1" + np.array([5, 1, 6], "<u8").tobytes() + time + bytes(16)
    assert read_message(memoryview(whole), 8)[1:3] == (5, [(1, 0, 0)])
    try:
        assert len(read_message(memoryview(edited(whole, changes)), 8).samples) % 8 == 0
    except ValueError as error:
        assert "whole number" in str(error)
