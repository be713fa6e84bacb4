"""The order of the values in a file, as `--axes` and `--header-bytes` give it."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import InputError, suggest

GRID_AXES = ("slot", "symbol", "subcarrier")
_NAMES = ("packet", "sample", "antenna", "iq", *GRID_AXES)
_OTHER_NAMES = {"time": "sample", "channel": "antenna", "ant": "antenna", "rx": "antenna"}
_OTHER_NAMES |= {"port": "antenna", "block": "packet", "frame": "packet", "part": "iq"}
_MOST_AXES = 8


class Axis(NamedTuple):
    name: str
    size: int | None = None

    def __str__(self) -> str:
        return self.name if self.size is None else f"{self.name}={self.size}"


class Step(NamedTuple):
    """An axis as it lies in a file."""

    name: str
    size: int
    stride: int  # in bytes


def axes_of(text: str) -> tuple[Axis, ...]:
    """Such as `antenna,sample` or `sample,antenna,sample=2`. Raises ValueError with the fix."""
    plain = re.sub(r"\s*[=:]\s*", "=", text.strip("[]()'\" \t\r\n").lower())
    axes = []
    for word in filter(None, re.split(r"[\s,;]+", plain)):
        name, equals, size = word.partition("=")
        name = _OTHER_NAMES.get(name.removesuffix("s"), name.removesuffix("s"))
        if name not in _NAMES:
            raise ValueError(f"there is no axis {word[:40]!r}; {suggest(name, _NAMES)}")
        if equals and not re.fullmatch(r"0*[1-9][0-9]{0,11}", size):
            raise ValueError(f"give the length of {name} as a whole number above 0")
        axes.append(Axis(name, int(size) if equals else None))
    if not 1 <= len(axes) <= _MOST_AXES:
        raise ValueError(f"name 1 to {_MOST_AXES} axes, the slowest first, such as antenna,sample")
    return tuple(axes)


@dataclass(frozen=True)
class Layout:
    """A stream has one antenna vector for each value of the axes other than `antenna` and `iq`.

    Samples follow each other as their axes do in the file. Resource elements are put in the order
    of GRID_AXES.
    """

    axes: tuple[Axis, ...] = ()  # the slowest first; none for the usual order
    header_bytes: int = 0  # before each packet, or else at the start of the file
    grid: tuple[int, int] | None = None  # for resource grids: a slot's symbols and subcarriers

    def __bool__(self) -> bool:
        return bool(self.axes or self.header_bytes or self.grid)

    def __str__(self) -> str:
        """As options."""
        options = [f"--axes {','.join(map(str, self.axes))}"] if self.axes else []
        if self.header_bytes:
            options.append(f"--header-bytes {self.header_bytes}")
        return " ".join(options)

    def in_words(self) -> str:
        names, length = [axis.name for axis in self.axes], self.axes and self.axes[-1].size
        if "packet" in names:
            length = next(axis.size for axis in self.axes if axis.name == "sample")
            return f"a header of {self.header_bytes} bytes before every {length} samples"
        if "iq" in names:
            return "I and Q stored apart"
        if length:
            return f"a layout of {length} samples of each antenna in a row"
        return "a layout of antenna after antenna" if names else "a header before the samples"

    @property
    def antennas(self) -> int | None:
        """If the axes state their number."""
        sizes = [axis.size or 0 for axis in self.axes if axis.name == "antenna"]
        return math.prod(sizes) or None if sizes else None

    def _named(self, place: object) -> list[Axis]:
        """With the lengths that follow from the names."""
        along = GRID_AXES if self.grid else ("sample",)
        axes = self.axes or tuple(map(Axis, (*along, "antenna")))
        names = [axis.name for axis in axes]
        allowed = (*along, "antenna", "iq", *(() if self.grid else ("packet",)))
        for name in (name for name in names if name not in allowed):
            fix = f"name {', '.join(along)} and antenna" if self.grid else "pass --grid"
            kind = "samples" if self.grid else "resource grids"
            raise InputError(f"{place}: the axis {name} belongs to {kind}; {fix}.")
        for name in (name for name in along if name not in names and name != "slot"):
            raise InputError(f"{place}: --axes lacks {name}; name every axis, the slowest first.")
        for name in {name for name in names if names.count(name) > 1} - {"sample", "antenna"}:
            raise InputError(f"{place}: --axes has {name} twice; name it once.")
        known = {"iq": 2, **dict(zip(GRID_AXES[1:], self.grid or (), strict=False))}
        for name, size in axes:
            if size and size != known.get(name, size):
                raise InputError(f"{place}: the axis {name} has {known[name]} values, not {size}.")
        return [Axis(name, size or known.get(name)) for name, size in axes]

    def in_array(
        self, shape: Sequence[int], by_columns: bool, item: int, place: object
    ) -> list[Step]:
        """The axes name those of the array, whose values take `item` bytes each."""
        axes = self._named(place)
        if self.header_bytes:
            raise InputError(f"{place} says where its samples lie; leave --header-bytes out.")
        if len(shape) > len(axes):
            shape = [size for size in shape if size != 1]
        elif len(shape) == len(axes) - 1:
            axes = [axis for axis in axes if axis.name != "antenna"]
        if len(shape) != len(axes) or any(
            axis.size not in (None, size) for axis, size in zip(axes, shape, strict=True)
        ):
            raise InputError(
                f"{place}: its array has the shape {tuple(shape)}, which is not "
                f"[{', '.join(map(str, axes))}]; name its axes in their order with --axes."
            )
        return [
            Step(axis.name, shape[n], item * math.prod(shape[:n] if by_columns else shape[n + 1 :]))
            for n, axis in enumerate(axes)
        ]

    def in_raw(self, size: int, item: int, antennas: int, place: object) -> tuple[list[Step], int]:
        """The axes in `size` bytes whose complex values take `item` each, and the spare bytes."""
        axes = self._named(place)
        names = [axis.name for axis in axes]
        if "antenna" not in names and antennas > 1:
            raise InputError(f"{place}: --axes lacks antenna; say where the {antennas} lie.")
        if "packet" in names[1:]:
            raise InputError(f"{place}: packet is the slowest axis; name it first.")
        if Axis("antenna") in axes:
            stated = math.prod(axis.size or 1 for axis in axes if axis.name == "antenna")
            axes[axes.index(Axis("antenna"))] = Axis("antenna", max(1, antennas // stated))
        unknown = [n for n, axis in enumerate(axes) if axis.size is None]
        if len(unknown) > 1:
            name = names[unknown[-1]]
            raise InputError(
                f"{place}: the length of {name} is not known; write {name}=N in --axes."
            )
        if size < self.header_bytes:
            raise InputError(f"{place} has only {size} bytes; check --header-bytes.")
        item //= 2 if "iq" in names else 1
        packets = names[0] == "packet"

        def span(sizes: Sequence[int]) -> int:
            return item * math.prod(sizes) + self.header_bytes * (sizes[0] if packets else 1)

        least, more = (span([axis.size or count for axis in axes]) for count in (0, 1))
        count = max(0, size - least) // (more - least) if unknown else 0
        sizes = [axis.size or count for axis in axes]
        spare = size - span(sizes)
        # A cut file is still in order if it is the slowest axis that ends early.
        if spare < 0 or (spare and unknown and math.prod(sizes[: unknown[0]]) > 1):
            raise InputError(
                f"{place}: its {size} bytes do not divide into [{', '.join(map(str, axes))}]; "
                "check --antennas, --format and --header-bytes, and that the file is whole."
            )
        strides = [item * math.prod(sizes[n + 1 :]) for n in range(len(axes))]
        strides[0] += self.header_bytes * packets
        return list(map(Step, names, sizes, strides)), spare
