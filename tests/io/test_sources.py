"""The same samples in every container give the same payloads."""

import io
import json
import os
import subprocess
import sys
import tarfile
import threading
import zipfile

import numpy as np
import pytest
import scipy.io
import yaml
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.base.textfiles import read_yaml
from gnuradio.mamimo.native import native
from gnuradio.mamimo.recordings.encoding import encoding_of
from helpers import flat, link, nr_frame, nr_keys, payloads_of, read_lines, vector_source
from impairments import time_tag

ANTENNAS, FRAMES, RATE = 12, 4, 1.92e6
WIDE = ("cf32", "cf64", "ci16", "ci32", "cu16", "cu32")
DATATYPES = ["ci8", "cu8", *(f"{kind}_{order}" for kind in WIDE for order in ("le", "be"))]
RAW = ["--antennas", ANTENNAS, "--rate", "1.92 MS/s"]


def stored(samples, datatype):
    """The bytes of samples within +-1, as the SigMF specification lays them out."""
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    parts = np.stack([samples.real, samples.imag], axis=-1).astype(float)
    if kind != "f":
        parts = np.round(parts * 2 ** (bits - 1)) + (kind == "u") * 2 ** (bits - 1)
    return parts.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def meta(datatype="cf32_le", channels=ANTENNAS, captures=(), **keys):
    top = {"datatype": datatype, "num_channels": channels, "sample_rate": RATE} | keys
    parts = [{f"core:{k}": v for k, v in part.items()} for part in (top, *captures)]
    return json.dumps({"global": parts[0], "captures": parts[1:], "annotations": []}).encode()


class Scene:
    def __init__(self, folder, cli):
        samples, payloads = link(nr_frame(), ANTENNAS, 15, frames=FRAMES)
        # Multiples of 1/128, which every datatype holds exactly.
        self.samples = (np.round(samples * 20) / 128).astype(np.complex64)
        self.folder, self.cli, self.payloads = folder, cli, flat(payloads)
        self.write({"f.yaml": yaml.safe_dump(nr_keys()).encode()})
        self.options = ["--frame", folder / "f.yaml", "--out", folder / "out", "--json"]

    def write(self, files):
        for name, content in files.items():
            (self.folder / name).parent.mkdir(exist_ok=True)
            (self.folder / name).write_bytes(content)
        return [self.folder / name for name in files]

    def pair(self, name="x", samples=None, datatype="cf32_le", **keys):
        samples = self.samples if samples is None else samples
        return {
            f"{name}.sigmf-meta": meta(datatype, samples.shape[1], **keys),
            f"{name}.sigmf-data": stored(samples, datatype),
        }

    def run(self, *arguments):
        return self.cli("receive", *arguments, *self.options)

    @property
    def lines(self):
        return read_lines(self.folder / "out/blocks.jsonl")

    def decodes(self, *arguments):
        summary = self.run(*arguments).json
        assert payloads_of(self.lines) == self.payloads
        assert (summary["antennas"], summary["warnings"]) == (ANTENNAS, [])
        return summary

    def reads(self, path, **keys):
        """Exactly the samples, each at its own antenna."""
        top, sink = gr.top_block(), blocks.vector_sink_c(ANTENNAS)
        top.connect(mamimo.file_source(path, ANTENNAS, **keys), sink)
        top.run()
        assert np.array_equal(np.reshape(sink.data(), (-1, ANTENNAS)), self.samples)


@pytest.fixture
def scene(tmp_path, cli):
    return Scene(tmp_path, cli)


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_complex_datatype(datatype, scene):
    path, data = scene.write(scene.pair(datatype=datatype))
    scene.reads(path)
    scene.decodes(path)
    scene.decodes(data.rename(scene.folder / "raw.bin"), "--format", datatype, *RAW, "--sync")


@pytest.mark.parametrize("datatype", DATATYPES)
def test_decoding_is_exact_on_every_target(datatype, rng, target):
    values = (rng.integers(-128, 128, (37, 2)) @ [1, 1j] / 128).astype(np.complex64)
    raw = np.frombuffer(stored(values, datatype), np.uint8)
    got = native.decode_samples(raw, encoding_of(datatype), native.SampleFormat.cf32)
    assert np.array_equal(got.view(np.complex64), values)


