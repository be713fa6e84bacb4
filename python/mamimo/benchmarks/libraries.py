"""Single kernels against FFTW and OpenBLAS. A row is left out if its library is not there."""

from __future__ import annotations

import ctypes
import ctypes.util
from collections.abc import Callable, Iterator

import numpy as np
from threadpoolctl import threadpool_info

from ..base.arrays import Complex
from ..frame import Frame
from ..frame.pilots import pilot_plan
from ..phy import kernels
from ..receivers.linear import stages as linear
from ..receivers.linear.bases import bases_for
from . import Result, in_turns, on_cores, timed
from .workload import Workload, workload

_FFTW_FORWARD, _FFTW_MEASURE = -1, 0


def _aligned_like(array: Complex) -> Complex:
    raw = np.zeros(array.nbytes + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][: array.nbytes].view(array.dtype).reshape(array.shape)


def _fftw(library: str, rows: Complex) -> Callable[[], None]:
    """Transforms every frame of rows [frame, symbol, antenna, sample], with a measured plan."""
    fftw, pointer = ctypes.CDLL(library), ctypes.c_void_p
    fftw.fftwf_plan_many_dft.restype = pointer
    source, target, size = _aligned_like(rows), _aligned_like(rows[0]), rows.shape[-1]
    layouts = [(pointer(array.ctypes.data), None, 1, size) for array in (source, target)]
    shape = ctypes.byref(ctypes.c_int(size)), target.size // size
    plan = fftw.fftwf_plan_many_dft(
        1, *shape, *layouts[0], *layouts[1], _FFTW_FORWARD, _FFTW_MEASURE
    )
    source[:] = rows

    def run() -> None:
        for frame in source:
            fftw.fftwf_execute_dft(
                pointer(plan), pointer(frame.ctypes.data), pointer(target.ctypes.data)
            )

    run()
    if not np.allclose(target, np.fft.fft(rows[-1]), atol=1e-3):
        raise RuntimeError("FFTW gave another transform")
    return run


def _demodulator(load: Workload) -> Iterator[Result]:
    if library := ctypes.util.find_library("fftw3f"):
        kernel = kernels.demodulator(load.frame)
        grid = kernel.run(load.stored[0])
        ours = timed(lambda: [kernel.run(own, slot, grid) for slot, own in enumerate(load.stored)])
        slow, fast = in_turns(timed(_fftw(library, load.fft_rows)), ours, rounds=31)
        yield Result(
            "fftw_over_demodulator", "FFTW over the demodulator", slow / fast, at_least=2.5
        )


def _blas_products(frame: Frame, antennas: int) -> Callable[[], None]:
    """The matrix products and inverses of the estimator and the detector, in complex64.

    They get operands of the right sizes in their best layout, and none of the work in between.
    """
    plan, windows = pilot_plan(frame), bases_for(frame).over(0, frame.subcarriers)
    rng = np.random.default_rng(1)
    rank, users, band = windows.shape.basis.shape[1], frame.users, frame.subcarriers
    patches, size = len(plan.clusters) * len(windows.starts), len(plan.groups[0]) * rank

    def values(*shape: int) -> Complex:
        return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]

    def adjoint(matrices: Complex) -> Complex:
        return np.ascontiguousarray(matrices.conj().swapaxes(-1, -2))

    basis = windows.shape.basis.astype(np.float32)
    # Users who share a sequence share its pilots between them.
    pilots = int((plan.subcarriers_of([0]) < len(basis)).sum()) // len(plan.groups[0])
    projection = np.ascontiguousarray(basis[:pilots].T)
    despread = values(patches * users, pilots, antennas).view(np.float32)
    by_user, by_group = (
        values(users, rank, patches * antennas),
        values(len(plan.groups), size, patches * antennas),
    )
    coefficients = values(len(windows.starts), rank, users * antennas).view(np.float32)
    channel = values(band, antennas, users)
    received = values(band, antennas, int(frame.is_data.any(axis=(0, 2)).sum()))
    user_adjoint, matched, joint = adjoint(by_user), adjoint(channel), by_group @ adjoint(by_group)

    def run() -> None:
        projection @ despread
        np.linalg.inv(by_user @ user_adjoint)
        np.linalg.inv(joint) @ by_group
        basis @ coefficients
        np.linalg.inv(matched @ channel) @ (matched @ received)

    return run


def _linear_stages(load: Workload) -> Iterator[Result]:
    if any(pool["internal_api"] == "openblas" for pool in threadpool_info()):
        frame, products = load.frame, _blas_products(load.frame, load.antennas)
        grid = kernels.demodulator(frame).run(load.stored[0])
        estimator, detector = linear.smoothing(frame), linear.detector(frame, load.antennas)
        estimate = estimator.run(grid)
        symbols = detector.run(grid, estimate)
        slow, fast = in_turns(
            timed(lambda: [products() for _ in range(5)]),
            timed(
                lambda: [
                    detector.run(grid, estimator.run(grid, 0, estimate), symbols) for _ in range(5)
                ]
            ),
            rounds=31,
        )
        yield Result(
            "blas_over_linear", "OpenBLAS over the estimator and detector", slow / fast, at_least=4
        )


def libraries() -> Iterator[Result]:
    with workload() as load, on_cores(1):
        yield from _demodulator(load)
        yield from _linear_stages(load)
