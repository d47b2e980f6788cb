"""EPSG systems. Transverse Mercator and Soldner go to geodcore; PROJ projects the others."""

import math
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import pyproj
from pyproj.crs import CoordinateOperation
from pyproj.database import query_crs_info
from pyproj.enums import PJType

from geodcore.angles import signed
from geodcore.arrays import Floats, Pair, floats
from geodcore.projections import GaussKrueger, Projection, Soldner
from pipelines.errors import FestpunktError
from pipelines.reference.system import EVERYWHERE, System, ellipsoid_of, prime_meridian_of
from schemas.message import Message

_OWN_METHODS: dict[str, type[Projection]] = {"9807": GaussKrueger, "9806": Soldner}
_MARGIN_DEG = (4.0, 8.0)
"""How far beyond its official area, in longitude and latitude, a system is still taken as used."""
_STRIP_M = 600_000.0
"""The least reach of a Gauss-Krüger zone to either side. Finland used one for the whole country."""


@dataclass(frozen=True)
class ProjProjection(Projection):
    """A projected CRS as PROJ computes it, in the shape and the conventions of geodcore."""

    crs: pyproj.CRS = field(kw_only=True)

    @cached_property
    def _transformer(self) -> pyproj.Transformer:
        return pyproj.Transformer.from_crs(self.crs.geodetic_crs, self.crs, always_xy=True)

    @cached_property
    def _frame(self) -> tuple[float, float, Floats]:
        """The geographic unit and prime meridian, and the matrix from PROJ's axes to ours."""
        base = self.crs.geodetic_crs
        assert base is not None, "every projected CRS has a base"
        return base.axis_info[0].unit_conversion_factor, prime_meridian_of(base), gis_axes(self.crs)

    def _forward(self, latitude: Floats, longitude: Floats) -> Pair:
        unit, meridian, matrix = self._frame
        a, b = self._transformer.transform((longitude - meridian) / unit, latitude / unit)
        easting, northing = (floats(row[0] * a + row[1] * b) for row in matrix)
        return easting, northing

    def _inverse(self, easting: Floats, northing: Floats) -> Pair:
        """Some of PROJ's inverses are series, millimetres off. A round trip shows by how much."""
        latitude, longitude = self._proj_inverse(easting, northing)
        again = self._proj_inverse(*self._forward(latitude, longitude))
        return latitude + (latitude - again[0]), longitude + signed(longitude - again[1])

    def _proj_inverse(self, easting: Floats, northing: Floats) -> Pair:
        unit, meridian, matrix = self._frame
        a, b = (row[0] * easting + row[1] * northing for row in np.linalg.inv(matrix))
        longitude, latitude = self._transformer.transform(a, b, direction="INVERSE")
        return floats(latitude) * unit, floats(longitude) * unit + meridian

    def _derivatives(self, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        """Return the image of a metre north and of a metre east, as northing + i·easting."""

        def slope(north: float, east: float) -> Floats:
            total = sum(
                weight * np.dot([1j, 1], self._forward(latitude + k * north, longitude + k * east))
                for k, weight in ((-2, 1), (-1, -8), (1, 8), (2, -1))
            )
            return np.asarray(total / (12 * (north + east)))

        return (
            slope(1e-3, 0) / self.ellipsoid.meridian_radius(latitude),
            slope(0, 1e-3) / self.ellipsoid.parallel_radius(latitude),
        )

    def _scales(self, latitude: Floats, longitude: Floats) -> Pair:
        north, east = self._derivatives(latitude, longitude)
        return np.abs((np.conj(north) * east).imag / np.abs(north)), np.abs(north)

    def _convergence(self, latitude: Floats, longitude: Floats) -> Floats:
        return floats(-np.angle(self._derivatives(latitude, longitude)[0]))


def _axis_signs(crs: pyproj.CRS) -> tuple[int, int]:
    directions = [axis.direction for axis in crs.axis_info[:2]]
    polar = directions[0] == directions[1]
    return -1 if "west" in directions else 1, -1 if "south" in directions and not polar else 1


def gis_axes(crs: pyproj.CRS) -> Floats:
    """Return the matrix that takes a GIS's x and y to east and north, in metres or radians.

    GDAL and PROJ put east before north. With an axis to the west or south they keep the system's
    own order, so that x is Křovák's southing.
    """
    first, second = (axis.direction for axis in crs.axis_info[:2])
    x_is_abscissa = (first, second) in (("south", "west"), ("north", "west"), ("south", "east"))
    order = np.eye(2)[::-1] if x_is_abscissa else np.eye(2)
    return floats(crs.axis_info[0].unit_conversion_factor * np.diag(_axis_signs(crs)) @ order)


def usable_crs(code: int) -> pyproj.CRS:
    """Of a compound system, return the horizontal part."""
    name = f"EPSG:{code}"
    try:
        whole = pyproj.CRS.from_epsg(code)
    except pyproj.exceptions.CRSError:
        raise FestpunktError(Message("epsg_code_unknown", name=name)) from None
    crs = whole.sub_crs_list[0] if whole.is_compound else whole
    if not (crs.is_projected or crs.is_geographic):
        raise FestpunktError(Message("epsg_system_unfit", name=name, kind=crs.type_name))
    operation = crs.coordinate_operation
    if operation and not operation.is_instantiable:
        raise FestpunktError(
            Message("epsg_method_unknown", name=name, title=crs.name, method=operation.method_name)
        )
    return crs


def _datum(name: str, crs: pyproj.CRS) -> str:
    """Return the code of the datum's geographic system. Datum steps need its latitude first."""
    base = crs.geodetic_crs
    assert base is not None, "every projected or geographic CRS has a base"
    code = base.to_2d().to_epsg()
    if code and base.axis_info[0].direction == "east":
        usual = base.name.removesuffix(" (lon-lat)")
        listed = query_crs_info("EPSG", PJType.GEOGRAPHIC_2D_CRS, allow_deprecated=True)
        twins = (pyproj.CRS.from_epsg(entry.code) for entry in listed if entry.name == usual)
        code = next((twin.to_epsg() for twin in twins if twin.datum == base.datum), None)
    if code is None:
        raise FestpunktError(Message("epsg_datum_without_code", name=name, title=crs.name))
    return f"EPSG:{code}"


@cache
def epsg_system(code: int) -> System:
    name, crs = f"EPSG:{code}", usable_crs(code)
    datum = _datum(name, crs)
    if len(crs.axis_info) > 2:  # heights are not converted, so no label may claim a system for them
        crs = crs.to_2d()
    system = System(name, crs.name, "geographic", datum, crs=crs, source=Message("epsg_register"))
    if crs.is_geographic:
        system = replace(
            system, prime_meridian=prime_meridian_of(crs), definition=Message("definition_degrees")
        )
    else:
        operation = crs.coordinate_operation
        assert operation is not None, "every projected CRS has a projection"
        parameters = (f"{p.name} {p.value:.12g} {p.unit_name}" for p in operation.params)
        zone = (crs.utm_zone or "")[:-1]  # without its N or S
        system = replace(
            system,
            kind="projected",
            projection=_projection(crs, operation, datum),
            unit=crs.axis_info[0].unit_conversion_factor,
            signs=_axis_signs(crs),
            utm_zone=int(zone) if zone.isdigit() else None,
            definition=", ".join([operation.method_name, *parameters]),
        )
    return replace(system, box=_box(system, crs))


def _projection(crs: pyproj.CRS, operation: CoordinateOperation, datum: str) -> Projection:
    kind = _OWN_METHODS.get(operation.method_code)
    if kind is None or _axis_signs(crs) != (1, 1):
        return ProjProjection(ellipsoid_of(datum), crs=crs)
    value = {p.code: float(p.value) * p.unit_conversion_factor for p in operation.params}
    latitude = max(-math.pi / 2, min(math.pi / 2, value["8801"]))
    longitude = value["8802"] + prime_meridian_of(crs)
    return kind(
        ellipsoid_of(datum),
        latitude,
        longitude,
        value.get("8805", 1.0),
        value["8806"],
        value["8807"],
    )


def _box(system: System, crs: pyproj.CRS) -> tuple[float, float, float, float]:
    if crs.area_of_use is None or crs.area_of_use.west < -180:  # PROJ gives -1000 for no bounds
        return EVERYWHERE
    west, south, east, north = crs.area_of_use.bounds
    if east < west:  # across the date line
        west, east = -180.0, 180.0
    longitude, latitude = np.meshgrid(
        np.linspace(west - _MARGIN_DEG[0], east + _MARGIN_DEG[0], 25),
        np.linspace(max(south - _MARGIN_DEG[1], -90), min(north + _MARGIN_DEG[1], 90), 25),
    )
    image = np.stack(system.from_geographic(*np.radians([latitude.ravel(), longitude.ravel()])))
    if not np.isfinite(image).all() or (system.projection and east - west > 90):
        return EVERYWHERE
    (low_east, low_north), (high_east, high_north) = image.min(axis=1), image.max(axis=1)
    if isinstance(system.projection, GaussKrueger):
        middle = system.projection.false_easting
        low_east, high_east = min(low_east, middle - _STRIP_M), max(high_east, middle + _STRIP_M)
    return float(low_east), float(low_north), float(high_east), float(high_north)
