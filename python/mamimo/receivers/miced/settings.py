"""MICED: iterative channel estimation and decoding."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...base.arrayfiles import StoredArray, stamp_of
from ...base.arrays import Complex
from ...base.schema import Whole, one_of
from ...chain.kind import Settings
from ...errors import InputError
from ...frame import Frame
from ...frame.pilots import pilot_gram
from ...frame.schemes.coherence import sequence_length
from ...native import native
from ...phy import kernels
from ...phy.kernels import AidedEqualizer, Stage
from ..linear import stages as linear
from ..linear.bases import DEFAULT_SPAN, bases_for
from .coherence import COMBINERS

_MOST_VALUES = 1 << 26  # subcarriers times antennas times symbols, those rounded up to 16


def wideband_equalizer(frame: Frame, span: int = DEFAULT_SPAN) -> AidedEqualizer:
    return native.wideband_equalizer(
        linear.smoothing(frame, span, keep_basis=True),
        bases_for(frame, span).native,
        linear.smoothing(frame, span) if linear.has_gaps(frame) else None,
    )


def _check_blocks(frame: Frame, antennas: int) -> None:
    values = np.linalg.eigvalsh(pilot_gram(frame.pilots))
    for subcarrier in np.flatnonzero(values[:, 0] <= 1e-4 * values[:, -1]):
        raise InputError(
            f"{frame.name}: the pilots of subcarrier {subcarrier} do not tell the users apart, as "
            "the equalizer blocks needs; use equalizer=wideband, or the scheme regular."
        )
    if frame.symbols <= frame.users:
        raise InputError(
            f"{frame.name}: the equalizer blocks needs more symbols than users; add symbols."
        )
    if frame.subcarriers * antennas * -(-frame.symbols // 16) * 16 > _MOST_VALUES:
        raise InputError(f"{frame.name}: the frame is too large for miced; use fewer subcarriers.")


def block_equalizer(
    frame: Frame, antennas: int, combiner: str = "lmmse", given: Any = None
) -> AidedEqualizer:
    """`given`: native.GivenCovariances, or None to learn them."""
    frame.require(fbmc=False, what="the miced receiver")
    frame.require_constant("miced with equalizer=blocks")
    _check_blocks(frame, antennas)
    if given is None and antennas <= frame.users:
        raise InputError(
            f"{frame.name}: miced cannot learn the noise with {antennas} antennas for "
            f"{frame.users} users; use more antennas than users, or give it covariances."
        )
    chosen = getattr(native.BlockCombiner, combiner.replace("-", "_"))
    return native.block_equalizer(kernels.layout(frame), antennas, chosen, given)


def read_covariances(path: Path, users: int, antennas: int) -> Complex:
    """What receivers.miced.covariances.Given takes. A file may leave the other cells out."""
    stored = StoredArray(path, None)
    shapes = [(count, antennas, antennas) for count in (users + 1, 2 * users + 2)]
    if stored.shape not in shapes:
        raise InputError(
            f"{path} has the shape {stored.shape}; store {shapes[0]} for each user and the noise, "
            f"or {shapes[1]} with other cells."
        )
    matrices = np.array(stored.read(), complex)
    if not np.isfinite(matrices).all() or not matrices[:users].any():
        raise InputError(f"{path} holds NaN, infinity or no user's power; store covariances.")
    matrices /= np.abs(matrices).max()
    values, vectors = np.linalg.eigh(matrices)
    skew = np.abs(matrices - matrices.conj().swapaxes(1, 2)).max(axis=(1, 2))
    for index in np.flatnonzero(np.maximum(skew, -values[:, 0]) > 1e-3 * np.abs(values[:, -1])):
        raise InputError(
            f"{path}: matrix {index} is not Hermitian and positive semi-definite; store E[h h^H]."
        )
    matrices = vectors * np.maximum(values, 0)[:, None] @ vectors.conj().swapaxes(1, 2)
    missing = np.zeros((2 * users + 2 - len(matrices), antennas, antennas))
    return np.concatenate([matrices[:users], missing, matrices[users:]])


def _path(given: Any) -> Any:
    text = str(given).strip().replace("\\", "/") if isinstance(given, (str, Path)) else given
    return str(Path(text).expanduser()) if text and isinstance(text, str) else text or None


class LoopSettings(Settings):
    iterations: Whole = Field(default=8, ge=0, le=100)
    combiner: Annotated[str, BeforeValidator(one_of(*COMBINERS))] = "lmmse"


class MicedSettings(LoopSettings):
    equalizer: Annotated[str, BeforeValidator(one_of("auto", "wideband", "blocks"))] = "auto"
    span: Whole = Field(default=DEFAULT_SPAN, ge=24, le=1024)
    covariances: Annotated[str | Path | None, BeforeValidator(_path)] = None
    feedback: Annotated[str, BeforeValidator(one_of("ep", "paper"))] = "ep"

    @property
    def _asks_for_blocks(self) -> bool:
        return self.combiner != "lmmse" or self.covariances is not None

    @model_validator(mode="after")
    def _consistent(self) -> MicedSettings:
        if self.equalizer == "wideband" and self._asks_for_blocks:
            raise ValueError("combiner and covariances belong to equalizer=blocks; leave them out")
        return self

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """A study keeps finished frames by this text, so it changes with the file."""
        yield from super().__repr_args__()
        if self.covariances is not None:
            yield "stamp", stamp_of(Path(self.covariances))

    def _blocks(self, frame: Frame, antennas: int) -> Stage:
        given = None
        if self.covariances is not None:
            given = native.GivenCovariances(kernels.layout(frame), antennas)
            given.set(read_covariances(Path(self.covariances), frame.users, antennas))
        return block_equalizer(frame, antennas, self.combiner, given)

    def _equalizer(self, frame: Frame, antennas: int) -> Stage:
        if self.equalizer == "wideband":
            return wideband_equalizer(frame, self.span)
        if self.equalizer == "blocks" or self._asks_for_blocks or sequence_length(frame):
            return self._blocks(frame, antennas)
        try:
            return wideband_equalizer(frame, self.span)
        except InputError:
            with suppress(InputError):
                return self._blocks(frame, antennas)
            raise

    def make(self, frame: Frame, antennas: int) -> Stage:
        frame.require(fbmc=False, what="the miced receiver")
        return self._equalizer(frame, antennas)


def build(frame: Frame, antennas: int, settings: MicedSettings) -> list[Stage]:
    return [settings.make(frame, antennas)]
