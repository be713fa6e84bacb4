"""`--axes` and `--header-bytes`: values in any order give the same antenna vectors."""

import itertools

import numpy as np
import pytest
from gnuradio.mamimo.diagnosis.excerpt import Reader
from gnuradio.mamimo.errors import InputError
from gnuradio.mamimo.recordings.encoding import encoding_of
from gnuradio.mamimo.recordings.layout import Layout, axes_of
from gnuradio.mamimo.recordings.opening import open_files

X = np.random.default_rng(0).standard_normal((1200, 6, 2), "f4").view("c8")[..., 0]
PARTS = X.view("f4").reshape(1200, 6, 2)
CF32 = encoding_of("cf32")


def read(recording):
    return Reader(recording).read(0, recording.samples)


@pytest.mark.parametrize(
    ("axes", "header", "packets", "in_place"),
    [
        ("sample,antenna", 13, [X], True),
        ("antenna,sample", 0, [X.T], True),
        (" [Antennas, Samples] ", 7, [X.T], True),
        ("sample,antenna,sample=2", 0, [X.reshape(-1, 2, 6).swapaxes(1, 2)], False),
        ("packet,antenna,sample=300", 28, X.reshape(-1, 300, 6).swapaxes(1, 2), True),
        ("packet,sample=3,antenna", 5, X.reshape(-1, 3, 6), False),
        ("antenna,sample,antenna=2", 0, [X.reshape(-1, 3, 2).swapaxes(0, 1)], True),
        ("sample,iq,antenna", 0, [PARTS.swapaxes(1, 2)], False),
        ("iq,antenna,sample", 4, [PARTS.T], False),
    ],
)
def test_raw_samples_in_any_order(tmp_path, axes, header, packets, in_place):
    path = tmp_path / "x.bin"
    path.write_bytes(b"".join(b"\xff" * header + packet.tobytes() for packet in packets))
    recording = open_files(path, CF32, 6, None, Layout(axes_of(axes), header))
    assert np.array_equal(read(recording), X)
    assert (recording.data == path) == in_place


@pytest.mark.parametrize("order", list(itertools.permutations(range(4)))[::3])
def test_grids_in_any_order(tmp_path, order):
    stored = X.reshape(4, 2, 150, 6).transpose(order)
    names = np.array(["slot", "symbol", "subcarrier", "antenna"])[list(order)]
    layout = Layout(axes_of(",".join(names)), grid=(2, 150))
    stored.tofile(tmp_path / "x.bin")
    np.save(tmp_path / "x.npy", np.asfortranarray(stored))
    assert np.array_equal(read(open_files(tmp_path / "x.bin", CF32, 6, None, layout)), X)
    assert np.array_equal(read(open_files(tmp_path / "x.npy", layout=layout)), X)


@pytest.mark.parametrize(
    ("axes", "header", "message"),
    [
        ("antenna,sample", 3, "do not divide"),
        ("sample,antenna,sample", 0, "write sample=N"),
        ("slot,symbol,subcarrier,antenna", 0, "pass --grid"),
        ("sample", 0, "lacks antenna"),
        ("antenna", 0, "lacks sample"),
        ("sample,antenna=4", 0, "4 channels, not 6"),
        ("sample,antenna", 10**6, "check --header-bytes"),
    ],
)
def test_a_layout_that_does_not_fit_is_refused(tmp_path, axes, header, message):
    X.tofile(tmp_path / "x.bin")
    with pytest.raises(InputError, match=message):
        open_files(tmp_path / "x.bin", CF32, 6, None, Layout(axes_of(axes), header))
