"""The size of sparse factors, found without forming them."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree

from .._types import Array, Sparse


class Fill:
    """The entries of L for diagonal pivots in a given order, diagonal included. U has as many."""

    def __init__(self, pattern: Sparse, permutation: Array) -> None:
        self._pattern, self._permutation = pattern, permutation
        self.n = len(permutation)

    @cached_property
    def _lower(self) -> Sparse:
        """The strict lower triangle of the permuted and symmetrized pattern, in CSR form."""
        entries, position = sp.coo_array(self._pattern), np.empty(self.n, np.int32)
        position[self._permutation] = np.arange(self.n)
        off = entries.row != entries.col
        rows, columns = position[entries.row[off]], position[entries.col[off]]
        edges = np.maximum(rows, columns), np.minimum(rows, columns)
        return sp.csr_array((np.ones(len(rows), bool), edges), shape=entries.shape)

    @property
    def envelope(self) -> int:
        """A cheap upper bound: every row filled from its first entry on."""
        lower = self._lower
        rows = np.flatnonzero(np.diff(lower.indptr))
        return int(np.sum(rows - lower.indices[lower.indptr[rows]])) + self.n

    @cached_property
    def entries(self) -> int:
        """The exact count (Gilbert, Ng and Peyton, 1994).

        Row i of L is the union of the paths in the elimination tree from the entries of row i up
        to i. In preorder, each path is new until it meets the one before.
        """
        lower = self._lower
        position, depth = _preorder(_elimination_tree(lower))
        paths = sp.csr_array((lower.data, position[lower.indices], lower.indptr), shape=lower.shape)
        paths = paths.sorted_indices()
        rows = np.flatnonzero(np.diff(paths.indptr))
        before = np.roll(paths.indices, 1)
        before[paths.indptr[rows]] = position[rows]
        junctions = _range_minima(depth, before + 1, paths.indices) - 1
        return int(np.sum(depth[paths.indices] - junctions, dtype=np.int64)) + self.n


def _elimination_tree(lower: Sparse) -> list[int]:
    """Return each node's parent, or n for a root.

    Only the edges of a spanning tree join components, and compiled code finds those faster.
    """
    n = lower.shape[0]
    weights = np.repeat(np.arange(n, dtype=float), np.diff(lower.indptr))
    graph = sp.csr_array((weights, lower.indices, lower.indptr), shape=lower.shape)
    edges = sp.coo_array(minimum_spanning_tree(graph))
    parent, ancestor = [n] * n, list(range(n))
    for row, node in zip(edges.row.tolist(), edges.col.tolist(), strict=True):
        while (above := ancestor[node]) != node:
            ancestor[node], node = row, above
        parent[node] = ancestor[node] = row
    return parent


def _preorder(parent: list[int]) -> tuple[Array, Array]:
    """Return the place of each node in preorder, and the depth at each place."""
    n = len(parent)
    size, offset = [1] * (n + 1), [0] * n
    for node, above in enumerate(parent):
        offset[node] = size[above]
        size[above] += size[node]
    position, depth = [-1] * (n + 1), [0] * (n + 1)
    for node in reversed(range(n)):
        above = parent[node]
        position[node], depth[node] = position[above] + offset[node], depth[above] + 1
    places, depths = np.array(position[:n], np.int32), np.empty(n, np.int32)
    depths[places] = depth[:n]
    return places, depths


def _range_minima(values: Array, first: Array, last: Array) -> Array:
    """Return the minimum of values[first : last + 1] for many ranges, by doubling windows."""
    levels = np.frexp(last - first + 1)[1] - 1
    minima = np.empty_like(first)
    for level in range(levels.max(initial=-1) + 1):
        width, chosen = 2**level, np.flatnonzero(levels == level)
        minima[chosen] = np.minimum(values[first[chosen]], values[last[chosen] - width + 1])
        values = np.minimum(values[:-width], values[width:])
    return minima
