"""Containers that describe themselves, as other software writes them."""

import json
import struct

import h5py
import numpy as np
import pmt
import pytest
from captures import KEYS, assert_decodes, scene, write
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.diagnosis.excerpt import Reader
from gnuradio.mamimo.recordings.encoding import encoding_of
from gnuradio.mamimo.recordings.opening import open_files
from gnuradio.mamimo.recordings.truth import read_truth
from helpers import nr_frame, vector_source
from impairments import time_tag
from scipy.io import wavfile

PARTS = np.random.default_rng(1).integers(-128, 128, (700, 3, 2))
VALUES = (PARTS @ [1, 1j] / 128).astype(np.complex64)


def assert_holds(path, values=VALUES, rate=2e6, frequency=None, **options):
    recording = open_files(path, **options)
    assert np.allclose(Reader(recording).read(0, 10**6), values, atol=1e-6)
    assert (recording.samples, recording.sample_rate) == (len(values), rate)
    assert recording.frequency == frequency
    return recording


def wav(data, channels, size, code=1, head=b"RIFF", before=b"", length=None):
    order = ">" if head == b"RIFX" else "<"
    layout = struct.pack(
        order + "HHIIHH", 0xFFFE, channels, 2_000_000, 0, channels * size, 8 * size
    )
    layout += struct.pack(order + "HHII12x", 22, 8 * size, 0, code)
    chunks = b"fmt " + struct.pack(order + "I", 40) + layout + before
    chunks += b"data" + struct.pack(order + "I", len(data) if length is None else length)
    return head + b"\xff\xff\xff\xffWAVE" + chunks + data


