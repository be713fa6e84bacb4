"""Whole links through the virtual radio and the real gr-soapy and gr-uhd, process by process."""

import json
import signal
import time

import pytest
from gnuradio import mamimo
from helpers import nr_keys, ofdm_keys, read_lines
from links import PLAIN, SLOW, TIMED, WIDE, Link

FRAMES = {
    "lmmse": nr_keys(),
    "sliding": ofdm_keys(**WIDE, pilots={"scheme": "reference"}),
    "em-sp": ofdm_keys(**WIDE, pilots={"scheme": "scattered", "count": 32}),
    "wdrced": PLAIN,
    "miced": ofdm_keys(
        **SLOW, fft_size=64, cyclic_prefix=16, subcarriers=48, symbols=40, modulation="qpsk",
        pilots={"scheme": "regular"},
    ),
    "fse": SLOW | {"waveform": "fbmc", "fft_size": 64, "subcarriers": 56, "symbols": 48,
                   "modulation": "16qam", "pilots": {"symbols": 2}},
}  # fmt: skip


def summary_at_ctrl_c(receiver):
    time.sleep(0.3)
    outcome = receiver.interrupt()
    assert outcome.status == 130
    return json.loads(outcome.out)


@pytest.mark.parametrize(
    ("driver", "method"), [*(("soapy", method) for method in FRAMES), ("uhd", "wdrced")]
)
def test_two_transmitters_deliver_their_files(driver, method, start, tmp_path):
    link = Link(start, tmp_path, driver, FRAMES[method])
    sent = [link.file(0, 9000), link.file(1, 6001)]
    antennas = 4 if method == "lmmse" else 8
    receiver = link.listen("--receiver", method, "--deliver", "got", antennas=antennas)
    users = [
        link.send(user, "--input", f"in-{user}", *TIMED, time_set=int(method != "wdrced"))
        for user in (0, 1)
    ]
    for user, data in zip(users, sent, strict=True):
        summary = user.outcome().json
        assert (summary["users"][0]["bytes"], summary["warnings"]) == (len(data), [])
    # It ends by itself, once every user's file is whole.
    summary = receiver.outcome().json
    assert [link.delivered(0), link.delivered(1)] == sent
    assert [user["delivered"]["packets_lost"] for user in summary["users"]] == [0, 0]


def test_users_who_start_in_different_seconds_are_in_step(start, tmp_path):
    """A frame of 31.73 ms divides no second."""
    link = Link(start, tmp_path)
    receiver, second = link.listen("--seed", 5), int(time.time()) + 4
    users = [
        link.send(k, "--seed", 5, "--duration", 1.5 - k, "--start", second + k, *TIMED, time_set=1)
        for k in (0, 1)
    ]
    first, later = (user.outcome().json for user in users)
    frames = (later["start"] - first["start"]) * 120e3 / 3808
    assert 0 <= first["start"] - second < 0.032 and abs(frames - round(frames)) < 1e-4
    for user, sent in zip(summary_at_ctrl_c(receiver)["users"], (first, later), strict=True):
        assert user["truth"]["bit_errors"] == 0 and user["truth"]["equal"] >= sent["frames"] - 1


def test_one_radio_sends_two_users_and_trims_its_oscillator(start, tmp_path):
    def offset_heard(*trim):
        receiver = link.listen("--deliver", "got")
        link.send("0,1", "--input", "in-0", "--input", "in-1", *trim, ppm=0.2).outcome()
        (tmp_path / "heard.json").write_text(receiver.outcome().out)
        assert [link.delivered(0), link.delivered(1)] == sent
        link.clear()
        return receiver.outcome().json["sync"]["frequency_offset_hz"]

    link = Link(start, tmp_path)
    sent = [link.file(0, 3000), link.file(1, 0)]
    assert offset_heard() == pytest.approx(700, abs=3)
    assert offset_heard("--trim", "heard.json") == pytest.approx(0, abs=3)


@pytest.mark.parametrize(
    ("driver", "side", "fault", "timing"),
    [
        ("soapy", "receiver", {"fault": "lapse"}, []),
        ("soapy", "receiver", {"fault": "skip"}, []),
        ("soapy", "receiver", {"fault": "lapse", "stamps": 0}, []),
        ("uhd", "receiver", {"fault": "lapse"}, []),
        ("soapy", "transmitter", {"fault": "lapse"}, []),
        ("soapy", "transmitter", {"fault": "lapse"}, TIMED),
        ("uhd", "transmitter", {"fault": "lapse"}, TIMED),
    ],
)
def test_a_lapse_costs_two_frames_more_at_most_and_is_counted(
    driver, side, fault, timing, start, tmp_path
):
    link, lasts = Link(start, tmp_path, driver), 0.1
    data = link.file(0, 30000)
    faults = {"receiver": {}, "transmitter": {}, side: fault | {"after": 1, "lasts": lasts}}
    receiver = link.listen("--deliver", "got", from_signal=1, **faults["receiver"])
    sender = link.send(0, "--input", "in-0", *timing, time_set=1, **faults["transmitter"])
    sent, got = sender.outcome().json, summary_at_ctrl_c(receiver)

    told = got["warnings"] if side == "receiver" else sent["warnings"]
    assert any(("overflowed 1 time" if side == "receiver" else "ran out of") in w for w in told)
    counts = got["users"][0]["delivered"]
    # A stream with no timetable only pauses, and so breaks one frame at most.
    pauses = side == "transmitter" and not timing
    touched = 1 if pauses else lasts * 120e3 // 3808 + 2
    carried = mamimo.load_frame(PLAIN).transports[0].payload_bits // 8 - 20
    (file,) = counts["files"]
    assert round(file["bytes_missing"] / carried) <= touched + 2
    assert pauses or counts["packets_lost"] > 0
    assert counts["packets"] + counts["packets_lost"] == sent["users"][0]["packets"]
    assert (tmp_path / "got/user-0.bin").exists() == file["whole"] == (not counts["packets_lost"])
    expected = bytearray(data)
    for first, size in file["holes"]:
        expected[first : first + size] = bytes(size)
    assert (tmp_path / file["path"]).read_bytes() == expected
    assert file["whole"] != any("0's file is not whole" in warning for warning in got["warnings"])


def test_a_transmitter_that_is_held_up_returns_in_step_with_the_other(start, tmp_path):
    link = Link(start, tmp_path)
    receiver = link.listen("--seed", 0, "--out", ".")
    users = [link.send(k, *TIMED, time_set=1, buffer=(0.2, 2)[k]) for k in (0, 1)]
    log = tmp_path / "blocks.jsonl"
    receiver.wait_until(lambda: all(f'"user": {k}, "crc": true' in log.read_text() for k in (0, 1)))
    users[0].send(signal.SIGSTOP), time.sleep(0.6), users[0].send(signal.SIGCONT)
    time.sleep(1)
    summary_at_ctrl_c(receiver)
    assert json.loads(users[0].interrupt().out)["underflows"] >= 1
    passed = [
        "".join("01"[line["crc"]] for line in read_lines(log) if line["user"] == k) for k in (0, 1)
    ]
    assert "1" + "0" * 10 in passed[0] and "0" + "1" * 5 in passed[0].lstrip("0")
    assert "0" not in passed[1].lstrip("0")
