"""SigMF recordings: metadata beside interleaved samples."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field

from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from ..schema import Hertz, Whole, check, one_of
from ..textfiles import parse_json, read_text

SAMPLE_BYTES = {"cf32": 8, "ci16": 4, "ci8": 2}
MAX_META_BYTES = 16 << 20
META, DATA = ".sigmf-meta", ".sigmf-data"


def datatype_of(name: Any) -> str:
    """Our name for a SigMF datatype, with or without its `_le`."""
    return one_of(*SAMPLE_BYTES)(str(name).strip().lower().removesuffix("_le"))


class _Global(BaseModel):
    datatype: Annotated[str, BeforeValidator(datatype_of)] = Field(alias="core:datatype")
    sample_rate: Hertz | None = Field(None, alias="core:sample_rate", gt=0)
    antennas: Whole = Field(1, alias="core:num_channels", ge=1, le=MAX_ANTENNAS)


@dataclass(frozen=True)
class Recording:
    stem: Path
    datatype: str
    antennas: int
    sample_rate: float | None
    samples: int  # whole antenna vectors
    spare_bytes: int  # after the last of them

    @property
    def data(self) -> Path:
        return beside(self.stem, DATA)


def beside(stem: Path, ending: str) -> Path:
    """Unlike with_suffix, this keeps the dots in a name such as run.2.5GHz."""
    return Path(f"{stem}{ending}")


def stem_of(path: str | os.PathLike[str]) -> Path:
    return Path(os.fspath(path).removesuffix(META).removesuffix(DATA)).expanduser()


def open_recording(path: str | os.PathLike[str]) -> Recording:
    """`path` is the metadata, the data, or their common stem."""
    stem = stem_of(path)
    meta, data = beside(stem, META), beside(stem, DATA)
    document = parse_json(read_text(meta, MAX_META_BYTES), str(meta))
    if not isinstance(document.get("global"), dict):
        raise InputError(f'{meta}: there is no "global" object; is this SigMF metadata?')
    given = check(_Global, document["global"], str(meta))
    captures = document.get("captures")
    for part in [document["global"], *(captures if isinstance(captures, list) else [])]:
        for key in ("core:dataset", "core:header_bytes", "core:trailing_bytes"):
            if isinstance(part, dict) and part.get(key):
                raise InputError(
                    f"{meta}: {key} is not supported; store the bare samples in {data}."
                )
    if not data.is_file():
        raise InputError(f"{data}: no such file; the samples must lie beside {meta.name}.")
    whole, spare = divmod(data.stat().st_size, given.antennas * SAMPLE_BYTES[given.datatype])
    return Recording(stem, given.datatype, given.antennas, given.sample_rate, whole, spare)


def write_metadata(
    stem: Path, datatype: str, antennas: int, rate: float, frequency: float | None, description: str
) -> None:
    top: dict[str, Any] = {
        "core:datatype": datatype if datatype == "ci8" else f"{datatype}_le",
        "core:num_channels": antennas,
        "core:sample_rate": rate,
        "core:recorder": "gr-mamimo",
        "core:version": "1.2.0",
    }
    top |= {"core:description": description} if description else {}
    capture = {"core:sample_start": 0} | ({"core:frequency": frequency} if frequency else {})
    document = {"global": top, "captures": [capture], "annotations": []}
    beside(stem, META).write_text(json.dumps(document, indent=2) + "\n")
