"""Which pilots of a frame are orthogonal, and which must be solved together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Index, Mask
from ...chain.allocation import Band
from ...frame import Frame
from ...frame.pilots import linked_groups, pilot_layout


class Node(NamedTuple):
    """One layer's pilots in one cluster of symbols, over which its channel counts as constant."""

    layer: int
    term: int  # its place among the layer's clusters that count, or -1
    time: float  # in symbols
    pilots: Complex  # [symbol, subcarrier] of the whole frame, as sent
    under_data: Mask  # [subcarrier]: where another layer's data lies on them


def nodes_of(frame: Frame, assignments: Sequence[Band]) -> list[Node]:
    """A cluster under others' data does not count, if its layer has one that is clear."""
    has_data, nodes = np.zeros((frame.symbols, frame.subcarriers), bool), []
    for own in assignments:
        has_data[own.area] |= own.frame.is_data.any(axis=0)
    for own in assignments:
        plain = own.frame.pilots if frame.scheduled else pilot_layout(frame).training
        for layer, sent, clusters in zip(
            own.layers, plain * own.frame.pilot_scrambling[own.slot], own.clusters, strict=True
        ):
            found = []
            for symbols in clusters:
                pilots = np.zeros(has_data.shape, complex)
                pilots[own.area][symbols] = sent[symbols]
                hit = (has_data & (pilots != 0)).any(axis=0)
                found.append(Node(layer, -1, own.symbols.start + np.mean(symbols), pilots, hit))
            kept = [node.time for node in found if not node.under_data.any()]
            kept = kept or [node.time for node in found]
            nodes += [n._replace(term=kept.index(n.time)) if n.time in kept else n for n in found]
    return sorted(nodes, key=lambda node: node.layer)


def linked_sets(nodes: Sequence[Node], subcarriers: Index) -> list[tuple[list[Node], Complex]]:
    """The nodes with pilots there, in sets that are orthogonal to each other.

    Each set has its products [node, node, subcarrier]: the sums over time of conj(one) * other.
    """
    nodes = [node for node in nodes if node.pilots[:, subcarriers].any()]
    sent = np.array([node.pilots[:, subcarriers] for node in nodes])
    products = np.einsum("utk,vtk->uvk", sent.conj(), sent)
    return [
        ([nodes[i] for i in own], products[np.ix_(own, own)])
        for own in linked_groups(products.transpose(2, 0, 1))
    ]
