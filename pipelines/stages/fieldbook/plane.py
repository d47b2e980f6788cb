"""The reductions that need coordinates: down to the ellipsoid, and into the projection."""

from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np

from geodcore.plane import Position
from geodcore.projections import Projection
from geodcore.reductions import LineReduction, reduce_lines
from geodcore.sights import height_scale
from pipelines.reference.system import System
from pipelines.stages.fieldbook.book import Book
from schemas.message import Message


def is_to_be_reduced(book: Book, system: System | None) -> bool:
    return bool(system and system.projection) or book.settings.mean_height is not None


def reduce_to_plane(
    book: Book,
    positions: Mapping[str, Position],
    heights: Mapping[str, float],
    system: System | None,
) -> None:
    """Set the reductions of all sides and rays, from approximate positions and heights."""
    settings = book.settings
    sides = book.all_sides() + [line.side for line in book.lines]
    sides += [side for condition, side in book.conditions.items() if condition.value]
    typical = fmean(heights.values()) if heights else None
    if settings.mean_height is not None:
        heights, typical = {}, settings.mean_height
    if typical is not None:
        for side in sides:
            height = fmean([heights[end] for end in side.ends if end in heights] or [typical])
            side.height_scale = height_scale(height + settings.geoid_height)
    elif sides:
        book.notes.append(Message("ground_on_ellipsoid"))
    if system is None or system.projection is None:
        return
    sides = [side for side in sides if all(end in positions for end in side.ends)]
    scales = _reduce(system.projection, [side.ends for side in sides], positions).scale
    for side, scale in zip(sides, np.nan_to_num(scales, nan=1.0).tolist(), strict=True):
        side.grid_scale = scale
    rays = [
        ray
        for setup in book.all_setups()
        for ray in setup.rays.values()
        if setup.station in positions and ray.target in positions
    ]
    reduction = _reduce(system.projection, [(r.setup.station, r.target) for r in rays], positions)
    angles = np.nan_to_num([reduction.arc_to_chord, reduction.convergence]).T.tolist()
    for ray, (arc_to_chord, convergence) in zip(rays, angles, strict=True):
        ray.arc_to_chord, ray.convergence = arc_to_chord, convergence


def _reduce(
    projection: Projection, pairs: Sequence[tuple[str, str]], positions: Mapping[str, Position]
) -> LineReduction:
    start, end = (np.array([positions[pair[k]] for pair in pairs], dtype=complex) for k in range(2))
    end = np.where(np.abs(end - start) < 0.1, start + 1, end)  # too short to have a bearing
    return reduce_lines(projection, start.imag, start.real, end.imag, end.real)
