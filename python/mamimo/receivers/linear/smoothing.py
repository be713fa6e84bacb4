"""LMMSE channel estimation that learns its statistics from the frame itself.

Each antenna sees another draw of the same delay profile and the same Doppler spectrum, so one
frame of an array holds enough draws to learn both.

In a window, a layer's channel is h[k] = ramp[k] basis[k] c. Nodes whose pilots p are not orthogonal
form a patch, and with A = p ramp basis their coefficients are c = (A^H A + R^-1 / n)^-1 A^H y,
where n clusters will be averaged. R comes from the delay profile, which the patches of the same
layers learn together. Within a region, levels are in units of its noise.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Index, Mask, Real
from ...chain.allocation import Band, bands_of
from ...chain.noise import measure_noise
from ...frame import Frame
from ...phy import kernels
from ...phy.stages import Estimate
from .bases import DEFAULT_SPAN, Bases, Windows, WindowShape, bases_for, occupied
from .motion import follow_motion
from .pilot_sets import Node, linked_sets, nodes_of

_LEAST_STRETCH = 36  # subcarriers
PROFILE_ITERATIONS = 16


def delay_profiles(blur: Real, floor: Real, periodogram: Real) -> Real:
    """The path powers that best explain a periodogram, both [user x delay] in units of the noise.

    Each step raises the likelihood of bins that scatter in proportion to their mean.
    """
    powers = periodogram / blur.sum(axis=1)
    for _ in range(PROFILE_ITERATIONS):
        expected = blur @ powers + floor
        powers *= (blur @ (periodogram / expected**2)) / (blur @ (1 / expected))
    return powers


class Solution(NamedTuple):
    """One band's."""

    band: Band
    windows: Windows
    coefficients: Complex  # [window, term, user, rank, antenna]
    estimate: Estimate  # that they make


class _Patch(NamedTuple):
    at: Index  # its window's subcarriers
    nodes: list[Node]
    grams: Complex  # [node, node, rank, rank]
    matched: Complex  # [node, rank, antenna]: A^H y
    loading: float  # what the kernel adds for the rounding of its Gram matrices


@dataclass
class _Layer:
    times: list[float]  # [term]
    occupied: Mask  # [subcarrier]
    # By the first subcarrier of a window: each cluster's coefficients [term, rank, antenna], and
    # the sum of their mean's error over the subcarriers that the layer occupies there.
    clusters: dict[int, Complex] = field(default_factory=dict)
    errors: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    covered: int = 0  # the subcarriers of those windows
    noise: float = 0.0  # that passed the filters
    freedom: float = 0.0


def _stretches(bases: Bases, first: int, end: int, edges: Sequence[int]) -> Iterator[range]:
    """It cuts at the edges of assignments where that costs no window."""

    def count(subcarriers: int) -> int:
        return math.ceil(subcarriers / bases.span)

    free = [edge for edge in edges if count(edge - first) + count(end - edge) == count(end - first)]
    best = max(free, key=lambda edge: min(edge - first, end - edge))
    if min(best - first, end - best) < _LEAST_STRETCH:
        yield range(first, end)
    else:
        yield from _stretches(bases, first, best, edges)
        yield from _stretches(bases, best, end, edges)


