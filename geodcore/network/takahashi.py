"""Chosen entries of the inverse of a sparse L·D·Lᵀ.

This is Takahashi's recurrence (1973), taken over blocks of columns so that dense matrix products do
the work. It costs about as much as the factorisation, and never forms the full inverse.
"""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtrtri

from geodcore.arrays import Floats, Ints

_WIDEST_BLOCK = 256


def _blocks(factor: sparse.csc_array) -> Ints:
    """Return the first column of each run of columns that form a chain in the elimination tree."""
    size = factor.shape[0]
    has_parent = np.diff(factor.indptr) > 1
    parent = factor.indices[np.minimum(factor.indptr[:-1] + 1, factor.nnz - 1)]
    starts = np.flatnonzero(np.append(True, ~(has_parent & (parent == np.arange(1, size + 1)))))
    into_run = np.arange(size) - np.repeat(starts[:-1], np.diff(starts))
    return np.append(np.flatnonzero(into_run % _WIDEST_BLOCK == 0), size)


def _fronts(
    factor: sparse.csc_array, wanted: sparse.csc_array, starts: Ints
) -> tuple[list[Ints], list[list[int]]]:
    """Return the rows that each block touches, and each block's children; the roots come last."""
    count = len(starts) - 1
    owner = np.repeat(np.arange(count), np.diff(starts))
    fronts: list[Ints] = []
    children: list[list[int]] = [[] for _ in range(count + 1)]
    for block in range(count):
        first, stop = starts[block], starts[block + 1]
        rows = np.unique(
            np.concatenate(
                [m.indices[m.indptr[first] : m.indptr[stop]] for m in (factor, wanted)]
                + [fronts[child] for child in children[block]]
            )
        )
        fronts.append(rows[np.searchsorted(rows, first) :])
        below = fronts[block][stop - first :]
        children[owner[below[0]] if len(below) else count].append(block)
    return fronts, children


def fill_with_inverse(factor: sparse.csc_array, pivots: Floats, wanted: sparse.csc_array) -> None:
    """Fill `wanted` from the root of the tree down. Each block needs only its parent's front."""
    starts = _blocks(factor)
    fronts, children = _fronts(factor, wanted, starts)
    nothing: Ints = np.empty(0, dtype=np.intp)
    stack: list[tuple[int, Ints, Floats]] = [(b, nothing, np.empty((0, 0))) for b in children[-1]]
    while stack:
        block, parent_rows, parent_inverse = stack.pop()
        first, stop, rows = starts[block], starts[block + 1], fronts[block]
        width = stop - first
        panel = np.zeros((len(rows), width))
        span, index = _entries(factor, first, stop, rows)
        panel[index] = factor.data[span]
        triangle = dtrtri(panel[:width], lower=1, unitdiag=1)[0]
        coupling = panel[width:] @ triangle
        inherited = np.searchsorted(parent_rows, rows[width:])
        inverse = np.empty((len(rows), len(rows)))
        inverse[width:, width:] = below = parent_inverse[inherited[:, None], inherited]
        inverse[width:, :width] = side = -(below @ coupling)
        inverse[:width, width:] = side.T
        own = triangle.T @ (triangle / pivots[first:stop, None]) - coupling.T @ side
        inverse[:width, :width] = (own + own.T) / 2
        span, index = _entries(wanted, first, stop, rows)
        wanted.data[span] = inverse[index]
        stack.extend((child, rows, inverse) for child in children[block])


def _entries(
    matrix: sparse.csc_array, first: int, stop: int, rows: Ints
) -> tuple[slice, tuple[Ints, Ints]]:
    """Return where some columns lie in a matrix's data, and in a dense panel over `rows`."""
    bounds = matrix.indptr[first : stop + 1]
    span = slice(bounds[0], bounds[-1])
    columns = np.repeat(np.arange(stop - first), bounds[1:] - bounds[:-1])
    return span, (np.searchsorted(rows, matrix.indices[span]), columns)
