"""Progress bars and tables for a terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(total: int | None, unit: str, what: str) -> tqdm[Any]:
    """A bar on stderr that shows only in a terminal, and only once the work proves long."""
    from tqdm import tqdm

    return tqdm(total=total, unit=f" {unit}", desc=what, delay=0.5, leave=False, disable=None)


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 0) -> str:
    """Aligned columns; the first `left` of them are flush left."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in (header, *rows)
    )
    return "\n".join(line.rstrip() for line in lines)