def _filter(
    shape: WindowShape,
    patches: Sequence[_Patch],
    layers: dict[int, _Layer],
    level: float,
    alive: int,
) -> None:
    """For the patches of some layers, whose pilots have noise of this level."""
    from scipy.linalg import block_diag

    (basis, atoms), rank = shape, shape.rank
    seen = atoms.conj() @ np.array([patch.grams for patch in patches]) @ atoms.T
    blur = (np.abs(seen) ** 2).mean(axis=0).swapaxes(1, 2).reshape(-1, seen[0, :, 0, 0].size)
    floor = np.einsum("puudd->ud", seen).real.ravel() / len(patches)
    periodogram = np.abs(atoms.conj() @ np.array([patch.matched for patch in patches])) ** 2
    periodogram = periodogram.sum(axis=3).mean(axis=0) / (alive * level)
    profiles = delay_profiles(blur, floor, periodogram.ravel()).reshape(periodogram.shape)
    inverses = []
    for node, profile in zip(patches[0].nodes, profiles, strict=True):
        prior = atoms.T * profile @ atoms.conj()
        prior += np.eye(rank) * (1e-6 * prior.trace().real / rank + 1e-9)
        inverses.append(np.linalg.inv(prior) / len(layers[node.layer].times))
    for at, nodes, grams, matched, loading in patches:
        joint = grams.swapaxes(1, 2).reshape(len(nodes) * rank, -1)
        wiener = np.linalg.inv(joint + block_diag(*inverses) + loading * np.eye(len(joint)))
        gain = wiener @ joint
        for i, node in enumerate(nodes):
            if node.term >= 0:
                own, rows = layers[node.layer], slice(i * rank, (i + 1) * rank)
                own.clusters[at[0]][node.term] = wiener[rows] @ matched.reshape(len(joint), -1)
                usage, count = basis.T * own.occupied[at] @ basis, len(own.times)
                own.errors[at[0]] += level * (wiener[rows, rows] @ usage).trace().real / count**2
                own.noise += level * (gain @ wiener)[rows, rows].trace().real / count
                own.freedom += alive * gain[rows, rows].trace().real / count


def solve(frame: Frame, grid: Complex, slot: int = 0, span: int = DEFAULT_SPAN) -> list[Solution]:
    """[band]. grid: [symbol, subcarrier, antenna]."""
    allocation, bases = kernels.allocation(frame, slot), bases_for(frame, span)
    assignments, bands = (
        bands_of(frame, own) for own in (allocation.assignments, allocation.bands)
    )
    nodes, noise = nodes_of(frame, assignments), measure_noise(frame, grid, slot)
    alive, solutions = max(1, np.count_nonzero(noise.weights)), []
    for region, power in enumerate(noise.powers):
        inside = [own for own in assignments if own.region == region]
        edges = sorted({e for own in inside for e in (own.subcarriers.start, own.subcarriers.stop)})
        stretches = {
            s: bases.over(s.start, len(s)) for s in _stretches(bases, edges[0], edges[-1], edges)
        }
        whitening, layers = np.sqrt(noise.weights / power), {}
        for own in inside:
            for layer in own.layers:
                used = np.zeros(frame.subcarriers, bool)
                used[own.subcarriers] = occupied(frame)[layer] if occupied(frame).size else True
                layers[layer] = _Layer(
                    [n.time for n in nodes if n.layer == layer and n.term >= 0], used
                )

        groups = defaultdict(list)
        for stretch, windows in stretches.items():
            basis = windows.shape.basis
            for at in stretch.start + windows.subcarriers:
                for own in (
                    o
                    for o in inside
                    if o.subcarriers.start <= at[-1] and at[0] < o.subcarriers.stop
                ):
                    for found in map(layers.__getitem__, own.layers):
                        shape = len(found.times), windows.shape.rank, grid.shape[2]
                        found.clusters[at[0]] = np.zeros(shape, complex)
                        found.covered += len(at)
                received = grid[:, at] * whitening * bases.ramp[at, None].conj()
                for members, products in linked_sets([n for n in nodes if n.layer in layers], at):
                    sent = np.array([node.pilots[:, at] for node in members])
                    matched = basis.T @ np.einsum("utk,tkm->ukm", sent.conj(), received)
                    grams = (basis.T * products[:, :, None]) @ basis
                    hit = any(node.under_data[at].any() for node in members)
                    if any(node.term >= 0 for node in members):
                        key = len(at), tuple(node.layer for node in members), hit
                        groups[key].append(
                            _Patch(at, members, grams, matched, 1e-6 * products.real.max())
                        )
        for (width, senders, hit), patches in groups.items():
            level = noise.under_data[list(senders)].max() if hit else 1.0
            _filter(bases.windows[width], patches, layers, level, alive)

        motions = _follow_time(layers, alive, frame.symbols)
        unwhitening = np.divide(1, whitening, out=np.zeros_like(whitening), where=whitening > 0)
        for band in (band for band in bands if band.region == region):
            stretch = next(s for s in stretches if band.subcarriers.start in s)
            own_windows, coefficients, weights, error = _on_band(
                bases, band, stretch.start, stretches[stretch], layers, motions
            )
            coefficients *= unwhitening
            found_estimate = Estimate(
                own_windows.expand(coefficients), weights, power * error, power, noise.weights
            )
            solutions.append(Solution(band, own_windows, coefficients, found_estimate))
    return solutions


