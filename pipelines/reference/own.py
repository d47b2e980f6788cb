"""Systems that a catalogue entry defines, and their definitions for GIS."""

import math
from dataclasses import replace
from typing import Any

import pyproj

from geodcore import projections
from geodcore.angles import DEGREE
from geodcore.projections import Projection
from pipelines.errors import FestpunktError, closest
from pipelines.notation import parse_angle
from pipelines.reference.epsg import usable_crs
from pipelines.reference.system import System, ellipsoid_of, prime_meridian_of
from schemas.catalogue import SystemEntry
from schemas.message import Message, term

_PROJECTIONS: dict[str, type[Projection]] = {
    "gauss-krueger": projections.GaussKrueger,
    "soldner": projections.Soldner,
    "schreiber": projections.Schreiber,
    "stereographic": projections.Stereographic,
    "conic": projections.Conic,
    "dessau": projections.Dessau,
    "lagrange": projections.Lagrange,
    "mercator": projections.Mercator,
}
_DATUMS = {"DHDN": 4314, "ETRS89": 4258, "PD/83": 4746, "RD/83": 4745, "42/83": 4178, "MGI": 4312}
_MERIDIANS = {"greenwich": 0.0, "ferro": -(17 + 40 / 60) * DEGREE}
_QUARTERS = ("north", "east", "south", "west")


def own_system(name: str, entry: SystemEntry, unit: float) -> System:
    datum = _datum(name, entry.datum)
    latitude = _degrees(name, "origin_latitude", entry.origin_latitude, 90)
    meridian = _MERIDIANS.get(str(entry.prime_meridian).lower())
    if meridian is None:
        meridian = _degrees(name, "prime_meridian", entry.prime_meridian, 180)
    longitude = meridian + _degrees(name, "origin_longitude", entry.origin_longitude, 360)
    abscissa, ordinate = entry.axes.split("-")
    signs = (1 if ordinate == "east" else -1, 1 if abscissa == "north" else -1)
    # A false origin is written as the lists show it: in their unit, along their axes.
    east, north = entry.false_easting * unit * signs[0], entry.false_northing * unit * signs[1]
    kind, extra = _PROJECTIONS[entry.projection], dict[str, Any]()
    if entry.sphere_radius:
        kind, extra = projections.SoldnerSphere, {"radius": entry.sphere_radius}
    elif entry.exponent is not None:
        extra = {"exponent": entry.exponent}
    projection = kind(ellipsoid_of(datum), latitude, longitude, entry.scale, east, north, **extra)
    wide = math.inf if entry.projection == "mercator" else entry.reach_km * 1000
    high = math.inf if entry.projection == "gauss-krueger" else wide
    return System(
        id=name,
        name=entry.name or name,
        kind="projected",
        datum=datum,
        projection=projection,
        crs=usable_crs(entry.epsg) if entry.epsg else _crs(name, projection, datum, unit),
        unit=unit,
        signs=signs,
        bearing_zero=_QUARTERS.index(entry.bearing_zero or abscissa) * math.pi / 2,
        prime_meridian=meridian,
        box=(east - wide, north - high, east + wide, north + high),
        accuracy_m=entry.accuracy_m,
        definition=_definition(entry),
        source=entry.source,
        confirmed=entry.confirmed,
    )


def _definition(entry: SystemEntry) -> Message:
    """Return the keys that define the system, each with its value as the entry gives it."""
    shown = entry.model_dump(
        exclude_unset=True, exclude={"name", "source", "confirmed", "reach_km", "accuracy_m"}
    )
    parts = []
    for key, value in shown.items():
        worded = term("system_entry", value) if isinstance(value, str) else value
        parts.append(Message("system_definition_part", key=term("system_entry", key), value=worded))
    return Message("system_definition", parts=parts)


def _datum(system: str, name: str) -> str:
    if name.upper() in _DATUMS:
        return f"EPSG:{_DATUMS[name.upper()]}"
    try:
        if name.upper().startswith("EPSG:") and pyproj.CRS(name).is_geographic:
            return name.upper()
    except pyproj.exceptions.CRSError:
        pass
    raise FestpunktError(
        Message(
            "datum_unknown",
            system=system,
            name=name,
            hint=closest(name.upper(), _DATUMS),
            known=list(_DATUMS),
        )
    )


def _degrees(system: str, key: str, value: float | str, largest: float) -> float:
    try:
        angle = parse_angle(value, "deg") if isinstance(value, str) else value * DEGREE
    except ValueError:
        angle = math.inf
    if abs(angle) > largest * DEGREE:
        raise FestpunktError(
            Message(
                "origin_angle_invalid", system=system, key=key, value=repr(value), largest=largest
            )
        )
    return angle


def proj_string(projection: Projection) -> str | None:
    """Return PROJ's nearest projection, or None if it has none. docs/systems.md gives the gaps."""
    latitude, longitude = projection.origin_latitude / DEGREE, projection.origin_longitude / DEGREE
    origin, scale = f"+lat_0={latitude!r} +lon_0={longitude!r}", projection.origin_scale
    forms: dict[type[Projection], str | None] = {
        projections.GaussKrueger: f"+proj=tmerc {origin}",
        projections.Soldner: f"+proj=cass {origin}" if scale == 1 else None,
        projections.Schreiber: f"+proj=gstmerc {origin}",
        projections.Stereographic: f"+proj=sterea {origin}",
        projections.Conic: f"+proj=lcc +lat_1={latitude!r} {origin}" if latitude else None,
        projections.Dessau: (
            f"+proj=omerc +lat_0={latitude!r} +lonc={longitude!r} +alpha=90 +gamma=90"
        ),
        projections.Mercator: None if latitude else f"+proj=merc +lon_0={longitude!r}",
    }
    form, ellipsoid = forms.get(type(projection)), projection.ellipsoid
    return form and (
        f"{form} +k_0={scale!r} +x_0={projection.false_easting!r} "
        f"+y_0={projection.false_northing!r}"
        f" +a={ellipsoid.semimajor_axis!r} +f={ellipsoid.flattening!r}"
    )


def _crs(name: str, projection: Projection, datum: str, unit: float) -> pyproj.CRS | None:
    """Return the CRS of what we write: easting and northing, in the system's unit."""
    from_meridian = projection.origin_longitude - prime_meridian_of(pyproj.CRS(datum))
    text = proj_string(replace(projection, origin_longitude=from_meridian))
    if text is None:
        return None
    definition = pyproj.CRS(f"{text} +to_meter={unit!r} +type=crs").to_json_dict()
    base = pyproj.CRS(datum).to_json_dict()
    return pyproj.CRS.from_json_dict(definition | {"name": name, "base_crs": base})
