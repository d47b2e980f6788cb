"""Which of our systems a layer is in. A definition counts by what it computes, not by its name."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyproj
from pyproj.exceptions import ProjError

from geodcore.arrays import Floats
from pipelines.errors import FestpunktError, setting
from pipelines.readers.layers.features import PointLayer
from pipelines.readers.reading import Reading
from pipelines.readers.stated import adopt_system, contradiction
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.datums import ETRS89, WGS84
from pipelines.reference.epsg import epsg_system
from pipelines.reference.system import System, ellipsoid_of, prime_meridian_of
from schemas.message import Message

_EPSG = r"EPSG(?:[:/][\d.]*[:/]|[:/])"
"""What stands before a code, with or without a version of the register."""
_EPSG_NAME = re.compile(rf"(?:.*[:/])?(?:{_EPSG}|EPSG\.xml#)(\d{{1,7}})", re.I | re.ASCII)
_COMPOUND_NAME = re.compile(
    rf"[^\s\[{{]*?{_EPSG}(\d{{4,7}})(?:\+|[,&+]\S*?{_EPSG})(\d{{4,7}})", re.I | re.ASCII
)
"""A plane and a height system: EPSG:25832+7837, or OGC's URN or address with both codes."""
_SAME_M = 0.001
_WITH_ZONE_NUMBER = ("4647", "5650")
"""UTM zones 32 and 33 with the zone before the easting. PROJ finds these only by name."""


def settle_system(reading: Reading, layer: PointLayer, in_degrees: bool) -> pyproj.CRS | None:
    """Set `reading.system`. Return the file's own definition, if that is what holds.

    `in_degrees` says that most coordinates are small enough for longitudes and latitudes.
    """
    is_set = reading.settings.system is not None
    crs = _parse(layer.crs) if layer.crs else None
    if layer.crs and crs is None and not is_set:
        raise _unknown(reading, layer.crs)
    setting_fits_degrees = is_set and reading.system and reading.system.kind != "projected"
    if layer.implies_wgs84 and in_degrees and not setting_fits_degrees:
        crs = pyproj.CRS(WGS84)
        reading.note(Message("layer_wgs84_by_default", format=reading.format))
    if crs is None or _horizontal(crs).is_engineering:
        reading.note(Message("layer_names_no_system", setting=setting("system")))
        return None
    plane = _horizontal(crs)
    if reading.system and _confirms_setting(reading, reading.system, plane):
        reading.note(Message("nas_system_stated", srs=crs.name, system=reading.system.id))
        return crs
    stated = next((system for system in _candidates(plane) if _is_in(plane, system)), None)
    if is_set and reading.system:
        raise contradiction(reading, stated.id if stated else plane.name, reading.system)
    if stated is None:
        raise _unknown(reading, plane.name)
    reading.system = None  # without the setting it was only a default
    adopt_system(reading, stated, crs.name)
    return crs


def _unknown(reading: Reading, name: str) -> FestpunktError:
    reason = Message("layer_system_unknown", name=name[:80], setting=setting("system"))
    return reading.refusal(reason, needs="system")


def _parse(text: str) -> pyproj.CRS | None:
    """PROJ's own strings are not taken, since they can name other files."""
    with suppress(ProjError, ValueError, RecursionError):
        if codes := _COMPOUND_NAME.fullmatch(text):
            return pyproj.CRS(f"EPSG:{codes[1]}+{codes[2]}")
        if code := _EPSG_NAME.fullmatch(text):
            return pyproj.CRS.from_epsg(code[1])
        if re.fullmatch(r"(?i)(.*[:/])?CRS:?84h?", text):
            return pyproj.CRS(WGS84)
        if text.startswith("{"):
            return pyproj.CRS.from_json_dict(json.loads(text))
        return pyproj.CRS.from_wkt(text)
    return None


def _horizontal(crs: pyproj.CRS) -> pyproj.CRS:
    """Leave out a height system, and a datum shift that the file suggests (TOWGS84)."""
    if crs.is_bound and crs.source_crs:
        return _horizontal(crs.source_crs)
    return _horizontal(crs.sub_crs_list[0]) if crs.is_compound else crs.to_2d()


