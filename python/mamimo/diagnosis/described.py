"""The keys that describe a reception: a description's, and what the options add to them."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..base.schema import squeeze
from ..base.textfiles import read_yaml
from ..errors import InputError
from ..frame.nr.logs.cell import configured_cells
from ..frame.nr.schedule_files import log_in


class Described(NamedTuple):
    keys: dict[str, Any]
    name: str
    folder: Path


def _is_configuration(path: Path) -> bool:
    with suppress(InputError):
        return bool(configured_cells(path))
    return False


def described(
    path: Path | None, schedule: Path | None, cell: int | None, config: Path | None
) -> Described:
    """With a `schedule`, `path` may be missing, or be the base station's configuration."""
    path = path and path.expanduser()
    if path and schedule and not config and _is_configuration(path):
        path, config = None, path
    if path:
        found = Described(read_yaml(path), str(path), path.parent)
    elif schedule and (config or log_in(schedule.expanduser())):
        found = Described({}, f"the cell of {schedule}", Path())
    else:
        raise InputError(
            f"{schedule}: this is no base station's log with a grant, so it does not state its "
            "cell; pass --frame FILE."
        )
    options = {"cell_id": cell, "cell_config": config and config.expanduser().absolute()}
    options = {key: value for key, value in options.items() if value is not None}
    kept = {k: v for k, v in found.keys.items() if squeeze(k) not in map(squeeze, options)}
    return found._replace(keys=kept | options)
