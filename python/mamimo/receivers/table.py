"""The receivers behind the command line, the Receiver block and the studies."""

from __future__ import annotations

from collections.abc import Mapping
from difflib import get_close_matches
from functools import partial
from typing import Any

from ..base.schema import check, choose, plain_keys, squeeze
from ..chain.kind import Receiver, ReceiverKind, Settings
from ..frame import Frame
from ..frame.schemes.coherence import sequence_length
from .custom import settings as custom
from .em_sp import genie as em_sp_genie
from .em_sp import in_numpy as em_sp_numpy
from .em_sp import settings as em_sp
from .fse import genie as fse_genie
from .fse import in_numpy as fse_numpy
from .fse import settings as fse
from .linear import genie as linear_genie
from .linear import in_numpy as linear_numpy
from .linear import settings as linear
from .miced import genie as miced_genie
from .miced import in_numpy as miced_numpy
from .miced import settings as miced
from .sliding import in_numpy as sliding_numpy
from .sliding import settings as sliding
from .wdrced import genie as wdrced_genie
from .wdrced import in_numpy as wdrced_numpy
from .wdrced import settings as wdrced


def _find(name: str, settings: Mapping[str, Any]) -> Receiver:
    return find_receiver(name, settings)


RECEIVERS = (
    ReceiverKind(
        "mr", linear.LinearSettings, partial(linear.build, "mr"), partial(linear_numpy.build, "mr")
    ),
    ReceiverKind(
        "zf", linear.LinearSettings, partial(linear.build, "zf"), partial(linear_numpy.build, "zf")
    ),
    ReceiverKind(
        "lmmse",
        linear.LinearSettings,
        partial(linear.build, "lmmse"),
        partial(linear_numpy.build, "lmmse"),
    ),
    ReceiverKind(
        "sliding", sliding.SlidingSettings, sliding.build, sliding_numpy.build, data_aided=True
    ),
    ReceiverKind("em-sp", em_sp.EmSpSettings, em_sp.build, em_sp_numpy.build),
    ReceiverKind(
        "wdrced",
        wdrced.WdrcedSettings,
        wdrced.build,
        wdrced_numpy.build,
        data_aided=True,
        mends_aliases=False,
    ),
    ReceiverKind(
        "semi-blind", wdrced.SemiBlindSettings, wdrced.build_semi_blind, linear_numpy.with_detector
    ),
    ReceiverKind("miced", miced.MicedSettings, miced.build, miced_numpy.build, data_aided=True),
    ReceiverKind("fse", fse.FseSettings, fse.build, fse_numpy.build, fbmc=True),
    ReceiverKind(
        "custom", custom.CustomSettings, partial(custom.build, _find), custom.in_numpy, fbmc=None
    ),
    ReceiverKind(
        "genie", linear_genie.GenieSettings, linear_genie.build, linear_numpy.with_detector
    ),
    ReceiverKind("genie-ls", Settings, em_sp_genie.build, linear_numpy.with_detector),
    ReceiverKind("genie-data", Settings, wdrced_genie.build, linear_numpy.with_detector),
    ReceiverKind("genie-miced", miced.LoopSettings, miced_genie.build, miced_genie.in_numpy),
    ReceiverKind(
        "genie-fse", fse.FseSettings, fse_genie.build, fse_numpy.with_equalizer, fbmc=True
    ),
)


def receiver_kinds() -> dict[str, ReceiverKind]:
    return {kind.name: kind for kind in RECEIVERS}


def find_receiver(name: str, settings: Mapping[str, Any] | None = None) -> Receiver:
    kinds = receiver_kinds()
    kind = kinds[choose({"name": name}, "name", list(kinds), "receiver")]
    return Receiver(kind, check(kind.settings, settings or {}, f"receiver {kind.name}"))


def usual_receiver(
    frame: Frame, name: str | None = None, settings: Mapping[str, Any] | None = None
) -> tuple[str, Mapping[str, Any]]:
    """The name and the settings to use. Without a name, or with `auto`, the frame decides.

    Where `lmmse` would serve and there is a code, that is `miced`, whose first pass is `lmmse`; but
    not with a setting that only `lmmse` has.
    """
    settings = settings or {}
    if name and squeeze(name) != "auto":
        return name, settings
    given = set(plain_keys(dict(settings)))
    feeds_back = frame.coded and frame.has_square_qam
    if (
        frame.default_receiver != "lmmse"
        or not feeds_back
        or get_close_matches("estimator", given, cutoff=0.8)
    ):
        return frame.default_receiver, settings
    if sequence_length(frame) and not given & {"equalizer", "combiner", "covariances"}:
        return "miced", {**settings, "equalizer": "wideband"}
    return "miced", settings