def _follow_time(
    layers: dict[int, _Layer], alive: int, symbols: int
) -> dict[int, tuple[Complex, ...]]:
    """By layer: its part of a Motion. Layers whose clusters lie alike decide together."""
    motions: dict[int, tuple[Complex, ...]] = {}
    for times in {tuple(own.times) for own in layers.values()}:
        alike = {layer: own for layer, own in layers.items() if tuple(own.times) == times}
        stacked = [np.concatenate(list(own.clusters.values()), axis=1) for own in alike.values()]
        covered, passed, freedom = np.array(
            [[o.covered, o.noise, o.freedom] for o in alike.values()]
        ).T
        covariance = np.array([np.einsum("irm,jrm->ij", own, own.conj()) for own in stacked])
        covariance /= (covered * alive)[:, None, None]
        motion = follow_motion(covariance, passed / covered, freedom, np.array(times), symbols)
        motions |= dict(zip(alike, zip(*motion, strict=True), strict=True))
    return motions


def _on_band(
    bases: Bases,
    band: Band,
    first: int,
    given: Windows,
    layers: dict[int, _Layer],
    motions: dict[int, tuple[Complex, ...]],
) -> tuple[Windows, Complex, Complex, Real]:
    """From the windows of the stretch that starts at `first` to the band's own.

    Returns those, the coefficients, the time weights and the error.
    """
    part = slice(band.subcarriers.start - first, band.subcarriers.stop - first)
    windows = bases.over(band.subcarriers.start, part.stop - part.start)
    serving = (
        first + given.subcarriers[(given.bounds[:-1] < part.stop) & (given.bounds[1:] > part.start)]
    )
    terms = max(len(motions[layer][0]) for layer in band.layers)
    coefficients, weights, errors = [], [], []
    for layer in band.layers:
        own, (mixing, over_time, error) = layers[layer], motions[layer]
        absent = np.zeros(
            (len(own.times), given.shape.rank, next(iter(own.clusters.values())).shape[2])
        )
        found = np.array([own.clusters.get(first + start, absent) for start in given.starts])
        found = np.einsum(
            "jc,wcrm->wjrm", np.pad(mixing, [(0, terms - len(mixing)), (0, 0)]), found
        )
        if len(windows.ramp) < len(given.ramp):
            flat = given.expand(found)[:, part] * windows.ramp[:, None].conj()
            found = (windows.shape.basis.T @ flat[:, windows.subcarriers]).swapaxes(0, 1)
        coefficients.append(found)
        weights.append(np.pad(over_time[band.symbols], [(0, 0), (0, terms - len(mixing))]))
        over_frequency = sum(own.errors[at[0]] for at in serving) / own.occupied[serving].sum()
        errors.append(over_frequency + error[band.symbols])
    return windows, np.stack(coefficients, axis=2), np.array(weights), np.array(errors)


def estimate(frame: Frame, grid: Complex, slot: int = 0, span: int = DEFAULT_SPAN) -> Estimate:
    """Of a frame with one band. grid: [symbol, subcarrier, antenna]."""
    found, used = solve(frame, grid, slot, span)[0].estimate, occupied(frame)
    # A detector would spend an antenna on a user that is not there.
    return (
        found._replace(terms=found.terms * used[..., None]) if (used != used[:1]).any() else found
    )
