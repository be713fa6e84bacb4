"""A link through each profile of a real radio and its driver, and the advice of each refusal."""

import json
import re

import pytest
import yaml
from helpers import nr_keys, ofdm_keys
from links import COMMON, TIMED, Link
from virtual import device

NR = nr_keys(1)  # at 1.92 MS/s
SLOW = ofdm_keys(sample_rate=960e3, users=1, fft_size=256, cyclic_prefix=16, subcarriers=144,
                 symbols=14, coding={"ldpc": 0.5})  # fmt: skip
UNCHECKED = "cannot tell whether it is locked"
TUNING = """
import json, sys
from gnuradio import mamimo
found = []
for profile, channels, rate, keys in json.loads(sys.argv[1]):
    source = mamimo.soapy_source(f"driver=mamimo,profile={profile}", channels, rate, 2e9, **keys)
    radio = source.radio
    parts = [radio.get_frequency(channels - 1, name) for name in radio.list_frequencies(0)]
    found.append([*parts, radio.get_bandwidth(0), source.warnings()])
print(json.dumps(found))
"""


def carry(link, receiving, sending, antennas=1, **keys):
    """Sends a file from one such radio to another. Returns what the two ends printed."""
    data = link.file(0, 2000)
    receiver = link.listen("--deliver", "got", *receiving, antennas=antennas, **keys)
    sent = link.send(0, "--input", "in-0", "--lead", 0.2, *sending, **keys | {"buffer": 1})
    summaries = receiver.outcome().json, sent.outcome().json
    assert link.delivered(0) == data
    return summaries


def advice(outcome):
    outcome.refuses("the radio runs at")
    return re.search(r"pass (--rate \S+ --resample)", outcome.err)[1].split()


@pytest.mark.parametrize(("driver", "source"), [("uhd", "external"), ("soapy", "gpsdo")])
def test_a_b210_keeps_unix_time_on_two_channels(driver, source, start, tmp_path):
    link = Link(start, tmp_path, driver, SLOW | {"users": 2})
    timed = ["--radio", f"clock={source}", "--radio", f"time={source}"]
    sent = [link.file(0, 3000), link.file(1, 100)]
    receiver = link.listen("--deliver", "got", *timed, antennas=2, profile="b210")
    sender = link.send("0,1", "--input", "in-0", "--input", "in-1", *timed, profile="b210")
    assert sender.outcome().json["warnings"] == receiver.outcome().json["warnings"] == []
    assert [link.delivered(0), link.delivered(1)] == sent


@pytest.mark.parametrize("driver", ["uhd", "soapy"])
def test_a_b210s_samples_have_the_time_that_was_set(driver, start):
    script = """
import sys, time
from gnuradio import blocks, gr, mamimo
kind, device = sys.argv[1].split(":")
source = getattr(mamimo, kind + "_source")(device, 2, 240e3, 2e9, time="external")
source.stop_after(1000)
top, before = gr.top_block(), time.time()
top.connect(source, blocks.null_sink(16))
top.run()
print(int(before < source.status()["start"] < time.time()))
"""
    assert start(device(driver, profile="b210"), script=script).outcome().json == 1


def test_an_x310_is_refused_a_5g_rate_and_either_advice_works(start, tmp_path):
    link = Link(start, tmp_path, "soapy", NR)
    refused = start("receive", device("soapy", profile="x310"), "--antennas", 2, *COMMON).outcome()
    rate, clock = advice(refused), re.search(r"master_clock_rate=(\S+) on an X310", refused.err)[1]
    carry(link, rate, rate, 2, profile="x310")
    link.clear()
    summaries = carry(link, TIMED, TIMED, 2, profile="x310", master_clock_rate=clock, time_set=1)
    assert "front_end" not in summaries[0]


def test_a_bladerf_with_two_channels_has_no_clock(start, tmp_path):
    clock = ["--radio", "clock=ref_in"]
    for summary in carry(Link(start, tmp_path, keys=SLOW), clock, clock, 2, profile="bladerf"):
        (warning,) = summary["warnings"]
        assert UNCHECKED in warning


def test_a_lime_takes_an_offset_and_says_that_its_reference_is_unchecked(start, tmp_path):
    keys = ["--radio", "lo_offset=600e3", "--radio", "clock=external"]
    for summary in carry(Link(start, tmp_path, keys=SLOW), keys, keys, 2, profile="lime"):
        (warning,) = summary["warnings"]
        assert UNCHECKED in warning


@pytest.mark.parametrize(
    ("profile", "rate"), [("hackrf", []), ("pluto-0.2.1", []), ("pluto", ["--rate", 2e6])]
)
def test_5g_runs_at_a_rate_that_the_driver_does_not_list(profile, rate, start, tmp_path):
    got, sent = carry(Link(start, tmp_path, keys=NR), rate, rate, profile=profile)
    assert got["warnings"] == sent["warnings"] == []
    meta = json.loads((tmp_path / "rx.sigmf-meta").read_text())
    assert sent["sample_rate"] == meta["global"]["core:sample_rate"] == (2e6 if rate else 1.92e6)


def test_a_hackrf_is_refused_a_rate_that_it_would_only_read_back(start, tmp_path):
    link = Link(start, tmp_path, keys=SLOW)
    rate = advice(link.send(0, profile="hackrf").outcome())
    assert rate[1] == "1000000"
    carry(link, rate, rate, profile="hackrf")


def test_what_a_radio_lacks_is_refused_with_what_it_has(start, tmp_path):
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(NR))
    cases = [
        ("bladerf", "clock=external", "use internal or ref_in"),
        ("bladerf", "lo_offset=1e6", "no digital mixer; leave lo_offset out, or move --frequency"),
        ("lime", "time=external", "leave time out"),
    ]
    started = [
        start("receive", device("soapy", profile=name), "--antennas", 1, "--radio", key, *COMMON)
        for name, key, _ in cases
    ]
    for process, (*_, words) in zip(started, cases, strict=True):
        process.outcome().refuses(words)


def test_a_radio_with_no_mixer_receives_off_its_centre(start, tmp_path):
    link, rate = Link(start, tmp_path, keys=SLOW), ["--rate", 2e6, "--resample"]
    carry(link, [*rate, "--frequency", 3.5005e9, "--offset", -5e5], rate, profile="hackrf")


def test_offsets_and_filters_reach_drivers_that_do_not_list_them(start):
    cases = [
        (["lime", 2, 2e6, {"lo_offset": 1.5e6}], [2.0015e9, -1.5e6, 5e6]),
        (["b210", 2, 23.04e6, {"lo_offset": -2e6}], [1.998e9, 2e6, 27.04e6]),
        (["pluto", 1, 15.36e6, {}], [2e9, 15.36e6]),
        (["pluto", 1, 23.04e6, {"bandwidth": 18e6}], [2e9, 18e6]),
        (["pluto", 1, 3.84e6, {"bandwidth": 2.5e6}], [2e9, 2.5e6]),
        (["hackrf", 1, 3.84e6, {}], [2e9, 5e6]),
    ]
    found = start(json.dumps([case for case, _ in cases]), script=TUNING).outcome().json
    assert found == [[*values, []] for _, values in cases]