@pytest.mark.parametrize("kind", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_files_of_each_type(kind, tmp_path):
    scale = 1 / 128 if kind[0] == "f" else 256 ** (int(kind[1]) - 1)
    stored = (PARTS * scale + 128 * (kind == "u1")).astype(kind)
    wavfile.write(tmp_path / "x.wav", 2_000_000, stored.reshape(-1, 6))
    assert_holds(tmp_path / "x.wav")
    (folder := tmp_path / "each").mkdir()
    for m in range(3):
        wavfile.write(folder / f"rx{m + 9}.WAV", 2_000_000, stored[:, m])
    assert_holds(folder)


def test_rf64_24_bits_big_endian_and_unfinished_wav_files(tmp_path):
    path, whole = tmp_path / "x.bin", (PARTS << 16).astype("<i4").view("u1").reshape(-1, 4)
    data = whole[:, :3].tobytes()
    sizes = b"ds64" + struct.pack("<IQQQI", 28, 0, len(data), 0, 0)
    centre = b"auxi" + struct.pack("<I32xI", 37, 915_000_000) + b"\0\0"
    path.write_bytes(
        wav(data, 6, 3, head=b"RF64", before=sizes + centre, length=2**32 - 1) + b"LIST\0\0\0\0"
    )
    assert_holds(path, frequency=915e6)
    path.write_bytes(wav(whole[:, 2::-1].tobytes(), 6, 3, head=b"RIFX", length=0))
    assert_holds(path)
    path.write_bytes(wav(data[:-180], 6, 3, length=len(data)))
    assert "180 bytes before" in assert_holds(path, VALUES[:-10]).warnings[0]


def record(path, values, detached, tags=(), segment=256):
    extra, size = pmt.to_pmt({"rx_freq": 2.4e9}), 8 * values.shape[1]
    sink = blocks.file_meta_sink(
        size, str(path), 2e6, 1, blocks.GR_FILE_FLOAT, True, segment, extra, detached
    )
    top = gr.top_block()
    top.connect(vector_source(values, tags), sink)
    top.run()
    sink.close()


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_sink_files_with_a_gap(detached, tmp_path):
    tags = [time_tag(0, 0, 2e6), time_tag(300, 1300, 2e6)]
    record(path := tmp_path / "x.dat", VALUES, detached, tags)
    for named in [path, tmp_path, *[f"{path}.hdr"] * detached]:
        assert assert_holds(named, frequency=2.4e9).breaks == ((300, 1000),)
    assert_holds(path, frequency=2.4e9, encoding=encoding_of("cf32"), antennas=3)


def test_file_meta_sink_files_of_radios_that_started_apart(tmp_path):
    for m, first in enumerate((0, 40, 0)):
        record(tmp_path / f"rx{m}", VALUES[first:, m : m + 1], False, [time_tag(0, first, 2e6)])
    recording = assert_holds(tmp_path, VALUES[40:], frequency=2.4e9)
    assert "antenna 1 starts 40 samples late" in recording.warnings[0]


def test_a_file_meta_sink_that_was_killed(tmp_path):
    record(path := tmp_path / "x", VALUES, False, segment=10**6)
    content = path.read_bytes()
    at = content.index(b"bytes") + 6
    path.write_bytes(content[:at] + bytes(8) + content[at + 8 : -5])
    assert_holds(path, VALUES[:-1], frequency=2.4e9)


@pytest.mark.parametrize(
    "layout", ["complex", "packed", "fields", "axis", "pair", "each", "netcdf"]
)
def test_hdf5_layouts(layout, tmp_path):
    integers = (PARTS << 8).astype("i2")
    with h5py.File(path := tmp_path / "x.h5", "w") as file:
        group = file.create_group("run")
        group.attrs["Sampling frequency (Hz)"], file["center_freq"] = 2e6, 1e9
        if layout in ("complex", "packed"):
            group.create_dataset(
                "rx", data=VALUES.T, compression="gzip" if layout == "packed" else None
            )
        elif layout == "fields":
            group["rx"] = integers.view([("I", "i2"), ("Q", "i2")])[..., 0]
        elif layout == "axis":
            group["rx"] = integers.astype(">i2")
        elif layout == "pair":
            group["rx_real"], group["rx_imag"] = VALUES.real, VALUES.imag
        elif layout == "each":
            group.update({f"ch{m + 9}": VALUES[:, m] for m in range(3)})
        else:
            group["time"], group["iq"] = np.arange(700.0), np.stack([VALUES.real, VALUES.imag])
            group["time"].make_scale()
    in_place = layout in ("complex", "fields", "axis")
    assert (assert_holds(path, frequency=1e9).data == path) == in_place


def test_hdf5_files_that_are_ambiguous_or_too_large_are_refused(tmp_path):
    with h5py.File(path := tmp_path / "x.nc", "w") as file:
        file["rx"], file["tx"] = VALUES, VALUES[:, 0]
        file.create_dataset("wide", (10**6, 10**6), "c8", chunks=(9, 9))
        file.create_dataset("long", (10**13, 2), "c8", chunks=(9, 2))
    assert_holds(f"{path}:/rx", rate=None)
    for name, words in (("", "FILE:NAME"), (":wide", "1 to 256 antennas"), (":long", "claims")):
        with pytest.raises(mamimo.InputError, match=words):
            open_files(f"{path}{name}")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"TDSm\x0e\0\0\0", "NI TDMS"),
        (b"CDF\x02", "classic netCDF"),
        (b"BLUEEEEI", "BLUE"),
        (b"\x1f\x8b\x08\0", "compressed"),
        (wav(b"", 1, 2), "1 channel;"),
        (wav(b"", 514, 2), "1 to 256 antennas"),
        (wav(b"", 2, 1, code=7), "compressed or damaged"),
        (b"\x09\x07\x02\0\4strt", "header at byte 0 is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_known_header_is_never_read_as_samples(content, words, tmp_path):
    (tmp_path / "x.cf32").write_bytes(content + bytes(800))
    with pytest.raises(mamimo.InputError, match=words):
        open_files(tmp_path / "x.cf32", encoding_of("cf32"), 1)


def test_a_wav_file_decodes_with_no_options(cli, tmp_path):
    samples = scene("nr")[1]
    write(tmp_path / "y", samples[:1], 1, KEYS["nr"])
    wavfile.write(tmp_path / "x.wav", 3_840_000, (samples.view("f4") * 32768).astype("i2"))
    (tmp_path / "y.frame.yaml").rename(tmp_path / "x.frame.yaml")
    assert_decodes(cli("receive", tmp_path / "x.wav", "--json").json, 16)


@pytest.mark.parametrize("indent", [None, 2])
def test_a_truth_file_may_be_one_json_array(indent, tmp_path):
    frame = nr_frame(1, 0, resource_blocks=1)
    payload = bytes(-(-frame.transports[0].payload_bits // 8))
    entries = [{"frame": n, "user": 0, "payload": payload.hex()} for n in range(2)]
    (tmp_path / "t").write_text("# sent\n" + json.dumps(entries, indent=indent))
    assert read_truth(tmp_path / "t", frame) == {(0, 0): [payload], (1, 0): [payload]}
