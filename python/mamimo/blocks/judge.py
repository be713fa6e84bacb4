"""The receiver whose CRCs decide between the places that a frame's pilots leave open."""

from __future__ import annotations

from contextlib import suppress

from ..chain.build import Chain
from ..errors import InputError
from ..frame import Frame
from ..receivers.table import find_receiver

_BY_SCHEME = {"reference": "sliding", "scattered": "em-sp", "superimposed": "miced"}


def judge_for(frame: Frame, antennas: int) -> Chain | None:
    """The quickest one that the pilots suit. None if there is no CRC, or no receiver can serve."""
    scheme = frame.description.get("pilots", {}).get("scheme")
    for name in (_BY_SCHEME.get(scheme, "lmmse"), frame.default_receiver) * frame.coded:
        with suppress(InputError):
            return find_receiver(name).chain(frame, antennas)
    return None
