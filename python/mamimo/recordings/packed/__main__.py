"""Reads the arguments of `unpack` as JSON.

It prints, as JSON, an `error`; or the `rate`, the `frequency`, and where the samples are:
`in_place` in the file, `joined` as raw values in the target, or else in the target as a .npy file.
"""

from __future__ import annotations

import json
import sys
from typing import Any

from . import Refusal, digital_rf, open_hdf5, renew, variables


def unpack(files: list[str], variable: str, target: str, most: int) -> dict[str, Any]:
    with open(files[0], "rb") as file:
        start = file.read(520)
    root = open_hdf5(files[0]) if b"\x89HDF" in (start[:4], start[512:516]) else None
    if root is not None and digital_rf.is_one(root):
        return digital_rf.unpack(files, target)
    if len(files) > 1:
        raise Refusal("it is named as Digital RF's files are, but is none; rename it.")
    if root is not None and renew.is_one(root):
        return renew.unpack(root, variable, target)
    return variables.unpack(files[0], root, variable, target, most)


if __name__ == "__main__":
    try:
        print(json.dumps(unpack(**json.load(sys.stdin))))
    except Refusal as refusal:
        print(json.dumps({"error": str(refusal)}))
