"""The part of the LMMSE estimator that the pilots fix: windows, their basis, and pilot Grams.

Within a window of subcarriers, every channel in the delay range is
`ramp[k] * (basis @ coefficients)[k - start]` for a short vector of coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from ...base.arrays import Complex, Index, Mask, Real
from ...chain.pilot_plan import PilotPlan, SparseMap, delay_range, pilot_plan
from ...errors import InputError
from ...frame.model import Frame

DEFAULT_SPAN = 192
_LOST_ENERGY = 1e-5  # what the basis may miss of a channel
_MAX_PATHS = 16  # resolvable in a default window; the filter's cost grows with their cube


@dataclass(frozen=True)
class Group:
    """Users whose pilots overlap, and who are therefore estimated together."""

    users: Index
    # The users' correlations with the pilots are `mixing` [user, part] times those of the parts.
    # A part is the pilots of one sender on the subcarriers that its mask [subcarrier] keeps.
    parts: list[tuple[int, Mask]]
    mixing: Complex
    grams: Complex  # [kind, user x rank, user x rank]; windows with equal pilots are of one kind
    kinds: Index  # [window]
    blur: Real  # [user x delay, user x delay]: what a unit path adds to each periodogram bin
    floor: Real  # [user x delay]: what unit noise adds to each bin
    # [kind, user, rank, rank]: the basis's Gram matrix on the subcarriers that the user occupies,
    # over their share of all. It turns an error of the coefficients into one of the channel there.
    usage: Real


@dataclass(frozen=True)
class SmoothingPlan:
    pilots: PilotPlan
    starts: Index  # [window]: its first subcarrier
    bounds: Index  # [window + 1]: the subcarriers that take their estimate from it
    basis: Real  # [subcarrier in the window, rank], orthonormal
    ramp: Complex  # [subcarrier]: the response of a path in the middle of the delay range
    atoms: Complex  # [delay, rank]: the coefficients of a unit path at each delay of a grid
    groups: list[Group]
    despread: SparseMap  # grid places -> [cluster, window, part, pilot subcarrier]
    offsets: Index  # for each of those rows, its subcarrier in the window
    segments: Index  # [cluster x window x part + 1]: the first of those rows, group by group
    occupied: Mask  # [user, subcarrier]: where each sends anything

    @property
    def has_bands(self) -> bool:
        """Whether the users occupy different subcarriers."""
        return bool((self.occupied != self.occupied[0]).any())

    @property
    def even(self) -> int:
        """The columns of the basis that are even about the middle of a window."""
        return int(((self.basis * self.basis[::-1]).sum(axis=0) > 0).sum())


def widest_window(span: int, spread: float) -> float:
    """In subcarriers, for delays over this share of a symbol."""
    return span * min(1, _MAX_PATHS / (DEFAULT_SPAN * spread))


def _windows(subcarriers: int, span: float) -> tuple[Index, int]:
    """Windows of equal width that start on resource blocks, so that most have equal pilots."""
    count = int(np.ceil(subcarriers / span))
    width = min(subcarriers, 12 * int(np.ceil(subcarriers / count / 12)))
    count = -(-subcarriers // width)
    starts = (np.linspace(0, subcarriers - width, count) / 12).round().astype(int) * 12
    starts[-1] = subcarriers - width
    return np.minimum(starts, subcarriers - width), width


def slepian_basis(width: int, spread: float) -> tuple[Real, Complex]:
    """Slepian sequences for delays within +-spread / 2, and a grid of paths in their terms.

    The even sequences come first.
    """
    centred = np.arange(width) - (width - 1) / 2

    def paths(count: int) -> Complex:
        delays = np.linspace(-spread / 2, spread / 2, count)
        return np.exp(-2j * np.pi * np.outer(delays, centred))

    dense = paths(int(8 * width * spread) + 16)
    even, odd = (np.linalg.svd(part, full_matrices=False) for part in (dense.real, dense.imag))
    energies = np.concatenate([even[1], odd[1]]) ** 2
    rising = energies.argsort()
    kept = rising[energies[rising].cumsum() > _LOST_ENERGY * energies.sum()]
    basis = np.vstack([even[2], odd[2]])[np.sort(kept)].T
    return basis, paths(int(2 * width * spread) + 3) @ basis


def _parts(plan: PilotPlan, users: Index) -> tuple[list[tuple[int, Mask]], Complex]:
    """Users who send one sequence under different covers share the work of correlating it."""
    gram = plan.gram[:, users[:, None], users]
    power = gram[:, 0, 0].real
    covers = gram[:, 0] / np.where(power > 0, power, 1)[:, None]
    explained = power[:, None, None] * covers.conj()[:, :, None] * covers[:, None]
    if np.allclose(gram, explained, atol=1e-5 * power.max()):
        masks: list[Mask] = []
        left = power > 0
        while left.any() and len(masks) < len(users):
            masks.append(left & (np.abs(covers - covers[left.argmax()]).max(axis=1) < 1e-5))
            left = left & ~masks[-1]
        if len(masks) == len(users) and not left.any():
            mixing = covers[[mask.argmax() for mask in masks]].conj().T
            return [(users[0], mask) for mask in masks], mixing
    return [(user, plan.gram[:, user, user].real > 0) for user in users], np.eye(len(users))


def _group(
    plan: PilotPlan, occupied: Mask, users: Index, starts: Index, basis: Real, atoms: Complex
) -> Group:
    width, rank = basis.shape
    distinct: list[Complex] = []
    kinds = []
    for start in starts:
        gram = plan.gram[start : start + width][:, users[:, None], users]
        same = [np.allclose(gram, other, atol=1e-4 * np.abs(gram).max()) for other in distinct]
        kinds.append(same.index(True) if any(same) else len(distinct))
        if not any(same):
            distinct.append(gram)
    # [kind, user, user, rank, rank]
    grams = (basis.T * np.array(distinct).transpose(0, 2, 3, 1)[:, :, :, None]) @ basis
    seen = atoms.conj() @ grams @ atoms.T
    shares = np.bincount(kinds) / len(kinds)
    blur = np.einsum("k,kuvde->udve", shares, np.abs(seen) ** 2)
    floor = np.einsum("k,kuudd->ud", shares, seen).real.ravel()
    inside = occupied[users][:, starts[:, None] + np.arange(width)].swapaxes(0, 1)
    usual = np.array([inside[np.equal(kinds, kind)].mean(axis=0) for kind in range(len(distinct))])
    usage = (basis.T * (usual / inside.mean(axis=(0, 2))[:, None])[:, :, None]) @ basis
    joint = grams.transpose(0, 1, 3, 2, 4).reshape(-1, len(users) * rank, len(users) * rank)
    blur = blur.reshape(len(floor), -1)
    return Group(users, *_parts(plan, users), joint, np.array(kinds), blur, floor, usage)


def used_error(group: Group, covariances: Complex, kinds: Index | slice = slice(None)) -> Real:
    """[kind, user x rank, user x rank] to [kind, user]: the sum over a window's subcarriers."""
    _, users, rank, _ = group.usage.shape
    blocks = covariances.reshape(-1, users, rank, users, rank)
    return np.einsum("kuiuj,kuij->ku", blocks, group.usage[kinds]).real


