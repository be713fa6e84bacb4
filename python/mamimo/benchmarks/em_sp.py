"""EM-SP's kernel against its prototypes, and against the number of antennas."""

from __future__ import annotations

from collections.abc import Iterator

from ..frame import load_frame
from ..phy import kernels
from ..receivers.em_sp import growth as em_sp_growth
from ..receivers.em_sp import prototype as em_sp
from ..receivers.em_sp.plan import sparse_plan
from ..receivers.em_sp.settings import EmSpSettings
from . import Result
from .sliding import ANTENNAS, FRAME, compare, simulated_grid


def estimator() -> Iterator[Result]:
    pilots = {"scheme": "scattered", "count": 14}
    frame = load_frame(FRAME | {"cyclic_prefix": 63, "symbols": 1, "users": 8, "pilots": pilots})
    grids = [simulated_grid(frame, n, 20, model="sparse", path_count=6) for n in ANTENNAS]
    plan, grid = sparse_plan(frame), kernels.grid_array(frame, grids[0])
    for keys, prototype in (
        ({"pursuit": "growing"}, lambda: em_sp_growth.find_paths(frame, plan, grid, 0, 9)),
        ({"pursuit": "paper", "paths": 6}, lambda: em_sp.find_paths(frame, plan, grid, 0, 6, 9)),
    ):
        settings = EmSpSettings.model_validate(keys)
        stage, name = settings.make_estimator(frame), settings.pursuit
        yield from compare(f"em_sp_{name}", f"EM-SP, {name}", stage, prototype, grids)
