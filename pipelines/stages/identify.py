"""Finding the system of a list from its identical points."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
from pyproj.database import query_crs_info
from pyproj.enums import PJType

from geodcore.arrays import Floats
from geodcore.projections import Projection
from pipelines.errors import FestpunktError
from pipelines.reference.catalogue import Catalogue, units
from pipelines.reference.conversion import Conversion
from pipelines.reference.datums import DHDN
from pipelines.reference.epsg import epsg_system
from pipelines.reference.system import System
from pipelines.stages.pairing import match
from pipelines.stages.status import Statuses
from schemas.job import ConversionSettings
from schemas.message import Message

_MOST_POINTS = 200
_MOST_CANDIDATES = 10
_FITS_M = 15.0
_UTM_CODES = (25832, 25833)
_WIDE_STEP = ConversionSettings(datum_step="EPSG:1776")
"""DHDN to ETRS89 (2), for the lands beyond BeTA2007. A few metres tell systems apart."""


class Candidate(NamedTuple):
    """A system, and the way of reading the list in it that fits best."""

    system: str
    rms_m: float
    name: str
    axis_order: Literal["east-north", "north-east"]
    easting_sign: int
    northing_sign: int
    unit: str


class Identification(NamedTuple):
    candidates: list[Candidate]
    identical_points: int
    decided: bool
    verdict: Message


def identify(
    points: pa.Table, control: pa.Table, target: System, catalogue: Catalogue
) -> Identification:
    """Rank the systems by the rms gap between the list and the control converted into them.

    `points` hold the list's two coordinates as they stand, in `easting` and `northing`.
    """
    _, written, official, *_ = match(points, control, Statuses())
    if len(written) < 2:
        raise FestpunktError(Message("identify_too_few", count=len(written)))
    ranked = _ranked(written, official, target, catalogue)
    decided, verdict = _verdict(_rivals(ranked, catalogue))
    used = len(_thinned(written))
    return Identification(ranked[:_MOST_CANDIDATES], used, decided, verdict)


def rivals(
    written: Floats, official: Floats, target: System, catalogue: Catalogue
) -> list[Candidate]:
    """Return the systems that these identical points fit and cannot tell apart, the best first."""
    return _rivals(_ranked(written, official, target, catalogue), catalogue)


def fit_limit_m(system: System) -> float:
    return _FITS_M + 3 * system.accuracy_m


def _thinned(points: Floats) -> Floats:
    return points[:: -(-len(points) // _MOST_POINTS)]


def _ranked(
    written: Floats, official: Floats, target: System, catalogue: Catalogue
) -> list[Candidate]:
    written, official = _thinned(written), _thinned(official)
    found = [
        _best_reading(written, expected, system)
        for system in _systems(catalogue)
        if (expected := converted(official, target, system)) is not None
    ]
    return sorted(found, key=lambda candidate: round(candidate.rms_m, 3))


def _rivals(ranked: list[Candidate], catalogue: Catalogue) -> list[Candidate]:
    fitting = [c for c in ranked if c.rms_m <= fit_limit_m(catalogue.system(c.system))]
    return [c for c in fitting if c.rms_m <= 3 * fitting[0].rms_m + 1.0]


def _systems(catalogue: Catalogue) -> Iterator[System]:
    """Yield each distinct system once: EPSG lists many twice, with their axes in either order."""
    own = [catalogue.system(name) for name in catalogue.system_ids()]
    zones = [zone for system in own for zone in system.zones.values()]
    seen = set()
    for system in [*own, *zones, *map(epsg_system, (*_UTM_CODES, *_german_codes()))]:
        fingerprint = system.projection and _fingerprint(system.projection)
        key = fingerprint, system.datum if "ETRS89" not in str(system.name) else "ETRS89"
        if fingerprint and key not in seen:
            seen.add(key)
            yield system


@cache
def _german_codes() -> list[int]:
    infos = query_crs_info("EPSG", PJType.PROJECTED_CRS)
    return sorted(
        int(i.code)
        for i in infos
        if i.area_of_use and str(i.area_of_use.name).startswith("Germany")
    )


@cache
def _fingerprint(projection: Projection) -> bytes:
    """Return the image of one place in Germany, to the centimetre."""
    return np.round(projection.forward(0.9, 0.2), 2).tobytes()


def converted(points: Floats, source: System, target: System) -> Floats | None:
    """Return the points in `target`, good to some metres, or None if any cannot go there."""
    fallback = [_WIDE_STEP] if target.datum == DHDN != source.datum else []
    for settings in (ConversionSettings(), *fallback):
        try:
            result = np.stack(Conversion(source, target, settings).exact(*points.T), axis=1)
        except FestpunktError:
            continue
        if np.isfinite(result).all():
            return result
    return None


def _best_reading(written: Floats, expected: Floats, system: System) -> Candidate:
    """Try each order, sign and unit. The worst fifth of the points may be wrong."""
    best = Candidate(system.id, np.inf, str(system.name), "east-north", 1, 1, "m")
    keep = len(written) - len(written) // 5
    readings = list(product((1, -1), (1, -1), (1, -1), units()))
    axes = np.array([written[:, ::order] for order, *_ in readings])
    factors = np.array([(east, north, units()[name].metres) for _, east, north, name in readings])
    read = axes * factors[:, None, :2] * factors[:, None, 2:]
    gaps = np.sqrt(np.sort(((read - expected) ** 2).sum(axis=2))[:, :keep].mean(axis=1))
    for (order, east, north, name), rms in zip(readings, gaps.tolist(), strict=True):
        # The legal metre is so near the metre that it must fit clearly better to be taken.
        if rms < best.rms_m and not (name == "legal-metre" and rms > best.rms_m / 2 - 0.5):
            best = best._replace(
                rms_m=rms,
                axis_order="east-north" if order == 1 else "north-east",
                easting_sign=east,
                northing_sign=north,
                unit=name,
            )
    return best


def _verdict(best: list[Candidate]) -> tuple[bool, Message]:
    if not best:
        return False, Message("identify_none")
    if len(best) > 1:
        return False, Message("identify_undecided", systems=[c.system for c in best])
    return True, Message("identify_found", system=best[0].system, rms=best[0].rms_m)
