"""A route ready for use: the conversion by formula, and the tie after it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore.arrays import Bools, Floats, Ints, Pair
from geodcore.inversion import invert
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.conversion import Conversion
from pipelines.reference.system import System
from pipelines.stages.listing import SAME_POINT_M, places
from schemas.parts import Route, StoredFile, TieFit


class Placed(NamedTuple):
    """`formula` is the position before the tie. `lost` marks what could not be converted."""

    easting: Floats
    northing: Floats
    formula: Pair
    accuracy: Floats
    outside_control: Bools | None
    is_identical: Bools
    lost: Bools
    ways: Ints

    def with_own_error(self, own: Floats | float, is_listed: Bools | bool) -> Floats:
        """Add the error that the points had before. A tie has measured that of its list already."""
        total = np.hypot(self.accuracy, own)
        if self.outside_control is None:
            return total
        tied = np.maximum(self.accuracy, np.where(self.is_identical, 0.0, own))
        return np.where(is_listed, tied, total)


class FittedTie:
    """A tie rebuilt from its fit and its table of identical points."""

    def __init__(self, fit: TieFit, identical: pa.Table) -> None:
        from geodcore.tie.tie import Tie  # SciPy is slow to load

        used = identical.filter(identical["used"])
        self.fit, self.factor = fit, np.array(fit.factor)
        self.names = used["point"].combine_chunks()
        self.old, self.new = places(used, "formula_"), places(used)
        self.tie = Tie(self.old * self.factor, self.new, fit.model, fit.method, pa.cpu_count())

    def place(self, formula: Floats, names: pa.Array | None) -> tuple[Floats, Floats, Bools, Bools]:
        """Return positions and accuracies, which lie outside the hull, and which are identical.

        An identical point gets its official coordinates.
        """
        old = formula * self.factor
        placed, accuracy = self.tie.with_accuracy(old)
        same = np.zeros(len(old), dtype=bool)
        left = np.arange(len(self.names))
        while names is not None and len(left):  # once for each section that has the same name
            own = self.names.take(left)
            found = np.asarray(pc.fill_null(pc.index_in(names, own), -1))
            index = left[found]
            gaps = np.linalg.norm(formula - self.old[index], axis=1)
            fits = (found >= 0) & (gaps <= SAME_POINT_M)
            placed[fits], accuracy[fits], same[fits] = self.new[index[fits]], 0.0, True
            left = left[np.asarray(pc.index_in(own, own)) != np.arange(len(own))]
        return placed, np.maximum(accuracy, self.fit.control_accuracy), self.tie.outside(old), same

    def undo(self, placed: Floats) -> Floats:
        start = np.broadcast_to(self.old.mean(axis=0), placed.shape)
        start = invert(lambda points: self.tie.fit(points * self.factor), placed, start)
        return invert(lambda points: self.tie(points * self.factor), placed, start)


@dataclass(frozen=True)
class Placement:
    route: Route
    conversion: Conversion
    tie: FittedTie | None = None
    is_anchored: bool = False
    """The points were computed from others that `undo` gave, so the formula's error cancels."""

    @classmethod
    def of(
        cls,
        route: Route,
        identical: pa.Table,
        target: System,
        catalogue: Catalogue,
        locate: Callable[[StoredFile], Path],
    ) -> "Placement":
        """`identical` is the table of the route's tie, and `locate` finds its grid."""
        grid = locate(route.grid) if route.grid else Path()
        conversion = Conversion(
            catalogue.system(route.system), target, route.settings, lambda _: grid
        )
        fit = route.tie.fit if route.tie else None
        return cls(route, conversion, FittedTie(fit, identical) if fit else None)

    def __call__(self, easting: Floats, northing: Floats, names: pa.Array | None = None) -> Placed:
        ways = self.conversion.choose(easting, northing)
        formula = east, north = self.conversion(easting, northing, ways)
        good = np.isfinite(east) & np.isfinite(north)
        accuracy = (
            np.zeros(len(east)) if self.is_anchored else self.conversion.accuracy_m(ways).copy()
        )
        lost = ~good
        if lost.any():
            accuracy[lost] = np.nan
            lost &= ~np.isnan(easting)
        outside, identical = None, np.zeros(len(east), dtype=bool)
        if self.tie:
            rows = np.flatnonzero(good)
            east, north, outside = east.copy(), north.copy(), identical.copy()
            placed, accuracy[rows], outside[rows], identical[rows] = self.tie.place(
                np.stack([east[rows], north[rows]], axis=1), names and names.take(rows)
            )
            east[rows], north[rows] = placed.T
        return Placed(east, north, formula, accuracy, outside, identical, lost, ways)

    def undo(self, published: Floats, plane: System) -> Floats:
        """Return the places in `plane`, a zone of the source, that are published at these."""
        formula = self.tie.undo(published) if self.tie else published
        if self.conversion.is_identity:
            return formula
        # Leaving out the datum step gives a start that is some hundred metres off.
        start = plane.from_geographic(*self.conversion.target.to_geographic(*formula.T))
        exact = self.conversion.exact
        return invert(lambda p: np.stack(exact(*p.T), axis=1), formula, np.stack(start, axis=1))
