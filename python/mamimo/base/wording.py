"""Numbers and lists as messages write them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def joined(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def ranges(numbers: Iterable[int]) -> str:
    """Such as `0 to 7, 9 and 12`, or `1, 3, ... 63` for a long even series."""
    values = sorted({int(number) for number in numbers})
    if len(values) > 8 and (step := values[1] - values[0]) > 1:  # noqa: SIM102
        if values == list(range(values[0], values[-1] + 1, step)):
            return f"{values[0]}, {values[1]}, ... {values[-1]}"
    runs: list[list[int]] = []
    for value in values:
        if runs and runs[-1][-1] == value - 1:
            runs[-1].append(value)
        else:
            runs.append([value])
    parts = [[f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run) for run in runs]
    return joined([part for some in parts for part in some])


def subject(noun: str, numbers: Iterable[int], one: str = "", many: str = "") -> str:
    """Such as `antenna 3 has` or `antennas 0 to 7 have`."""
    values = set(numbers)
    single = len(values) == 1
    return f"{noun}{'s' * (not single)} {ranges(values)} {one if single else many}".rstrip()


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def frequency_text(hertz: float, digits: int = 4, sign: str = "") -> str:
    scale, prefix = next(
        ((s, p) for s, p in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if abs(hertz) >= s), (1, "")
    )
    return f"{hertz / scale:{sign}.{digits}g} {prefix}Hz"