def test_a_named_dataset_with_headers_and_a_trailer(scene):
    captures = [{"sample_start": 0, "header_bytes": 5}, {"sample_start": 3001, "header_bytes": 3}]
    first, second = (stored(part, "ci16_le") for part in np.split(scene.samples, [3001]))
    text = meta("ci16_le", captures=captures, dataset="capture.dat", trailing_bytes=100)
    files = {"x.sigmf-meta": text, "capture.dat": b"HEAD1" + first + b"H_2" + second + b"T" * 100}
    path = scene.write(files)[0]
    scene.reads(path)
    scene.decodes(path)


@pytest.mark.parametrize("offset", [0, 10**6])
def test_a_jump_of_the_global_index_is_a_gap(offset, scene):
    captures = [
        {"sample_start": offset, "global_index": 77},
        {"sample_start": offset + 1000, "global_index": 1077},
        {"sample_start": offset + 2000, "global_index": 2577},
    ]
    cut = np.delete(scene.samples, slice(2000, 2500), axis=0)
    summary = scene.run(scene.write(scene.pair("x", cut, captures=captures, offset=offset))[0]).json
    assert [summary[key] for key in ("gaps", "samples_lost", "frames_lost")] == [1, 500, 1]
    assert [line["frame"] for line in scene.lines] == [0, 0, 2, 2, 3, 3]
    assert payloads_of(scene.lines) == scene.payloads[:2] + scene.payloads[4:]


def collection(scene, folder=""):
    """Recordings of one or more antennas and of two datatypes, in no alphabetical order."""
    parts = zip(
        "cab", np.split(scene.samples, [1, 8], axis=1), ["ci8", "cf32_be", "ci8"], strict=True
    )
    streams = [{"name": "c", "hash": ""}, ["a", ""], {"name": "b", "hash": ""}]
    files = {"all.sigmf-collection": json.dumps({"collection": {"core:streams": streams}}).encode()}
    for name, samples, datatype in parts:
        files |= scene.pair(folder.format(name) + name, samples, datatype)
    return files


def test_a_collection_and_its_recordings_by_name(scene):
    path, *others = scene.write(collection(scene))
    scene.reads(path)
    scene.decodes(path)
    scene.decodes(*others)


@pytest.mark.parametrize("ending", ["sigmf", "sigmf.gz", "sigmf.xz", "sigmf.zip"])
@pytest.mark.parametrize("several", [False, True])
def test_archives(ending, several, scene):
    files = collection(scene, "{}/") if several else scene.pair("x/x", datatype="ci16_le")
    path = scene.folder / f"packed.{ending}"
    if ending.endswith("zip"):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)
    else:
        with tarfile.open(path, f"w:{ending[6:]}") as archive:
            for name, content in files.items():
                info = tarfile.TarInfo(name)
                info.size = len(content)
                archive.addfile(info, io.BytesIO(content))
    scene.reads(path)
    scene.decodes(path, "--sync")
    path.write_bytes(path.read_bytes()[:3000])
    scene.run(path).refuses("packed", "damaged")


def test_an_archive_from_the_reference_library(scene):
    import sigmf

    recording = sigmf.fromfile(scene.write(scene.pair(version="1.2.0"))[0], skip_checksum=True)
    recording.add_capture(0)
    scene.decodes(recording.archive(scene.folder / "theirs.sigmf"))


def test_a_file_for_each_antenna_and_their_folder(scene):
    files = {f"iq/rx{m}.sc16": stored(scene.samples[:, m], "ci16") for m in range(ANTENNAS)}
    paths = scene.write(files | {"iq/notes.txt": b"gain 30"})[:-1]
    scene.reads(scene.folder / "iq")
    scene.decodes(scene.folder / "iq", "--rate", RATE)
    scene.decodes(*paths, "--format", "ci16", *RAW)
    paths[3].write_bytes(paths[3].read_bytes()[:-4])
    assert "rx3.sc16 ends before the others" in scene.run(*paths, *RAW).err


