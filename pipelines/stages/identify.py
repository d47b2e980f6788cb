"""Finding the system of a list from its identical points."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa
from pyproj.database import query_crs_info
from pyproj.enums import PJType

from geodcore.arrays import Floats
from pipelines.errors import FestpunktError
from pipelines.reference.catalogue import Catalogue, units
from pipelines.reference.conversion import Conversion
from pipelines.reference.datums import DHDN
from pipelines.reference.epsg import epsg_system
from pipelines.reference.system import System
from pipelines.stages.identical import match
from schemas.job import Settings

_MOST_POINTS = 200
_MOST_CANDIDATES = 10
_FITS_M = 15.0
_WIDE_STEP = Settings(datum_step="EPSG:1776")
"""DHDN to ETRS89 (2), for the lands beyond BeTA2007. A few metres tell systems apart."""


def identify(
    points: pa.Table, control: pa.Table, target: System, catalogue: Catalogue
) -> dict[str, Any]:
    """Rank the systems by the rms gap between the list and the control converted into them.

    `points` hold the list's two coordinates as they stand, in `easting` and `northing`.
    """
    _, written, official, _ = match(points, control)
    if len(written) < 2:
        raise FestpunktError(
            f"too few identical points: {len(written)}, where at least two are needed; equal point "
            "names in the list and the control are identical points."
        )
    step = -(-len(written) // _MOST_POINTS)
    written, official = written[::step], official[::step]
    found = []
    for system in _systems(catalogue):
        expected = _convert(official, target, system)
        if expected is not None:
            found.append(_best_reading(written, expected, system))
    found.sort(key=lambda candidate: round(candidate["rms_m"], 3))
    return {
        "candidates": found[:_MOST_CANDIDATES],
        "identical_points": len(written),
        **_verdict(found),
    }


def _systems(catalogue: Catalogue) -> Iterator[System]:
    """Yield each distinct system once: EPSG lists many twice, with their axes in either order."""
    own = [catalogue.system(name) for name in catalogue.system_ids()]
    infos = query_crs_info("EPSG", PJType.PROJECTED_CRS)
    german = [
        int(i.code)
        for i in infos
        if i.area_of_use and str(i.area_of_use.name).startswith("Germany")
    ]
    zones = [zone for system in own for zone in system.zones.values()]
    seen = set()
    for system in [*own, *zones, *map(epsg_system, (25832, 25833, *sorted(german)))]:
        corner = system.projection and np.round(system.projection.forward(0.9, 0.2), 2).tobytes()
        key = corner, system.datum if "ETRS89" not in str(system.name) else "ETRS89"
        if corner and key not in seen:
            seen.add(key)
            yield system


def _convert(official: Floats, target: System, system: System) -> Floats | None:
    for settings in (
        (Settings(), _WIDE_STEP) if system.datum == DHDN != target.datum else (Settings(),)
    ):
        try:
            expected = np.stack(
                Conversion(target, system, settings).path.exact(*official.T), axis=1
            )
        except FestpunktError:
            continue
        if np.isfinite(expected).all():
            return expected
    return None


def _best_reading(written: Floats, expected: Floats, system: System) -> dict[str, Any]:
    """Try each order, sign and unit. The worst fifth of the points may be wrong."""
    best: dict[str, Any] = {"rms_m": np.inf}
    keep = len(written) - len(written) // 5
    for order, east, north, (name, unit) in product((1, -1), (1, -1), (1, -1), units().items()):
        read = written[:, ::order] * [east, north] * unit.metres
        rms = float(np.sqrt(np.sort(((read - expected) ** 2).sum(axis=1))[:keep].mean()))
        # Metres come first, and give way only to a unit that fits clearly better.
        if rms < best["rms_m"] and not (name == "legal-metre" and rms > best["rms_m"] / 2 - 0.5):
            best = {
                "system": system.id,
                "rms_m": rms,
                "name": str(system.name),
                "axis_order": "east-north" if order == 1 else "north-east",
                "easting_sign": east,
                "northing_sign": north,
                "unit": name,
                "allowed_m": _FITS_M + 3 * system.accuracy_m,
            }
    return best


def _verdict(found: list[dict[str, Any]]) -> dict[str, Any]:
    fitting = [c for c in found if c["rms_m"] <= c["allowed_m"]]
    for candidate in found:
        del candidate["allowed_m"]
    if not fitting:
        return {
            "decided": False,
            "verdict": "no known system explains these points; convert the list as local",
        }
    rivals = [c["system"] for c in fitting if c["rms_m"] <= 3 * fitting[0]["rms_m"] + 1.0]
    if len(rivals) > 1:
        return {
            "decided": False,
            "verdict": f"the evidence cannot decide between {', '.join(rivals)}",
        }
    return {
        "decided": True,
        "verdict": f"the list is in {rivals[0]}, to {fitting[0]['rms_m']:.2f} m rms",
    }
