"""Progress bars and tables for a terminal."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(total: int | None, unit: str, what: str) -> tqdm[Any]:
    """A bar on stderr that shows only in a terminal, and only once the work proves long."""
    from tqdm import tqdm

    return tqdm(total=total, unit=f" {unit}", desc=what, delay=0.5, leave=False, disable=None)


def say(line: str) -> None:
    """On stderr, above any bar."""
    from tqdm import tqdm

    tqdm.write(line, file=sys.stderr)


class StatusLine:
    """On stderr: redrawn each second in a terminal, and else a new line every five."""

    def __init__(self, text: Callable[[], str], began: float) -> None:
        from tqdm import tqdm

        self._text, self._shown = text, began
        self._bar = tqdm(bar_format="{desc}", ncols=0, nrows=20, leave=False, disable=None)

    def refresh(self) -> None:
        if time.monotonic() - self._shown < (5 if self._bar.disable else 1):
            return
        self._shown = time.monotonic()
        if self._bar.disable:
            print(f"mamimo: {self._text()}", file=sys.stderr, flush=True)
        else:
            # A terminal that does not know its width says 0.
            self._bar.ncols = (os.get_terminal_size(sys.stderr.fileno()).columns or 200) - 1
            self._bar.set_description_str(self._text())

    def close(self) -> None:
        self._bar.close()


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
