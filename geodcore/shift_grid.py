"""Datum shifts from a grid, interpolated bilinearly as the NTv2 format defines.

The look-up is exact. A point outside every subgrid, or in a cell with a node that has no value,
gives NaN.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from geodcore.arrays import Floats, Pair

EDGE = 1e-9
"""The share of a cell by which rounding may put a point outside its grid."""


def bilinear(terms: Any, up: Any, right: Any) -> Any:
    """Interpolate within a cell, on anything that can be added and multiplied."""
    return terms[0] + terms[1] * right + (terms[2] + terms[3] * right) * up


@dataclass(frozen=True, eq=False)
class Subgrid:
    """`shifts[row, column]` holds the shifts of latitude and longitude, from the south-west."""

    south: float
    west: float
    latitude_step: float
    longitude_step: float
    shifts: Floats

    def __post_init__(self) -> None:
        if min(self.shifts.shape[:2]) < 2 or not min(self.latitude_step, self.longitude_step) > 0:
            raise ValueError("a grid needs positive steps and at least two rows and columns")

    @cached_property
    def cells(self) -> Floats:
        """The four terms of `bilinear` for each cell, each for latitude and longitude."""
        nodes, eastward = self.shifts, np.diff(self.shifts, axis=1)
        terms = (
            nodes[:-1, :-1],
            eastward[:-1],
            np.diff(nodes, axis=0)[:, :-1],
            np.diff(eastward, axis=0),
        )
        return np.ascontiguousarray(np.stack(terms, axis=2))

    def shift(self, latitude: Floats, longitude: Floats) -> Floats:
        """Return the two shifts of each point along the last axis."""
        last_row, last_column = self.shifts.shape[0] - 1, self.shifts.shape[1] - 1
        v = (latitude - self.south) * (1 / self.latitude_step)
        u = (longitude - self.west) * (1 / self.longitude_step)
        inside = (v >= -EDGE) & (v <= last_row + EDGE) & (u >= -EDGE) & (u <= last_column + EDGE)
        row = np.minimum(np.where(inside, v, 0).astype(np.intp), last_row - 1)
        column = np.minimum(np.where(inside, u, 0).astype(np.intp), last_column - 1)
        up, right = np.where(inside, v - row, np.nan)[..., None], (u - column)[..., None]
        return np.asarray(bilinear(np.moveaxis(self.cells[row, column], -2, 0), up, right))


@dataclass(frozen=True, eq=False)
class ShiftGrid:
    """One or more subgrids, of which the finest that holds a point counts."""

    subgrids: tuple[Subgrid, ...]

    def _shift(self, latitude: Floats, longitude: Floats) -> Floats:
        coarsest, *finer = sorted(self.subgrids, key=lambda grid: -grid.latitude_step)
        with np.errstate(invalid="ignore"):
            shift = coarsest.shift(latitude, longitude)
            for grid in finer:
                better = grid.shift(latitude, longitude)
                shift = np.where(np.isnan(better), shift, better)
        return shift

    def forward(self, latitude: Floats, longitude: Floats) -> Pair:
        shift = self._shift(latitude, longitude)
        return latitude + shift[..., 0], longitude + shift[..., 1]

    @cached_property
    def _typical_shift(self) -> Floats:
        return np.asarray(np.nanmedian(self.subgrids[0].shifts[::4, ::4], axis=(0, 1)))

    def inverse(self, latitude: Floats, longitude: Floats) -> Pair:
        # Starting from the typical shift also finds points whose image has left the grid.
        here = self._shift(latitude, longitude)
        shift = np.where(np.isnan(here), self._typical_shift, here)
        for _ in range(4):
            shift = self._shift(latitude - shift[..., 0], longitude - shift[..., 1])
        return latitude - shift[..., 0], longitude - shift[..., 1]