@pytest.mark.parametrize(
    "arrange",
    [
        lambda x: x,
        lambda x: x.T,
        lambda x: np.ascontiguousarray(x.T),
        lambda x: np.asfortranarray(x).astype(">c16"),
        lambda x: (32768 * np.stack([x.real, x.imag], axis=-1)).astype(np.int16),
    ],
)
def test_numpy_arrays_either_way_round(arrange, scene):
    np.save(path := scene.folder / "x.npy", arrange(scene.samples))
    scene.reads(path)
    scene.decodes(path, "--rate", RATE)


def test_matlab_files(scene):
    import h5py

    path, samples = scene.folder / "x.mat", scene.samples
    scipy.io.savemat(path, {"rx": samples.astype(complex), "Fs": RATE}, do_compression=True)
    scene.decodes(path)
    scipy.io.savemat(path, {"tx": samples[:, :2], "rx": samples.T})
    scene.run(path).refuses("x.mat", "'tx'", "FILE:NAME")
    scene.reads(f"{path}:rx")
    with h5py.File(path, "w", userblock_size=512) as file:
        file["rx"] = np.ascontiguousarray(samples.T).view([("real", "f4"), ("imag", "f4")])
    scene.reads(path)
    path.write_bytes(b"MATLAB 5.0" + bytes(range(200)))
    scene.run(path).refuses("x.mat", "damaged")


def test_standard_input(scene):
    command = [sys.executable, "-m", "gnuradio.mamimo", "receive", "-", "--format", "ci16_be"]
    command += map(str, RAW + scene.options)
    subprocess.run(command, input=stored(scene.samples, "ci16_be"), check=True, capture_output=True)
    assert payloads_of(scene.lines) == scene.payloads


def test_a_named_pipe_that_splits_samples(scene):
    os.mkfifo(path := scene.folder / "pipe")

    def send():
        data = stored(scene.samples, "cf32")
        with open(path, "wb", buffering=0) as pipe:
            for first in range(0, len(data), 1001):
                pipe.write(data[first : first + 1001])

    threading.Thread(target=send, daemon=True).start()
    scene.decodes(path, "--format", "cf32", *RAW)


@pytest.fixture
def push():
    """Sends messages from a PUSH socket on the loopback, and returns its source's name."""
    import zmq

    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.linger, socket.sndtimeo = 0, 60_000
        port, senders = socket.bind_to_random_port("tcp://127.0.0.1"), []

        def send(messages):
            senders.append(threading.Thread(target=lambda: list(map(socket.send, messages))))
            senders[-1].start()
            return f"zmq-pull:tcp://127.0.0.1:{port}"

        yield send
        for sender in senders:
            sender.join()


def test_zeromq_ends_at_an_empty_message(scene, push):
    messages = [stored(part, "cu8") for part in np.array_split(scene.samples, 7)]
    scene.decodes(push([*messages, b""]), "--format", "cu8", *RAW)


def test_zeromq_subscribes_to_a_publisher(scene):
    import zmq

    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 60_000, 60_000
        port = socket.bind_to_random_port("tcp://127.0.0.1")

        def publish():
            socket.recv()  # the subscription
            for part in np.array_split(scene.samples, 7):
                socket.send(stored(part, "cf32"))
            socket.send(b"")

        (sender := threading.Thread(target=publish)).start()
        scene.decodes(f"zmq-sub:tcp://127.0.0.1:{port}", *RAW)
        sender.join()


def test_zeromq_names_a_wrong_size_and_silence(scene, push):
    scene.run(push([bytes(100)]), *RAW).refuses("100 bytes", "96-byte", "antennas")
    scene.run(push([]), *RAW, "--idle", "0.1").refuses("no samples came")


def test_zeromq_counts_a_lost_message(scene, push):
    messages = [
        b"\xf0\x5f\1" + np.array([first, 0], "<u8").tobytes()
        + stored(scene.samples[first : first + 960], "cf32")
        for first in range(0, len(scene.samples), 960)
    ]  # fmt: skip
    summary = scene.run(push([*messages[:3], *messages[4:], b""]), *RAW).json
    assert (summary["samples_lost"], summary["frames_lost"]) == (960, 1)
    assert payloads_of(scene.lines) == scene.payloads[:2] + scene.payloads[4:]


