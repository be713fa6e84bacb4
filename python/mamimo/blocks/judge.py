"""The receiver whose blocks decide between the places that a frame's pilots leave open."""

from __future__ import annotations

from contextlib import suppress

from ..chain.build import Chain
from ..errors import InputError
from ..frame import Frame
from ..receivers.table import find_receiver

_BY_SCHEME = {"reference": "sliding", "scattered": "em-sp", "superimposed": "miced"}


def judge_for(frame: Frame, antennas: int) -> Chain | None:
    """The quickest one that the pilots suit. None if no receiver can serve, or if there is no
    CRC and the receiver would measure its SINR against its own decisions."""
    scheme = frame.description.get("pilots", {}).get("scheme")
    if scheme in _BY_SCHEME and not frame.coded:
        return None
    for name in (_BY_SCHEME.get(scheme, "lmmse"), frame.default_receiver):
        with suppress(InputError):
            return find_receiver(name).chain(frame, antennas)
    return None
