"""Finds a draw's part of each array in a file of channels, whatever the order of its axes."""

from __future__ import annotations

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrayfiles import StoredArray
from ...base.arrays import Complex, Real
from ...base.schema import one_of, squeeze
from ...errors import InputError

AXES = ("draw", "user", "point", "time", "antenna")
SKIP = "skip"  # an axis of which only the first entry counts
MAX_POINTS = 16384
MAX_VALUES = 1 << 26  # in one draw
_MOST_DRAWS = 1000  # that are tried for one in which enough users have a path
_GLANCES = 4  # at a track, to see whether a user has one
_USUAL = ("draw", "user", "antenna", "point")
_POINTS = ("tap", "path", "delay", "subcarrier", "frequency", "frequencie")
_ALIASES = dict.fromkeys(_POINTS, "point") | {"snapshot": "time", "batch": "draw"}


def axis_name(name: Any) -> str:
    plain = squeeze(name).removesuffix("s")
    return _ALIASES.get(plain) or one_of(*AXES, SKIP)(plain)


class ChannelFile:
    """One draw of a file. Its arrays are [user, point, time, antenna]."""

    def __init__(
        self, path: str, variable: str | None, axes: list[str], beside: list[str | None]
    ) -> None:
        self._path, self._stored = path, StoredArray(Path(path), variable, *beside)
        shape = self._stored.shape
        names = axes or list(_USUAL[-max(3, len(shape)) :])
        # MATLAB drops trailing axes of length 1.
        if len(shape) > len(names) or (len(shape) < len(names) and not self._stored.is_matlab):
            raise InputError(
                f"{path} has the shape {shape}; store [draw, user, antenna, tap] or "
                "[user, antenna, tap], or name each of its axes in `axes`."
            )
        self._axes = list(zip(names, itertools.chain(shape, itertools.repeat(1)), strict=False))
        self.sizes = dict.fromkeys(AXES, 1) | dict(self._axes)
        self._parts: list[dict[str, slice]] = []

    def choose(self, users: int, antennas: int, rng: np.random.Generator) -> None:
        have = self.sizes
        # A set of single positions gives each user a draw of its own.
        pool = "user" if "user" in dict(self._axes) else "draw"
        if have[pool] < users or have["antenna"] < antennas or 0 in self._stored.shape:
            held = ", ".join(f"{size} {name}s" for name, size in self._axes if name != SKIP)
            raise InputError(
                f"{self._path} holds {held}, too few for {users} users and {antennas} antennas; "
                "use fewer, or correct `axes`."
            )
        if have["point"] > MAX_POINTS:
            raise InputError(f"{self._path} has over {MAX_POINTS} points in a response; cut it.")
        self._snapshot_values, known = users * antennas * have["point"], set[int]()
        for _ in range(_MOST_DRAWS):
            draw = int(rng.integers(have["draw"]))
            if draw not in known and self._choose_in(draw, pool, users, antennas, rng):
                return
            known.update([draw] if pool == "user" else range(have["draw"]))
        raise InputError(
            f"{self._path}: no draw was found in which {users} users have a path, and the others "
            "are all zeros; use fewer users."
        )

    def _choose_in(
        self, draw: int, pool: str, users: int, antennas: int, rng: np.random.Generator
    ) -> bool:
        """Ray tracers give a user without a path all zeros. Others are drawn in its place."""
        common = {"draw": slice(draw, draw + 1), "antenna": slice(antennas), SKIP: slice(1)}
        count, some = self.sizes[pool], slice(0, None, max(1, self.sizes["time"] // _GLANCES))

        def are_heard(parts: list[dict[str, slice]]) -> bool:
            self._parts = parts
            return bool(self._read(self._stored, self._names, some).any(axis=(1, 2, 3)).all())

        if pool == "user" and count == users:
            return are_heard([common])
        chosen = rng.choice(count, users, False)
        if are_heard([common | {pool: slice(n, n + 1)} for n in chosen]):
            return True
        order = np.r_[chosen, rng.permutation(np.setdiff1d(np.arange(count), chosen))]
        parts = (common | {pool: slice(n, n + 1)} for n in order)
        self._parts = list(itertools.islice((own for own in parts if are_heard([own])), users))
        return len(self._parts) == users

    @property
    def _names(self) -> list[str]:
        return [name for name, _ in self._axes][: len(self._stored.shape)]

    def _read(self, stored: StoredArray, names: list[str], times: slice) -> Complex:
        """`names` has one for each axis of `stored`."""
        kept = [name for name in names if name != SKIP]
        order = [*kept, *(name for name in AXES if name not in kept)]
        pieces = []
        for at in self._parts:
            part = stored.read(tuple((at | {"time": times}).get(n, slice(None)) for n in names))
            shape = [size for name, size in zip(names, part.shape, strict=True) if name != SKIP]
            part = part.reshape(shape + [1] * (len(AXES) - len(shape)))
            pieces.append(part.transpose([order.index(name) for name in AXES])[0])
            if not np.isfinite(part).all():
                raise InputError(
                    f"{self._path}: draw {at['draw'].start} holds NaN or infinity; "
                    "replace them by 0."
                )
        return np.concatenate(pieces)

    def gains(self, times: slice) -> Complex:
        if (count := times.stop - times.start) > 1 and count * self._snapshot_values > MAX_VALUES:
            raise InputError(
                f"{self._path}: {count} snapshots of these users and antennas are over "
                f"{MAX_VALUES} values; store a shorter track, or fewer snapshots of it."
            )
        return self._read(self._stored, self._names, times).astype(complex)

    def of_paths(self, variable: str, times: slice) -> Real:
        """[user or 1, path, time or 1], from an array with a value for each path."""
        stored = StoredArray(Path(self._path), variable)
        if math.prod(stored.shape) == self.sizes["point"]:
            return stored.read().real.reshape(1, -1, 1)
        wanted = [(name, size) for name, size in self._axes if name != "antenna" and size > 1]
        choices = [[[axis], []] if axis[0] in (SKIP, "time") else [[axis]] for axis in wanted]
        for choice in itertools.product(*choices):
            axes = list(itertools.chain(*choice))
            if [size for _, size in axes] == [size for size in stored.shape if size > 1]:
                names = [axes.pop(0)[0] if size > 1 else SKIP for size in stored.shape]
                return self._read(stored, names, times).real[..., 0]
        raise InputError(
            f"{self._path}: {variable} has the shape {stored.shape}; give one value for each "
            f"path, or the shape {tuple(size for _, size in wanted)}."
        )
