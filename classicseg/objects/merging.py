"""Joining the pieces of one object, and leaving touching objects apart."""

import heapq
from itertools import combinations_with_replacement

import numpy as np

from ..imageops.components import joined, roots_of
from ..imageops.morphology import pairs

# All were chosen on the first embryo of BBBC050 and on phantoms.
_MOST_COST = (
    0.09  # The ellipsoid of two halves is 8% smaller than theirs, and of two balls 22% larger.
)
_VALLEY = 0.15  # The cost of a gap that is as dark as the background
_WHOLE = 0.1  # The cost of the smaller piece being as large as a typical object


def _moments_of(labels: np.ndarray, count: int) -> np.ndarray:
    """For each label, the 4x4 sum of the outer products of its voxels' ``(k, j, i, 1)``."""
    places = np.nonzero(labels)
    owners = labels[places]
    factors = [*places, np.ones(len(owners))]
    moments = np.zeros((count + 1, 4, 4))
    for a, b in combinations_with_replacement(range(4), 2):
        products = factors[a] * factors[b]
        moments[:, a, b] = moments[:, b, a] = np.bincount(owners, products, count + 1)
    return moments


def _ellipsoid_size(moments: np.ndarray) -> float:
    """In proportion to the volume of the ellipsoid with the same second moments."""
    mean = moments[3, :3] / moments[3, 3]
    covariance = moments[:3, :3] / moments[3, 3] - np.outer(mean, mean) + np.eye(3) / 12
    return float(np.sqrt(np.linalg.det(covariance)))


def _contacts(labels: np.ndarray, contrast: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
    """For each two labels that touch: the number of faces, and the sum of the contrast at them."""
    keys, values, base = [], [], int(labels.max()) + 1
    for axis in range(3):
        near, far = pairs(axis)
        at = (labels[near] != labels[far]) & (labels[near] > 0) & (labels[far] > 0)
        one, other = labels[near][at].astype(np.int64), labels[far][at].astype(np.int64)
        keys.append(np.minimum(one, other) * base + np.maximum(one, other))
        values.append((contrast[near][at] + contrast[far][at]) / 2)
    found, which = np.unique(np.concatenate(keys), return_inverse=True)
    sums = np.column_stack([np.bincount(which), np.bincount(which, np.concatenate(values))])
    return {divmod(key, base): row for key, row in zip(found.tolist(), sums, strict=True)}


def merged(labels: np.ndarray, count: int, contrast: np.ndarray, typical: float) -> np.ndarray:
    """For each label, the lowest of those that make one object with it.

    Two pieces are joined if one ellipsoid fits them about as tightly as two do, and there is little
    of a valley between them. That does not depend on the voxels' proportions. `typical` is the
    number of voxels of a typical object.
    """
    moments = _moments_of(labels, count)
    totals = np.bincount(labels.ravel(), contrast.ravel(), count + 1)
    beside: list[dict[int, np.ndarray]] = [{} for _ in range(count + 1)]
    for (a, b), contact in _contacts(labels, contrast).items():
        beside[a][b] = beside[b][a] = contact

    def cost(a: int, b: int) -> float:
        apart = _ellipsoid_size(moments[a]) + _ellipsoid_size(moments[b])
        growth = _ellipsoid_size(moments[a] + moments[b]) / apart - 1
        whole = min(moments[a, 3, 3], moments[b, 3, 3], typical) / typical
        faces, total = beside[a][b]
        dimmer = min(totals[a] / moments[a, 3, 3], totals[b] / moments[b, 3, 3])
        valley = 1 - total / faces / max(dimmer, np.finfo(float).eps)
        return float(growth + _VALLEY * valley + _WHOLE * whole**2)

    queue = [(cost(a, b), a, b) for a in range(count + 1) for b in beside[a] if a < b]
    heapq.heapify(queue)
    parents = np.arange(count + 1)
    while queue and queue[0][0] < _MOST_COST:
        queued, a, b = heapq.heappop(queue)
        if b not in beside[a] or queued != cost(a, b):
            continue  # One of the two has grown since.
        parents[b] = a
        moments[a] += moments[b]
        totals[a] += totals[b]
        for other, contact in beside[b].items():
            del beside[other][b]
            if other != a:
                beside[a][other] = beside[other][a] = beside[a].get(other, 0) + contact
        beside[b] = {}
        for other in beside[a]:
            pair = min(a, other), max(a, other)
            heapq.heappush(queue, (cost(*pair), *pair))
    return roots_of(parents)


def touching(labels: np.ndarray, count: int, contrast: np.ndarray) -> np.ndarray:
    """For each label, the lowest of those that it is connected to."""
    one, other = np.array(list(_contacts(labels, contrast)), int).reshape(-1, 2).T
    return joined(np.arange(count + 1), one, other)