def _resolves(group: Group, atoms: Complex, width: int) -> bool:
    """Whether nearly noise-free pilots pin down any channel in the delay range, within 5%."""
    users = len(group.users)
    prior = np.kron(np.eye(users), atoms.T @ atoms.conj() / len(atoms))
    noise = 1e-4 * np.abs(group.grams).max()
    error = noise * np.linalg.solve(prior @ group.grams + noise * np.eye(len(prior)), prior[None])
    by_user = used_error(group, error)
    return bool(by_user.max() < 0.05 * width)


def _despreading(
    plan: PilotPlan, groups: list[Group], starts: Index, width: int, ramp: Complex
) -> tuple[SparseMap, Index, Index]:
    parts, offsets = [], []
    for symbols, start, group in product(plan.clusters, starts, groups):
        for sender, mask in group.parts:
            inside = start + np.flatnonzero(mask[start : start + width])[:, None]
            weights = (plan.pilots[sender, symbols, inside] * ramp[inside]).conj()
            parts.append((symbols * len(ramp) + inside, weights))
            offsets.append(inside[:, 0] - start)
    return SparseMap.of(parts), np.concatenate(offsets), np.cumsum([0, *map(len, offsets)])


@lru_cache(maxsize=8)
def smoothing_plan(frame: Frame, span: int = DEFAULT_SPAN) -> SmoothingPlan:
    """`span` is the most subcarriers in a window; sparse pilots raise it."""
    plan = pilot_plan(frame)
    occupied = (frame.is_data | (frame.pilots != 0)).any(axis=1)
    # The pilot subcarriers of the user with the sparsest, if it occupied the whole band.
    fewest = min(len(plan.subcarriers_of([u])) / own.mean() for u, own in enumerate(occupied))
    # Pilots too sparse for the whole delay range still serve the start of it.
    for share in 0.8 ** np.arange(13):
        early, late = share * delay_range(frame)
        wanted = widest_window(span, late - early)
        starts, width = _windows(frame.subcarriers, max(wanted, 24 * frame.subcarriers / fewest))
        if width * (late - early) > 1.5 * fewest * width / frame.subcarriers + 1:
            continue
        basis, atoms = slepian_basis(width, late - early)
        groups = [_group(plan, occupied, users, starts, basis, atoms) for users in plan.groups]
        if all(_resolves(group, atoms, width) for group in groups):
            ramp = np.exp(-1j * np.pi * (early + late) * np.arange(frame.subcarriers))
            bounds = np.array([0, *(starts[:-1] + width + starts[1:]) // 2, frame.subcarriers])
            despreading = _despreading(plan, groups, starts, width, ramp)
            return SmoothingPlan(
                plan, starts, bounds, basis, ramp, atoms, groups, *despreading, occupied
            )
    raise InputError(
        f"{frame.name}: the pilots are too sparse or too alike to find each user's channel over "
        "the whole band; add pilots, or choose a receiver that is made for few pilots."
    )
