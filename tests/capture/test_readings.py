"""A file whose bytes lie otherwise than it is said to is read rightly, and the user is told."""

import re

import numpy as np
import pytest
import yaml
from captures import KEYS, assert_decodes, scene, write
from gnuradio import mamimo
from helpers import grids_of, link, nr_keys
from testbed_files import shorts


def packets(parts, length, header):
    whole = parts[: len(parts) // length * length].reshape(-1, length, *parts.shape[1:])
    stamp = b"HEAD".ljust(header - 4, b"\1")
    return b"".join(
        stamp + np.uint32(n * 77777).tobytes() + p.tobytes() for n, p in enumerate(whole)
    )


STORED = {
    "--format cf32": lambda x: x.astype("<c8").tobytes(),
    "--format ci16_be": lambda x: shorts(x).astype(">i2").tobytes(),
    "--axes antenna,sample": lambda x: shorts(x.T).tobytes(),
    "sample,antenna,sample=2": lambda x: shorts(x.reshape(-1, 2, 3).swapaxes(1, 2)).tobytes(),
    "sample,antenna,sample=512": lambda x: shorts(x.reshape(-1, 512, 3).swapaxes(1, 2)).tobytes(),
    "--axes sample,iq,antenna": lambda x: shorts(x).swapaxes(1, 2).tobytes(),
    "--header-bytes 6": lambda x: b"HEADER" + shorts(x).tobytes(),
    "packet,sample=320,antenna --header-bytes 16": lambda x: packets(shorts(x), 320, 16),
    "--antennas 2": lambda x: shorts(x[:, :2]).tobytes(),
}


@pytest.mark.parametrize("advice", STORED)
def test_the_right_reading_is_found_and_its_advice_works(advice, cli, tmp_path):
    (tmp_path / "x.bin").write_bytes(STORED[advice](scene("nr", 3, 4)[1]))
    (tmp_path / "x.frame.yaml").write_text(yaml.safe_dump(KEYS["nr"]))
    command = "receive", tmp_path / "x.bin", "--format", "ci16", "--antennas", 3, "--rate", 3.84e6
    assert_decodes(summary := cli(*command, "--json", "--sync").json, 8, advice)
    options = re.search(r"; pass (.*)\.$", summary["warnings"][0])[1].split()
    assert_decodes(cli(*command, *options, "--json").json, 8)


@pytest.mark.parametrize("name", ["ofdm", "fbmc"])
def test_a_wrong_datatype_in_the_metadata_is_named(name, cli, tmp_path):
    frame, samples = scene(name)
    meta = write(tmp_path / "x", samples, frame.sample_rate, KEYS[name])
    meta.write_text(meta.read_text().replace("cf32", "cf64"))
    assert_decodes(cli("receive", meta, "--json").json, 8 * frame.users, "core:datatype to cf32_le")


@pytest.mark.parametrize("scale", [4e10, 1e-12])
def test_finite_samples_of_any_level_decode(scale, cli, tmp_path):
    meta = write(tmp_path / "x", scene("nr", 3, 4)[1] * scale, 3.84e6, KEYS["nr"])
    assert_decodes(cli("receive", meta, "--json").json, 8)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 3, 1, 2)])
def test_resource_grids_are_not_taken_for_samples(order, cli, tmp_path):
    grids = np.array([grid for grid, _ in grids_of(*scene("nr", 3, 4))], "c8")
    (tmp_path / "x.bin").write_bytes(grids.transpose(order).tobytes())
    (tmp_path / "x.frame.yaml").write_text(yaml.safe_dump(KEYS["nr"]))
    command = "receive", tmp_path / "x.bin", "--format", "cf32", "--antennas", 3, "--json"
    (warning,) = cli(*command, "--rate", 3.84e6, "--sync").json["warnings"]
    options = re.search(r"no time samples; pass (.*) in place of --sync", warning)[1].split()
    assert_decodes(cli(*command, "--rate", 3.84e6, *options).json, 8)


def test_a_header_of_several_antenna_vectors_is_passed_over(cli, tmp_path):
    header = b"written by our own recorder, version 2".ljust(100, b"x")
    (tmp_path / "x.bin").write_bytes(header + scene("nr", 3, 4)[1].astype("c8").tobytes())
    (tmp_path / "x.frame.yaml").write_text(yaml.safe_dump(KEYS["nr"]))
    options = "--format", "cf32", "--antennas", 3, "--rate", 3.84e6, "--json"
    assert_decodes(cli("receive", tmp_path / "x.bin", *options).json, 8, "--header-bytes 100.")


def test_floats_are_not_read_as_integers_where_both_decode(cli, tmp_path):
    frame = mamimo.load_frame(keys := nr_keys(4, 2, resource_blocks=12))
    meta = write(tmp_path / "x", 0.03 * link(frame, 48, -3, 4, seed=7)[0], 3.84e6, keys)
    meta.write_text(meta.read_text().replace("cf32", "cf64"))
    assert_decodes(cli("receive", meta, "--json").json, 16, "core:datatype to cf32_le")
