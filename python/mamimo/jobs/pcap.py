"""Writes 5G transport blocks as MAC PDUs for Wireshark, where mac_nr_udp must be enabled.

A packet is an exported PDU that names the dissector, then the framing of Wireshark's MAC-NR
dissector with the RNTI, the HARQ process and the slot, then the transport block.
"""

from __future__ import annotations

import json
import struct
from pathlib import Path

from ..errors import InputError
from ..frame import Frame

_UPPER_PDU, _MOST_BYTES = 252, 262144  # the link type, and the longest packet
# Tag 13 names a heuristic dissector, and tag 0 ends the list. The framing's signature follows.
_EXPORT = struct.pack(">HH12sHH", 13, 12, b"mac_nr_udp", 0, 0) + b"mac-nr"
_FDD, _UPLINK, _C_RNTI = 1, 0, 3
_RNTI_TAG, _USER_TAG, _PROCESS_TAG, _SLOT_TAG, _PAYLOAD_TAG = 2, 3, 6, 7, 1


def check_pcap(frame: Frame) -> None:
    if frame.waveform != "nr-pusch":
        raise InputError(
            f"{frame.name}: the waveform is {frame.waveform}, whose payloads are no 5G MAC PDUs; "
            "leave --pcap out."
        )


def _packet(rnti: int, user: int, process: int, place: tuple[int, int], payload: bytes) -> bytes:
    frame, slot = place
    framing = struct.pack(
        ">3B BH BH BB BHH B", _FDD, _UPLINK, _C_RNTI, _RNTI_TAG, rnti, _USER_TAG, user,
        _PROCESS_TAG, process, _SLOT_TAG, frame % 1024, slot, _PAYLOAD_TAG,
    )  # fmt: skip
    return _EXPORT + framing + payload


def write_pcap(path: Path, log: Path, frame: Frame, first_slot: int = 0) -> int:
    """Each transport block of a block log that passed, once. Returns how many there are.

    Time counts from slot 0. `first_slot` is that of the first frame, for a list of users.
    """
    users, count = frame.description.get("users"), 0
    try:
        with log.open() as lines, path.open("wb") as out:
            out.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _MOST_BYTES, _UPPER_PDU))
            for block in map(json.loads, lines):
                if not block["crc"] or block.get("repeated"):
                    continue
                slot = block.get("slot", first_slot + block["frame"])
                rnti = users[block["user"]]["rnti"] if users else block["rnti"]
                place, payload = divmod(slot, frame.period), bytes.fromhex(block["payload"])
                packet = _packet(rnti, block["user"], block.get("harq", 0), place, payload)
                time = divmod(slot * 10_000 // frame.period, 1_000_000)
                out.write(struct.pack("<4I", *time, len(packet), len(packet)) + packet)
                count += 1
    except OSError as error:
        raise InputError(f"{path}: writing failed ({error.strerror}); write elsewhere.") from None
    return count