@pytest.mark.parametrize("tagged", [False, True])
def test_zeromq_from_gnu_radios_own_sink(tagged, scene):
    import pmt
    from gnuradio import zeromq

    other = pmt.to_pmt({"a": np.ones(3, "f4"), "b": (1, 2.5j, "text"), "c": [None, 1 << 40]})
    tags = [time_tag(0, 0, RATE), gr.python_to_tag((0, pmt.intern("x"), other, pmt.PMT_F))]
    samples = np.delete(scene.samples, slice(2000, 2000 + 300 * tagged), axis=0)
    sink = zeromq.push_sink(8, ANTENNAS, "tcp://127.0.0.1:*", 100, tagged)
    top = gr.top_block()
    top.connect(vector_source(samples, [*tags, time_tag(2000, 2300, RATE)]), sink)
    top.start()
    duration = ["--duration", len(samples) / RATE]
    summary = scene.run(f"zmq-pull:{sink.last_endpoint()}", *RAW, *duration).json
    top.wait()
    assert summary["samples_lost"] == 300 * tagged
    assert payloads_of(scene.lines) == scene.payloads[:2] + scene.payloads[2 + 2 * tagged :]


def test_metadata_in_any_letter_case_and_encoding(scene):
    path = scene.write(scene.pair())[0]
    text = meta("CF32_LE", sample_rate="1.92 MHz").decode().replace("core:n", "Core:N")
    path.write_bytes(text.replace(", ", ",\r\n").replace("global", "Global").encode("utf-16"))
    scene.decodes(path)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"datatype": "rf32_le"}, ["real samples"]),
        ({"datatype": "ci12"}, ["core:datatype", "cu8"]),
        ({"channels": 10**9}, ["core:num_channels", "256"]),
        ({"dataset": "../x.sigmf-data"}, ["same folder"]),
        ({"dataset": "other.dat"}, ["other.dat", "no such file"]),
        ({"trailing_bytes": 10**15}, ["core:trailing_bytes"]),
        ({"captures": [{"sample_start": 5}, {"sample_start": 1}]}, ["out of order"]),
        ({"captures": [{"header_bytes": -1}]}, ["captures[0].core:header_bytes"]),
    ],
)
def test_bad_metadata_is_named(keys, words, scene):
    scene.run(scene.write(scene.pair() | {"x.sigmf-meta": meta(**keys)})[0]).refuses(*words)


def test_what_a_source_lacks_is_asked_for(scene):
    (raw,) = scene.write({"x.bin": stored(scene.samples, "cf32")})
    path = scene.write(scene.pair())[0]
    scene.run(raw).refuses("--format", "--antennas")
    scene.run(raw, "--format", "cf32", "--antennas", 12).refuses("--rate")
    scene.run(path, "--antennas", 4).refuses("12 channels, not 4")
    scene.run(path, "--format", "ci16").refuses("another datatype")
    scene.run(path, "--record", path).refuses("is an input")
    scene.run(path, "--radio", "gain=3").refuses("no radio")
    scene.run("-", "--format", "cf32").refuses("--antennas")
    scene.run("tcp://127.0.0.1:1").refuses("zmq-pull:")
    np.save(array := scene.folder / "x.npy", np.zeros((300, 300), np.complex64))
    scene.run(array).refuses("300 antennas")
    np.save(array, np.zeros((300, 4)))
    scene.run(array).refuses("float64", "complex")


def test_an_unknown_code_page_is_harmless_in_comments_and_refused_in_names(tmp_path):
    (path := tmp_path / "f.yaml").write_bytes("# 上行\n".encode("gbk") + b"delay: 3 \xb5s\n")
    assert read_yaml(path) == {"delay": "3 µs"}
    path.write_bytes("a: 1\nlabel: 上行\n".encode("gbk"))
    with pytest.raises(mamimo.InputError, match=r"line 2.*UTF-8"):
        read_yaml(path)
