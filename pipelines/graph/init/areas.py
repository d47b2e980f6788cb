"""What the size of a list's coordinates says of its system. It narrows, and seldom decides."""

import numpy as np

from geodcore.arrays import Floats
from pipelines.graph.init.draft import Draft, Exhibit, Places
from pipelines.graph.init.figures import as_array
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.system import System

UTM = {32: "EPSG:25832", 33: "EPSG:25833"}
_GAUSS_KRUEGER = ("gk-dhdn", "gk-pd83", "gk-rd83", "gk-4283")
_GERMAN_NORTHINGS = 5.2e6, 6.2e6


def coordinates(file: Exhibit) -> Floats:
    return np.concatenate([as_array(sample.places) for sample in file.samples.values()])


def middle(file: Exhibit) -> tuple[float, float]:
    easting, northing = np.median(coordinates(file), axis=0)
    return easting, northing


def _is_german_grid(file: Exhibit) -> bool:
    return _GERMAN_NORTHINGS[0] < middle(file)[1] < _GERMAN_NORTHINGS[1]


def looks_like_utm(file: Exhibit) -> bool:
    """So does a Gauss-Krüger list that omits its zone digit."""
    easting = middle(file)[0]
    return _is_german_grid(file) and easting // 1e6 in (0, *UTM) and easting % 1e6 > 2e5


def zone_in_eastings(file: Exhibit) -> int | None:
    prefix = int(middle(file)[0] // 1e6)
    return prefix if prefix in UTM else None


def has_leading_3(file: Exhibit) -> bool:
    """Brandenburg wrote UTM zone 33 with a 3 before the eastings, like Gauss-Krüger zone 3."""
    return _is_german_grid(file) and middle(file)[0] // 1e6 == 3


def as_read_in(system: System, places: Places) -> Places:
    """Take a UTM zone's number off the eastings, as the reader does once it knows the system."""
    if not system.utm_zone or system.box[2] >= 2e6:  # its own eastings begin with that number
        return places
    return {name: complex(place.real % 1e6, place.imag) for name, place in places.items()}


def utm(draft: Draft, zone: int) -> System:
    return draft.catalogue.system(UTM[zone])


def gauss_krueger_systems(file: Exhibit, catalogue: Catalogue) -> list[str]:
    """Return the datums that were in use where the list lies, if it looks like Gauss-Krüger.

    DHDN always counts: lists on Bessel's ellipsoid were kept all over Germany.
    """
    easting, northing = (np.array([value]) for value in middle(file))
    found = []
    for name in _GAUSS_KRUEGER if _is_german_grid(file) else ():
        zone = catalogue.system(name).zones.get(int(easting[0] // 1e6))
        if zone and (name == _GAUSS_KRUEGER[0] or is_used_at(zone, easting, northing)):
            found.append(name)
    return found


def is_used_at(system: System, easting: Floats, northing: Floats) -> bool:
    """Tell whether a place is within the bounds that the EPSG register gives, if it gives any."""
    if not (area := system.crs and system.crs.area_of_use):
        return True
    latitude, longitude = np.degrees(np.median(system.to_geographic(easting, northing), axis=1))
    return bool(area.west <= longitude <= area.east and area.south <= latitude <= area.north)
