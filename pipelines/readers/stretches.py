"""Which district and section each line of a file belongs to."""

from bisect import bisect_right
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore.arrays import Ints
from schemas.identity import Locality


class Stretch(NamedTuple):
    """The lines from `line` on, up to the next stretch."""

    line: int
    locality: Locality


_FIRST_LINE = attrgetter("line")


class Stretches:
    """They are added in the order of their lines. The first is that of the settings, at line 0."""

    def __init__(self, stretches: Iterable[Stretch]) -> None:
        self.all = list(stretches)
        self.used: dict[Locality, None] = {}
        """The localities that rows were found in, if columns or headings have named any."""

    def follow(self, lines: Ints, districts: pa.Array, sections: pa.Array) -> None:
        """Take in the locality of some further rows."""
        codes = [np.asarray(pc.dictionary_encode(own).indices) for own in (districts, sections)]
        for row in np.flatnonzero(np.diff(codes, prepend=-1).any(axis=0)).tolist():
            locality = Locality(districts[row].as_py(), sections[row].as_py())
            self.used[locality] = None
            if locality != self.all[-1].locality:
                self.all.append(Stretch(int(lines[row]), locality))

    def forget_lone_district(self) -> None:
        """Let the district of the settings stand, unless the file tells several apart."""
        if len({place.district for place in self.used}) == 1:
            stated = self.all[0].locality.district
            self.all = [Stretch(line, own._replace(district=stated)) for line, own in self.all]
            self.used = {place._replace(district=stated): None for place in self.used}

    @property
    def localities(self) -> tuple[Locality, ...]:
        return tuple(self.used) or (self.all[0].locality,)

    def at(self, line: int) -> Locality:
        return self.all[self._index(line)].locality

    def _index(self, line: int) -> int:
        return bisect_right(self.all, line, key=_FIRST_LINE) - 1

    def columns(self, lines: pa.Array | pa.ChunkedArray) -> dict[str, str | pa.Array]:
        """Return `district` and `section` for these lines, as one value if all agree."""
        if len(self.all) == 1 or not len(lines):
            return dict(self.all[0].locality._asdict())
        numbers = np.asarray(lines)
        own = self.all[self._index(numbers.min()) : self._index(numbers.max()) + 1]
        which = np.searchsorted([stretch.line for stretch in own], numbers, side="right") - 1
        return {
            name: pa.array([stretch.locality[k] for stretch in own], pa.string()).take(which)
            for k, name in enumerate(Locality._fields)
        }