def _confirms_setting(reading: Reading, given: System, crs: pyproj.CRS) -> bool:
    """The setting may supply a datum that the file lacks, or say that its WGS 84 is ETRS89."""
    zones = [zone for zone in given.zones.values() or [given] if _has_same_grid(crs, zone)]
    datum = _datum(crs)
    if zones and datum == given.datum:
        reading.states_system = True
        return True
    may_differ = datum is None or (datum, given.datum) == (WGS84, ETRS89)
    if zones and may_differ and reading.settings.system:
        reading.note(Message("layer_datum_by_setting", name=crs.name, system=given.id))
        return True
    return False


def _candidates(crs: pyproj.CRS) -> Iterator[System]:
    catalogue = Catalogue()
    if crs.name in catalogue.system_ids():  # as `festpunkt convert` writes it
        yield catalogue.system(crs.name)
    if crs.is_geographic:
        codes = [datum] if (datum := _datum(crs)) else []
    else:
        matches = crs.list_authority("EPSG", min_confidence=25)[:20]
        codes = [code for match in matches for code in (_usual_code(match.code), match.code)]
        codes += _WITH_ZONE_NUMBER
    for code in codes:
        with suppress(FestpunktError):
            yield catalogue.system(code)


def _usual_code(code: str) -> str:
    """EPSG:5677 is EPSG:31467 with the axes in the other order. Offices know the original."""
    if twin := re.fullmatch(r"(.*) \((E-N|N-E)\)", pyproj.CRS.from_epsg(code).name):
        with suppress(ProjError):
            return str(pyproj.CRS(twin[1]).to_epsg())
    return code


def _is_in(crs: pyproj.CRS, system: System) -> bool:
    return _datum(crs) == system.datum and _has_same_grid(crs, system)


def _datum(crs: pyproj.CRS) -> str | None:
    """Return the geographic system of the datum. An ellipsoid alone does not name one."""
    base = crs.geodetic_crs
    if base is None or base.datum is None or re.search("(?i)unknown|not.spec", base.datum.name):
        return None
    latitude_first = pyproj.CRS(WGS84).to_json_dict()["coordinate_system"]
    plain = base.to_2d().to_json_dict() | {"coordinate_system": latitude_first}
    plain.pop("id", None)
    code = base.to_2d().to_epsg() or pyproj.CRS.from_json_dict(plain).to_epsg()
    with suppress(FestpunktError):
        return epsg_system(code).datum if code else None
    return None


def _has_same_grid(crs: pyproj.CRS, system: System) -> bool:
    """Tell whether both give a place the same numbers, but for the number of a UTM zone."""
    if system.crs is None or crs.ellipsoid is None:
        return False
    if abs(crs.ellipsoid.semi_major_metre - ellipsoid_of(system.datum).semimajor_axis) > _SAME_M:
        return False
    if abs(prime_meridian_of(crs) - prime_meridian_of(system.crs)) > 1e-10:
        return False
    if system.projection is None or not crs.is_projected:
        return crs.is_geographic and system.kind == "geographic"
    if area := system.crs.area_of_use:
        middle = np.radians([area.west + area.east, area.south + area.north]) / 2
    else:
        middle = np.array([system.projection.origin_longitude, system.projection.origin_latitude])
    places = middle[:, None] + [[0, 0.01, -0.01], [0, 0.01, 0.005]]
    try:
        with np.errstate(invalid="ignore"):
            gaps = _project(crs, places) - _project(system.crs, places)
    except ProjError:
        return False
    zone = np.array([[(system.utm_zone or 0) * 1e6], [0]])
    return any(bool((np.abs(gaps - shift) < _SAME_M).all()) for shift in (0, zone))


def _project(crs: pyproj.CRS, places: Floats) -> Floats:
    base = crs.geodetic_crs
    assert base is not None, "every projected CRS has a base"
    angles = (places - [[prime_meridian_of(crs)], [0]]) / base.axis_info[0].unit_conversion_factor
    return np.array(pyproj.Transformer.from_crs(base, crs, always_xy=True).transform(*angles))
