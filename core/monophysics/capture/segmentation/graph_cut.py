"""The best labelling of a pixel grid into inside and outside."""

import cv2
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

Window = tuple[slice, slice]

STEPS = ((0, 1), (1, 0), (1, 1), (1, -1))
"""A pixel's neighbours, as rows down and columns right."""

_PLAIN = 0.3
_CAPACITY_UNIT = 64


def pairs(shape: tuple[int, ...], step: tuple[int, int]) -> tuple[Window, Window]:
    """The pixels that have a neighbour one step away, and those neighbours."""
    down, right = step
    here = np.s_[: shape[0] - down, max(-right, 0) : shape[1] - max(right, 0)]
    return here, np.s_[down:, max(right, 0) : shape[1] - max(-right, 0)]


def minimum_cut(evidence: np.ndarray, weights: list[np.ndarray]) -> np.ndarray:
    """(h, w) bool: the labelling that gains the most evidence, less its outline's cost.

    Args:
        evidence: (h, w) gain for each pixel inside, of the order of 1.
        weights: For each of `STEPS`, the cost of parting the pairs that `pairs` gives.
    """
    kernel = np.ones((3, 3), np.uint8)
    # Deep inside either kind of evidence the answer is plain, and the graph can do without it.
    inside = cv2.erode((evidence > 2 * _PLAIN).view(np.uint8), kernel, iterations=2).view(bool)
    hopeful = cv2.dilate((evidence > -_PLAIN).view(np.uint8), kernel).view(bool)
    free = hopeful & ~inside
    count = int(free.sum())
    if not count:
        return inside
    source, sink = count, count + 1
    node = np.where(inside, source, sink).astype(np.int32)
    node[free] = np.arange(count)
    pull = evidence[free].astype(np.float64)
    tails, heads, capacities = [], [], []
    for step, weight in zip(STEPS, weights, strict=True):
        here, there = pairs(evidence.shape, step)
        near = free[here] | free[there]
        ends, cost = (node[here][near], node[there][near]), weight[near]
        both = (ends[0] < count) & (ends[1] < count)
        for one, other in (ends, ends[::-1]):
            tails.append(one[both])
            heads.append(other[both])
            capacities.append(cost[both])
            fixed = other >= count
            pull[one[fixed]] += np.where(other[fixed] == source, cost[fixed], -cost[fixed])
    own = np.arange(count, dtype=np.int32)
    tails.append(np.where(pull > 0, source, own).astype(np.int32))
    heads.append(np.where(pull > 0, own, sink).astype(np.int32))
    capacity = np.rint(np.concatenate([*capacities, np.abs(pull)]) * _CAPACITY_UNIT)
    graph = csr_array(
        (capacity.astype(np.int32), (np.concatenate(tails), np.concatenate(heads))),
        shape=(count + 2, count + 2),
    )
    residual = graph - maximum_flow(graph, source, sink).flow
    residual.eliminate_zeros()
    reached = np.zeros(count + 2, bool)
    reached[breadth_first_order(residual, source, return_predecessors=False)] = True
    return reached[node]
