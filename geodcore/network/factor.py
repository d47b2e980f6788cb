"""The sparse factorisation of the normal equations, and chosen entries of their inverse.

Both solvers give L·D·Lᵀ. QDLDL is twice as quick where L stays thin, as with sketches and
traverses, and SuperLU where it fills up, as with a mesh of directions.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import SuperLU, splu

from geodcore.arrays import Floats, Ints
from geodcore.network.takahashi import fill_with_inverse
from geodcore.threads import side_by_side

_FEWEST_AT_HUB = 500
_PATCH, _THIN = 3000, 30
"""In a patch of so many unknowns, a thin factor has fewer entries than this to a column."""
THREADS = min(os.cpu_count() or 1, 4)
_THREADS_FROM = 10_000
"""From so many unknowns on, a solve takes much longer than handing it to a thread."""


def pattern_of(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return a one for each stored entry, even for a zero."""
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)


def places_in_pattern(
    row: Ints, column: Ints, shape: tuple[int, int]
) -> tuple[sparse.csr_array, Ints]:
    """Return the pattern of some entries, which may repeat, and the place of each in its data."""
    pattern = sparse.csr_array((np.ones(len(row), dtype=bool), (row, column)), shape)
    return pattern, _places(pattern, row, column)


def _places(pattern: sparse.csr_array, row: Ints, column: Ints) -> Ints:
    numbered = sparse.csr_array(
        (np.arange(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape
    )
    return np.asarray(numbered[row, column]) if len(row) else np.empty(0, dtype=np.intp)


class Factor:
    """A factorised positive definite matrix. Only one that `is_symmetric` has an inverse here."""

    def __init__(self, matrix: sparse.sparray, *, is_symmetric: bool = True) -> None:
        columns = sparse.csc_array(matrix)
        is_thin = is_symmetric and columns.diagonal().all() and _stays_thin(columns)
        self._solver: Any = _by_qdldl(columns) if is_thin else _BySuperLU(columns)

    def solve(self, right_side: Floats) -> Floats:
        if not right_side.size:
            return right_side
        if right_side.ndim == 1 or isinstance(self._solver, _BySuperLU):
            return np.asarray(self._solver.solve(right_side))
        columns = np.array(right_side.T, dtype=float, order="C")

        def replace_by_solution(column: Floats) -> None:
            column[:] = self._solver.solve(column)  # QDLDL only reads the factor for this

        threads = THREADS if len(right_side) >= _THREADS_FROM else 1
        side_by_side(replace_by_solution, columns, threads)
        return columns.T

    def selected_inverse(self, pattern: sparse.sparray) -> sparse.csr_array:
        """Return the inverse at the entries of a symmetric `pattern`."""
        factor, pivots, order = self._solver.factors()
        if not isinstance(self._solver, _BySuperLU):  # QDLDL leaves out the diagonal of ones
            factor = _with_unit_diagonal(factor)
        factor.sort_indices()
        place, entries = np.argsort(order), sparse.coo_array(pattern)
        row, column = place[entries.row], place[entries.col]
        lower = row >= column
        wanted = sparse.csc_array(
            (np.ones(lower.sum()), (row[lower], column[lower])), pattern.shape
        )
        fill_with_inverse(factor, pivots, wanted)
        whole = sparse.csr_array(wanted + sparse.tril(wanted, -1).T)
        return whole[place][:, place]


class RepeatedFactor(Factor):
    """Factorises the normal equations of designs with one pattern, each in place of the last.

    The order of elimination is kept, which on a network of sketches is most of the work.
    """

    def __init__(self, design: sparse.csr_array) -> None:
        """Pair each entry with those up to it in its row. Their products sum to one triangle."""
        assert design.has_canonical_format
        row_start = np.repeat(design.indptr[:-1], np.diff(design.indptr))
        counts = np.arange(1, design.nnz + 1) - row_start
        bounds = np.append(0, np.cumsum(counts))
        self._partners = np.arange(bounds[-1]) - np.repeat(bounds[:-1] - row_start, counts)
        ones = pattern_of(design)
        lower = sparse.tril(ones.T @ ones + sparse.eye_array(design.shape[1]), format="csr")
        lower.sort_indices()
        places = _places(lower, np.repeat(design.indices, counts), design.indices[self._partners])
        parts = np.empty(len(places)), places.astype(np.int32), bounds.astype(np.int32)
        self._products = sparse.csc_array(parts, (lower.nnz, design.nnz))
        self._upper = lower.T
        self._solver = None

    def of(self, design: sparse.csr_array, hold: Callable[[Floats], Floats]) -> "RepeatedFactor":
        """`hold` tells from the diagonal of the normal equations what to add to it."""
        design.data.take(self._partners, out=self._products.data, mode="clip")
        upper, diagonal = self._upper, self._upper.indptr[1:] - 1
        upper.data = self._products @ design.data
        upper.data[diagonal] += hold(upper.data[diagonal])
        if self._solver is None:
            self._solver = qdldl.Solver(upper, upper=True)
        else:
            self._solver.update(upper, upper=True)
        return self


def _by_qdldl(matrix: sparse.csc_array) -> qdldl.Solver:
    return qdldl.Solver(sparse.triu(matrix, format="csc"), upper=True)


def _with_unit_diagonal(below: sparse.csc_array) -> sparse.csc_array:
    """A sum would drop the stored zeros, and with them the likeness of neighbouring columns."""
    first, count = below.indptr[:-1], np.arange(len(below.indptr))
    data, rows = np.insert(below.data, first, 1.0), np.insert(below.indices, first, count[:-1])
    return sparse.csc_array((data, rows, below.indptr + count), below.shape)


def _stays_thin(matrix: sparse.csc_array) -> bool:
    """Tell from a patch of the network's largest part whether its factor will have few entries."""
    if matrix.shape[0] <= _PATCH:
        return True
    links = pattern_of(matrix.T)
    part = connected_components(links, connection="strong")[1]
    start = int(np.argmax(part == np.bincount(part).argmax()))
    patch = np.sort(breadth_first_order(links, start, return_predecessors=False)[:_PATCH])
    return bool(_by_qdldl(matrix[:, patch][patch]).factors()[0].nnz < _THIN * len(patch))


class _BySuperLU:
    """SuperLU in its symmetric mode, with the methods of QDLDL's solver."""

    def __init__(self, columns: sparse.csc_array) -> None:
        self._order = order = _hubs_last(columns)
        if order is None:
            self._lu = _factorise(columns, "MMD_AT_PLUS_A")
        else:
            self._lu = _factorise(columns[order][:, order], "NATURAL")

    def factors(self) -> tuple[sparse.csc_array, Floats, Ints]:
        """Return L, D, and the unknown of each column."""
        order = np.argsort(self._lu.perm_c)
        return (
            self._lu.L,
            self._lu.U.diagonal(),
            order if self._order is None else self._order[order],
        )

    def solve(self, right_side: Floats) -> Floats:
        if self._order is None:
            return np.asarray(self._lu.solve(right_side))
        solution = np.empty(right_side.shape)
        solution[self._order] = self._lu.solve(right_side[self._order])
        return solution


def _factorise(matrix: sparse.csc_array, ordering: str) -> SuperLU:
    return splu(matrix, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _hubs_last(matrix: sparse.csc_array) -> Ints | None:
    """Return an order of elimination if some unknowns meet very many others, as a station's do.

    Ordering by minimum degree takes quadratic time on such hubs, so only the rest is ordered by it.
    """
    is_hub = np.diff(matrix.indptr) > max(_FEWEST_AT_HUB, 10 * np.sqrt(matrix.shape[0]))
    if not is_hub.any() or is_hub.all():
        return None
    rest = np.flatnonzero(~is_hub)
    place = _factorise(matrix[rest][:, rest], "MMD_AT_PLUS_A").perm_c
    return np.append(rest[np.argsort(place)], np.flatnonzero(is_hub))
