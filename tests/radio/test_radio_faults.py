"""Each failure that the virtual radio can make ends the run with its cause, or gives a warning."""

import json
import signal
import time

import numpy as np
import pytest
import yaml
from helpers import ofdm_keys
from virtual import DRIVERS, device

RATE = 50e3
LOCKED = ["--radio", "clock=external"]
# The radio's arguments, the command's, and words of the message.
ENDS = [
    ({"fault": "open"}, [], "the device is busy"),
    ({"fault": "setup"}, [], "did not start: no memory"),
    ({"fault": "error", "after": 0.05}, [], "the stream failed"),
    ({"fault": "unplug", "after": 0.05}, [], "the device is gone"),
    ({"fault": "rate"}, [], "50080 samples a second"),
    ({"fault": "frequency"}, [], "Hz, not 1000000000"),
    ({"fault": "unlocked"}, LOCKED, "ref_locked"),
]
WARNS = [
    ({"fault": "gain"}, ["--radio", "gain=30"], "gain is 10 dB, not 30"),
    ({"fault": "bandwidth"}, [], "analogue bandwidth is 1.25e+04"),
    ({"fault": "unlocked", "after": 0.05}, LOCKED, "lost its external clock"),
]
EACH_END = [("receive", "soapy"), ("receive", "uhd"), ("transmit", "soapy")]
ALL_ENDS = [(*end, *case) for case in ENDS for end in EACH_END] + [
    ("receive", "soapy", {"fault": "start"}, [], "did not start: STREAM_ERROR"),
    ("receive", "uhd", {"fault": "start"}, [], "did not start"),
    ("transmit", "soapy", {"fault": "start"}, [], "did not start: STREAM_ERROR"),
    ("transmit", "uhd", {"fault": "start"}, [], "send() = -2"),
    ("transmit", "uhd", {"fault": "setup"}, [], "did not start: no memory"),
    ("transmit", "uhd", {"fault": "unplug", "after": 0.05}, [], "the device is gone"),
    ("receive", "soapy", {}, ["--format", "ci8"], "CS8 is not supported"),
    ("receive", "uhd", {}, ["--format", "ci8"], "CS8 is not supported"),
    ("receive", "soapy", {"channels": 1}, [], "number of channels"),
    ("receive", "soapy", {}, ["--radio", "port=RX9"], "RX9"),
    ("receive", "soapy", {"fault": "no-pps"}, ["--radio", "time=external"], "no PPS edge"),
    ("transmit", "uhd", {"fault": "no-pps"}, ["--radio", "time=external"], "no PPS edge"),
    ("transmit", "soapy", {"stamps": 0}, ["--radio", "time=external"], "cannot start on a PPS"),
    ("transmit", "soapy", {"fault": "unlocked"}, ["--radio", "time=gpsdo"], "no fix"),
    ("transmit", "soapy", {}, ["--radio", "gain=200"], "range is 0 to 60"),
    ("transmit", "soapy", {}, ["--start", 99], "needs a PPS"),
    ("transmit", "soapy", {"fault": "silence"}, [], "takes no more samples"),
    ("transmit", "uhd", {"fault": "silence"}, [], "takes no more samples"),
    ("transmit", "soapy", {"fault": "hang"}, [], "takes no more samples"),
    ("transmit", "soapy", {"fault": "hang-stop"}, ["--frames", 2], "may still be on the air"),
    ("transmit", "uhd", {"fault": "hang"}, [], "takes no more samples"),
]
ALL_WARNS = [(*end, *case) for case in WARNS for end in EACH_END] + [
    ("receive", "soapy", {}, ["--radio", "gain=200"], "gain is 60 dB, not 200"),
    ("receive", "soapy", {"fault": "hang-stop"}, [], "does not answer"),
    ("receive", "soapy", {"fault": "glitch"}, [], "1 error, the last being: CORRUPTION"),
    ("receive", "uhd", {"fault": "glitch"}, [], "BAD_PACKET"),
    ("transmit", "soapy", {"fault": "glitch"}, [], "CORRUPTION"),
    ("receive", "soapy", {"bits": 12}, ["--radio", "gain=43"], "clips"),
]


@pytest.fixture
def run(start, tmp_path):
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(ofdm_keys(sample_rate=RATE)))

    def begin(side, driver, *arguments, **keys):
        own = ["--antennas", 2] if side == "receive" else ["--user", 0]
        common = ["--frame", "f.yaml", "--frequency", 1e9, "--json"]
        return start(side, device(driver, **keys), *own, *common, *arguments)

    return begin


def in_batches(cases):
    """The processes mostly wait, so a test runs several at once."""
    by_driver = [[case for case in cases if case[1] == driver] for driver in DRIVERS]
    batches = [own[i : i + 7] for own in by_driver for i in range(0, len(own), 7)]
    return pytest.mark.parametrize("cases", batches)


@in_batches(ALL_ENDS)
def test_a_failure_ends_the_run_with_its_cause(cases, run):
    started = [run(side, driver, *arguments, **keys) for side, driver, keys, arguments, _ in cases]
    for process, (_, driver, *_, words) in zip(started, cases, strict=True):
        process.outcome().refuses(DRIVERS[driver], words)


@in_batches(ALL_WARNS)
def test_a_lesser_fault_is_among_the_warnings(cases, run):
    started = [
        run(side, driver, "--duration", 2 if words == "clips" else 0.2, *arguments, **keys)
        for side, driver, keys, arguments, words in cases
    ]
    for process, (*_, words) in zip(started, cases, strict=True):
        assert any(words in warning for warning in process.outcome().json["warnings"]), words


def test_a_stalled_stream_is_named_at_once_and_ctrl_c_ends_it(run):
    cases = [("receive", driver, fault) for driver in DRIVERS for fault in ("silence", "hang")]
    cases += [("receive", "soapy", "hang-start"), ("transmit", "soapy", "hang-start")]
    started = [run(side, driver, fault=fault, after=0.1) for side, driver, fault in cases]
    for process in started:
        process.wait_until(lambda process=process: "warning" in process.stderr())
        process.send(signal.SIGINT)
    for process in started:
        outcome = process.outcome()
        assert outcome.status == 130 and json.loads(outcome.out)["warnings"]


def test_a_signal_ends_a_driver_that_hangs_while_it_opens(run):
    process = run("receive", "soapy", fault="hang-open")
    process.wait_until(lambda: "waiting for" in process.stem.with_suffix(".err").read_text())
    assert process.interrupt(signal.SIGTERM).status == 130


@pytest.mark.parametrize("driver", DRIVERS)
def test_ctrl_c_takes_a_transmitter_off_the_air(driver, run, tmp_path):
    def last_sample_time():
        ring = tmp_path / "air/0.ring"
        return np.fromfile(ring, np.int64, 5)[4] / RATE if ring.exists() else 0

    process = run("transmit", driver, air="air", buffer=2)
    process.wait_until(lambda: last_sample_time() > time.time() + 1.5)
    outcome = process.interrupt()
    assert outcome.status == 130 and json.loads(outcome.out)["interrupted"]
    assert last_sample_time() <= time.time()
