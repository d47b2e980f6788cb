"""Which coordinate of a wrong identical point was miswritten: the list's, or the control's."""

import math
from collections.abc import Callable

import numpy as np

from geodcore.arrays import Floats
from geodcore.plane import position
from pipelines.stages import coordinates, suspects
from pipelines.stages.audit import Check
from pipelines.stages.coordinates import WrittenPosition

_NEIGHBOURS, _ROUNDS = 4, 3


def local_distortion(place: Floats, fitted: Floats, new: Floats) -> Floats:
    """Return the mean residual of the sound identical points around a place."""
    nearest = np.argsort(np.linalg.norm(new - place, axis=1))[:_NEIGHBOURS]
    return np.asarray((new - fitted)[nearest].mean(axis=0))


def blame_coordinates(
    check: Check,
    listed: WrittenPosition | None,
    official: WrittenPosition | None,
    forward: Callable[[Floats], Floats],
    miss: Floats,
) -> None:
    """`forward` takes rows of the list to the target, where the point must move by `miss`.

    The two grids are turned against each other, so a miss along an axis shows whose slip it is.
    """
    sigma = suspects.sigma_of(check)
    in_control = coordinates.in_position(official, -position(*miss), sigma)
    shift = _shift_in_list(listed, forward, miss) if listed else math.nan
    in_list = coordinates.in_position(listed, shift, sigma * abs(shift) / math.hypot(*miss))
    every = in_list + in_control
    on_an_axis = [doubt for doubt in every if math.isfinite(doubt.change)]
    is_clear = listed is not None and any(own.mend for own in suspects.likely(on_an_axis))
    suspects.blame(check, on_an_axis if is_clear else every, has_rivals=not is_clear)
    named = {row[:2] for row in check.suspected}
    others = (suspects.WeighedDoubt(doubt.cells, math.nan) for doubt in every)
    rivals = suspects.rows(list(others), has_rivals=True)
    check.suspected = [*check.suspected, *(row for row in rivals if row[:2] not in named)]


def _shift_in_list(
    listed: WrittenPosition, forward: Callable[[Floats], Floats], miss: Floats
) -> complex:
    """Invert the conversion by Newton's method, since a slip may be many kilometres."""
    start = np.array(listed.metres)
    place, wanted = start, forward(start[None])[0] + miss
    for _ in range(_ROUNDS):
        here, *beside = forward(place + np.array([[0, 0], [1e-3, 0], [0, 1e-3]]))
        slopes = (np.array(beside) - here).T / 1e-3
        if not (np.isfinite(slopes).all() and np.linalg.det(slopes)):
            return complex(math.nan, math.nan)
        place = place + np.linalg.solve(slopes, wanted - here)
    return position(*(place - start))
