"""Synthetic villages as the files of an unsorted archive. Each numbers its points 1, 2, 3 ...

The truth is laid out in a Prussian Soldner plane. PROJ takes it to UTM, so the official lists and
the expected results owe nothing to the code under test.
"""

import csv
import io
import re
from dataclasses import dataclass
from functools import cached_property

import pyproj

from tests import village
from tests.village.files import origin, table
from tests.village.sketches import connected_traverse

RUTE_M = 3.76624
ORIGINS = {  # latitude, and longitude east of Ferro, as in the Prussian list of 1879
    "prussia-32": ((51, 57, 55.7151), (25, 17, 24.0598)),
    "prussia-35": ((51, 19, 6.4736), (27, 10, 7.3106)),
    "prussia-38": ((50, 56, 33.2607), (24, 37, 32.3136)),
}
DHDN_TO_ETRS89 = "598.1,73.7,418.2,0.202,0.045,-2.455,6.7"  # EPSG:1776


@dataclass
class Village:
    name: str
    system: str
    seed: int
    degrees: bool = False
    book_unit_m: float = 1
    list_unit_m: float = 1
    sketches: tuple = (connected_traverse, village.line_with_end_measure)
    first_number: int = 1

    @cached_property
    def parts(self):
        return village.village(self.seed, village.PRECISE, self.sketches)

    @cached_property
    def numbers(self):
        names = [
            village.full_name(k, name)
            for k, part in enumerate(self.parts)
            for name in dict.fromkeys([*part.places, *part.heights])
        ]
        return {name: str(number) for number, name in enumerate(names, self.first_number)}

    def places(self, only_listed=False):
        return {
            self.numbers[village.full_name(k, name)]: place + origin(k)
            for k, part in enumerate(self.parts)
            for name, place in part.places.items()
            if name in part.listed or not only_listed
        }

    def in_utm(self, only_listed=False):
        lat, lon = (d + m / 60 + s / 3600 for d, m, s in ORIGINS[self.system])
        plane = f"+proj=cass +lat_0={lat} +lon_0={lon - 17 - 40 / 60} +ellps=bessel"
        utm = "+proj=utm +zone=32 +ellps=GRS80 +towgs84=0,0,0"
        way = pyproj.Transformer.from_crs(f"{plane} +towgs84={DHDN_TO_ETRS89}", utm, always_xy=True)
        places = self.places(only_listed)
        return {name: complex(*way.transform(p.real, p.imag)) for name, p in places.items()}

    def old_list(self, heading="Nr,Ordinate,Abszisse"):
        return listed({n: p / self.list_unit_m for n, p in self.places(True).items()}, heading)

    def official_list(self):
        return listed(self.in_utm(only_listed=True))

    def books(self):
        parts = [village.in_another_unit(part, self.book_unit_m) for part in self.parts]
        found = {}
        for name, text in village.books(parts).items():
            numbered = re.sub(r"V\d+_\w+", lambda match: self.numbers[match[0]], text)
            rows = list(csv.DictReader(io.StringIO(numbered)))
            for row in rows:
                if self.degrees and row.get("direction"):
                    row["direction"] = f"{float(row['direction']) * 0.9:.5f}"
            found[name] = table(rows)
        return found


def listed(places, heading="point,easting,northing"):
    rows = (f"{name},{place.real:.4f},{place.imag:.4f}\n" for name, place in places.items())
    return heading + "\n" + "".join(rows)
