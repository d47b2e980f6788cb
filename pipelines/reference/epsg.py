"""EPSG systems. Transverse Mercator and Soldner go to geodcore; PROJ projects the others."""

import math
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import pyproj
from pyproj.crs import CoordinateOperation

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
        directions = [axis.direction for axis in self.crs.axis_info[:2]]
        axes = np.eye(2)[::-1] if directions == ["south", "west"] else np.eye(2)
        metres = self.crs.axis_info[0].unit_conversion_factor
        matrix = metres * np.array(axis_signs(self.crs))[:, None] * axes
        return base.axis_info[0].unit_conversion_factor, prime_meridian_of(base), matrix

    def _forward(self, latitude: Floats, longitude: Floats) -> Pair:
        unit, meridian, matrix = self._frame
        a, b = self._transformer.transform((longitude - meridian) / unit, latitude / unit)
        return floats(matrix[0, 0] * a + matrix[0, 1] * b), floats(
            matrix[1, 0] * a + matrix[1, 1] * b
        )

    def _inverse(self, easting: Floats, northing: Floats) -> Pair:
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


def axis_signs(crs: pyproj.CRS) -> tuple[int, int]:
    directions = [axis.direction for axis in crs.axis_info[:2]]
    polar = directions[0] == directions[1]
    return -1 if "west" in directions else 1, -1 if "south" in directions and not polar else 1


@cache
def epsg_system(code: int) -> System:
    name = f"EPSG:{code}"
    try:
        crs = pyproj.CRS.from_epsg(code)
    except pyproj.exceptions.CRSError:
        raise FestpunktError(Message("epsg_code_unknown", name=name)) from None
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    if not (crs.is_projected or crs.is_geographic) or crs.geodetic_crs is None:
        raise FestpunktError(Message("epsg_system_unfit", name=name, kind=crs.type_name))
    datum = f"EPSG:{crs.geodetic_crs.to_2d().to_epsg()}"
    system = System(name, crs.name, "geographic", datum, crs=crs, source=Message("epsg_register"))
    if crs.is_geographic:
        system = replace(
            system, prime_meridian=prime_meridian_of(crs), definition=Message("definition_degrees")
        )
    else:
        operation = crs.coordinate_operation
        assert operation is not None, "every projected CRS has a projection"
        parameters = (f"{p.name} {p.value:.12g} {p.unit_name}" for p in operation.params)
        system = replace(
            system,
            kind="projected",
            projection=_projection(crs, operation, datum),
            unit=crs.axis_info[0].unit_conversion_factor,
            signs=axis_signs(crs),
            utm_zone=int(crs.utm_zone[:-1])
            if crs.utm_zone and crs.utm_zone[:-1].isdigit()
            else None,
            definition=", ".join([operation.method_name, *parameters]),
        )
    return replace(system, box=_box(system, crs))


def _projection(crs: pyproj.CRS, operation: CoordinateOperation, datum: str) -> Projection:
    kind = _OWN_METHODS.get(operation.method_code)
    if kind is None or axis_signs(crs) != (1, 1):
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
    if crs.area_of_use is None:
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
