"""The channel models that a command, a block or a study can name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...base.schema import check, choose
from ..channel import ChannelModel
from .cell_free import CellFree
from .clustered import ClusteredDelayLine
from .measured import FromFile
from .multi_cell import MultiCell
from .sparse import Sparse
from .tapped import TappedDelayLine

MODELS: tuple[type[ChannelModel], ...] = (
    CellFree,
    ClusteredDelayLine,
    FromFile,
    MultiCell,
    Sparse,
    TappedDelayLine,
)


def read_channel(keys: Mapping[str, Any], place: str = "channel") -> ChannelModel:
    """The model that the key `model` names, with the other keys as its settings."""
    models = {name: m for m in MODELS for name in m.names}
    name = choose(keys, "model", list(models), place)
    model: ChannelModel = check(models[name], keys, place)
    model.model = name
    return model
