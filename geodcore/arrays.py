"""The array types that the package passes around."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.inexact[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Pair: TypeAlias = tuple[Floats, Floats]
PairMap: TypeAlias = Callable[[Floats, Floats], Pair]
"""A mapping of one coordinate pair to another, point by point."""


def floats(values: ArrayLike) -> Floats:
    """Return `values` as float64, without a copy where none is needed."""
    return np.asarray(values, dtype=np.float64)
