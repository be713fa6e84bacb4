"""What `mamimo receive` does with the payloads of `mamimo transmit`: `--deliver` and `--seed`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..blocks.packets import bit_error_meter, packet_decoder
from ..frame import Frame

_NAMED_HOLES = 3


def _file_warning(user: int, file: dict[str, Any], packets_lost: int) -> str:
    faults = []
    if file["bytes_missing"]:
        holes = [f"{first} to {first + size - 1}" for first, size in file["holes"]]
        named = ", ".join(holes[:_NAMED_HOLES] + ["..."] * (len(holes) > _NAMED_HOLES))
        faults.append(
            f"{file['bytes_missing']} of {file['bytes']} bytes are missing ({named}), and "
            f"{packets_lost} packets were lost"
        )
    if not file["ended"]:
        faults.append(f"its end did not arrive, so more may follow byte {file['bytes']}")
    cause = "; ".join(faults) or "its checksum is not the one that was sent"
    return f"user {user}'s file is not whole: {cause}. What came is in {file['path']}."


class Payloads:
    """Watch it as a block. It does nothing unless it has a folder or a seed."""

    def __init__(self, frame: Frame, folder: Path | None, seed: int | None) -> None:
        self._decoder = packet_decoder(frame, folder) if folder else None
        self._meter = None if seed is None else bit_error_meter(frame, seed)
        self._blocks = [block for block in (self._decoder, self._meter) if block is not None]
        self._seed = seed

    def connect(self, top: Any, receiver: Any) -> None:
        for block in self._blocks:
            top.msg_connect(receiver, "pdus", block, "pdus")

    def error(self) -> str:
        return next(filter(None, (block.error() for block in self._blocks)), "")

    def drain(self) -> None:
        for block in self._blocks:
            block.drain()

    def _delivered(self) -> list[dict[str, Any]]:
        return self._decoder.totals() if self._decoder else []

    def all_whole(self) -> bool:
        """Whether every user of the frame has delivered a whole file."""
        users = self._delivered()
        return bool(users) and all(user["files"] and user["files"][-1]["whole"] for user in users)

    def news(self) -> list[str]:
        return [
            f"{file['path']} is whole."
            if file["whole"]
            else f"{file['path']} has holes; sending the same file again fills them."
            for user in self._delivered()
            for file in user["files"]
            if file["ended"]
        ]

    def warnings(self) -> list[str]:
        found = []
        for number, user in enumerate(self._delivered()):
            partial = [file for file in user["files"] if not file["whole"]]
            found += [_file_warning(number, file, user["packets_lost"]) for file in partial]
            if not user["files"]:
                found.append(f"no packets came from user {number}, so there is no file of them.")
        for number, user in enumerate(self._meter.totals() if self._meter else []):
            if user["unmatched"] and not user["compared"]:
                found.append(
                    f"none of user {number}'s transport blocks resembles seed {self._seed}; check "
                    "the seed, and that this user is being received."
                )
        return found

    def add_to(self, summary: dict[str, Any]) -> None:
        for user, delivered in zip(summary["users"], self._delivered(), strict=False):
            user["delivered"] = delivered
        if self._meter:
            counts = self._meter.totals()
            for user, own in zip(summary["users"], counts, strict=False):
                user["truth"] = own
            summary["truth"] = {key: sum(own[key] for own in counts) for key in counts[0]}


def delivery_lines(summary: dict[str, Any]) -> list[str]:
    """For people, below the summary."""
    return [
        f"User {user['user']}: {file['bytes'] - file['bytes_missing']} bytes in {file['path']}, "
        f"{'whole' if file['whole'] else 'NOT whole'}."
        for user in summary["users"]
        for file in user.get("delivered", {}).get("files", [])
    ]
