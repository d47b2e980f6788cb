"""Giving registers, and whatever else only names points, to their district."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from geodcore.rings import ring_area
from pipelines.errors import FestpunktError
from pipelines.graph.init.draft import Draft, Exhibit, Places
from pipelines.graph.init.figures import as_array, distinct_units, gross_limit
from pipelines.graph.init.files import ALTERNATIVES, opened, sample
from pipelines.graph.init.homes import Home, candidates, settle_by_district
from pipelines.readers import Reading
from pipelines.readers.records import Tract
from pipelines.readers.typed.areas import area_units
from pipelines.reference.catalogue import units
from schemas.message import Message


class _AreaFit(NamedTuple):
    held: int
    compared: int
    district: str
    unit: str | None


def settle_registers(draft: Draft, homes: list[Home]) -> None:
    # A control file is not published, so no parcel can be drawn on it.
    homes = [home for home in homes if home.is_copy or not home.is_official]
    for file in draft.files:
        if file.is_list or (file.is_book and file.is_readable):
            continue
        readings = _readings(file)
        if readings and not file.is_readable:
            file.reading = next(iter(readings.values()))
        names = file.used_names().union(*(own.names for own in file.samples.values()))
        groups = candidates(file, names, homes)
        if not (_settle_by_areas(file, readings, groups) or _settle_old_unit(draft, file, groups)):
            _settle_by_names(draft, file, names, homes)
        if file.needs_system and not file.value("system"):
            settle_by_district(draft, file, homes, Message("init_system_unread"))
        for key in [key for key in file.doubts if key not in file.settled]:
            options = list(filter(None, readings)) if key == "area_unit" else []
            draft.leave_open(file, key, ALTERNATIVES.get(key, options), file.doubts[key])


def _readings(file: Exhibit) -> dict[str | None, Reading]:
    """Return the file as read in each unit of area that its headings allow."""
    if list(file.doubts) != ["area_unit"]:
        return {} if file.doubts else {None: file.reading}
    return _read_in(file, area_units())


def _read_in(file: Exhibit, area_unit_names: Iterable[str]) -> dict[str | None, Reading]:
    found: dict[str | None, Reading] = {}
    for unit in area_unit_names:
        try:
            sample(reading := opened(file.source, {"area_unit": unit}), set())
        except FestpunktError:
            continue
        found[unit] = reading
    return found


def _area(tract: Tract, places: Places) -> float | None:
    if not tract.boundary or any(name not in places for ring in tract.boundary for name in ring):
        return None
    outer, *holes = (
        abs(ring_area(as_array(places, [*ring, ring[0]]), np.zeros(len(ring) + 1, bool)))
        for ring in tract.boundary
    )
    return outer - sum(holes)


def _fit(reading: Reading, home: Home, unit: str | None) -> _AreaFit:
    pairs = [(tract.official_area, _area(tract, home.points.places)) for tract in reading.tracts]
    limit = gross_limit("area")
    holds = [abs(given - area) <= limit.evaluate(given) for given, area in pairs if given and area]
    return _AreaFit(sum(holds), len(holds), home.district, unit)


def _settle_by_areas(
    file: Exhibit, readings: dict[str | None, Reading], groups: list[list[Home]]
) -> bool:
    for homes in groups:
        fits = [_fit(reading, home, unit) for unit, reading in readings.items() for home in homes]
        best = max(fits, key=lambda fit: fit.held, default=None)
        if not best or 2 * best.held <= best.compared:
            continue
        equal = [fit for fit in fits if fit.held == best.held]
        evidence = Message("init_areas_agree", held=best.held, count=best.compared)
        if len({fit.district for fit in equal}) == 1:
            file.settle("district", best.district or None, evidence)
            if best.unit and len({fit.unit for fit in equal}) == 1:
                file.settle("area_unit", best.unit, evidence)
            return True
    return False


def _settle_old_unit(draft: Draft, file: Exhibit, groups: list[list[Home]]) -> bool:
    """A heading without a unit is read as square metres. Try the others if those do not agree."""
    if file.doubts or not groups or not any(t.official_area for t in file.reading.tracts):
        return False
    as_given = [tract.official_area for tract in file.reading.tracts]
    for in_hectares in _read_in(file, ["ha"]).values():
        if [tract.official_area for tract in in_hectares.tracts] == as_given:
            return False  # the heading states the unit
    alike = {f"square-{name}" for name in units().keys() - distinct_units().keys()}
    readings = _read_in(file, [unit for unit in area_units() if unit not in alike])
    for homes in groups:
        fits = [_fit(reading, home, unit) for unit, reading in readings.items() for home in homes]
        # Among so many units, one area may agree by chance.
        agreeing = [fit for fit in fits if fit.held > 1 and 2 * fit.held > fit.compared]
        if len({fit.district for fit in agreeing}) != 1:
            continue
        best = max(agreeing, key=lambda fit: fit.held)
        evidence = Message("init_areas_agree", held=best.held, count=best.compared)
        file.settle("district", best.district or None, evidence)
        options = list(dict.fromkeys(fit.unit for fit in agreeing if fit.held == best.held))
        if len(options) == 1:
            file.settle("area_unit", best.unit, evidence)
        else:
            draft.leave_open(file, "area_unit", options, Message("init_area_unit_open"))
        return True
    return False


def _settle_by_names(draft: Draft, file: Exhibit, names: set[str], homes: list[Home]) -> None:
    label = file.label
    known: dict[str, set[str]] = {}
    for home in homes:
        known.setdefault(home.district, set()).update(names & home.points.names)
    having = sorted(district for district, own in known.items() if 2 * len(own) > len(names))
    in_folder = sorted({home.district for home in homes if label and label in home.labels})
    if len(in_folder) == 1 or (label and not having):
        district = in_folder[0] if len(in_folder) == 1 else label
        file.settle("district", district or None, Message("init_district_by_folder"))
    elif len(having) == 1:
        file.settle("district", having[0] or None, Message("init_only_district_with_names"))
    elif len(known) == 1:
        file.settle("district", next(iter(known)) or None, Message("init_one_district"))
    elif known and (names or not file.is_readable):
        options = list(filter(None, having or sorted(known)))
        draft.leave_open(file, "district", options, Message("init_district_open"))
