"""Reads a frame description and hands it to its waveform."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..base.schema import check, choose, squeeze
from ..base.textfiles import read_yaml
from ..errors import InputError
from . import fbmc, ofdm
from .model import Description, Frame
from .nr import description as nr

FrameSource = Frame | Mapping[str, Any] | str | os.PathLike[str]

_WAVEFORMS: dict[str, tuple[type[Description], Callable[[Any, str, Path], Frame]]] = {
    "nr-pusch": (nr.NrDescription, nr.build),
    "ofdm": (ofdm.OfdmDescription, ofdm.build),
    "fbmc": (fbmc.FbmcDescription, fbmc.build),
}


def build_frame(
    keys: Mapping[str, Any],
    name: str,
    folder: Path,
    rate: float | None,
    schedule: str | os.PathLike[str] | None = None,
) -> Frame:
    """The frame that `keys` describe. Files that they name are found from `folder`."""
    if schedule and "waveform" not in map(squeeze, keys):
        keys = {**keys, "waveform": "nr-pusch"}
    waveform = choose(keys, "waveform", list(_WAVEFORMS), name)
    model, build = _WAVEFORMS[waveform]
    overrides: dict[str, Any] = {"waveform": waveform} | ({"sample_rate": rate} if rate else {})
    if schedule:
        if model is not nr.NrDescription:
            raise InputError(f"{name}: the waveform is {waveform}; a schedule needs nr-pusch.")
        path = nr.LIVE if schedule == nr.LIVE else Path(schedule).expanduser().absolute()
        overrides |= {"schedule": path, "users": None}
    kept = {k: v for k, v in keys.items() if squeeze(k) not in map(squeeze, overrides)}
    if model is nr.NrDescription:
        return nr.build_cell(kept | overrides, name, folder)
    return build(check(model, kept | overrides, name), name, folder)


def load_frame(
    source: FrameSource,
    sample_rate: float | None = None,
    *,
    schedule: str | os.PathLike[str] | None = None,
) -> Frame:
    """The frame that a YAML file, or a mapping with the same keys, describes.

    `sample_rate` (Hz) overrides the description's own. `schedule` names a file of 5G grants or a
    base station's log, which replaces the description's schedule or users; a log that states its
    cell needs no other key, so `source` may be {}. A Frame is returned as it is, unless one of them
    changes it. Raises InputError for a description that is not legal.
    """
    if isinstance(source, Frame):
        if not schedule and (not sample_rate or sample_rate == source.sample_rate):
            return source
        return build_frame(source.description, source.name, Path(), sample_rate, schedule)
    if isinstance(source, Mapping):
        return build_frame(source, "frame description", Path(), sample_rate, schedule)
    path = Path(source).expanduser()
    return build_frame(read_yaml(path), str(path), path.parent, sample_rate, schedule)
