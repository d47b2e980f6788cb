"""The setting `datum_step`: between which datums it leads, and the way on from its ends."""

from collections.abc import Callable
from pathlib import Path

import pyproj
from pyproj.crs import CoordinateOperation

from pipelines.errors import FestpunktError, RefusedFileError, setting
from pipelines.reference import datums
from pipelines.reference.areas import AreaBox
from pipelines.reference.datums import DHDN, ETRS89, WGS84, DatumStep, is_modern, is_same, name_of
from pipelines.reference.grids import GridDatum, read_grid
from pipelines.reference.register import DatumChain, default_chains, joined
from pipelines.reference.system import ellipsoid_of
from schemas.job import ConversionSettings, HelmertSet, names_file
from schemas.message import Message

_BESSEL_IN_GERMANY = {DHDN, "EPSG:4746", "EPSG:4745"}
"""DHDN, PD/83 and RD/83 agree to a metre or two, and the states use each other's grids."""


class NoDatumStepError(FestpunktError):
    """The EPSG register knows no step between two datums."""


def datum_chains(
    source: str, target: str, settings: ConversionSettings, locate: Callable[[str], Path]
) -> list[DatumChain]:
    """Return the ways from one datum to another, of which each point's place chooses one."""
    if settings.datum_step is not None and is_same(source, target):
        raise FestpunktError(Message("datum_step_needless", datum=name_of(source)))
    # With identical points a step may be used beyond its area, since the fit absorbs its error.
    bounded = settings.control is None
    if settings.datum_step is None:
        return _known(source, target, bounded=bounded)
    ends = _old_and_new(source, target)
    step = _users_step(settings, *ends, locate)
    if is_same(step.start, source):
        return joined([DatumChain((step,))], _known(step.end, target, bounded=bounded))
    return joined(_known(source, step.end, bounded=bounded), [DatumChain((step.reversed(),))])


def _known(source: str, target: str, *, bounded: bool) -> list[DatumChain]:
    if chains := default_chains(source, target, bounded=bounded):
        return chains
    raise NoDatumStepError(
        Message(
            "datum_step_unknown",
            source=name_of(source),
            target=name_of(target),
            setting=setting("datum_step"),
        )
    )


def _old_and_new(source: str, target: str) -> tuple[str, str]:
    """Return first the datum that a step most likely starts from. Of two old ones, the source."""

    def age(datum: str) -> int:
        return 0 if datum in (ETRS89, WGS84) else 1 if is_modern(datum) else 2

    return (target, source) if age(target) > age(source) else (source, target)


def _users_step(
    settings: ConversionSettings, old: str, new: str, locate: Callable[[str], Path]
) -> DatumStep:
    """Return a step that starts from one of the two datums."""
    chosen = settings.datum_step
    assert chosen is not None
    if isinstance(chosen, HelmertSet):
        return _helmert(chosen, old, new)
    if names_file(chosen):
        path = locate(chosen)
        file = read_grid(path, chosen)
        start = _grid_start(file.start, chosen, old, new)
        end = _grid_end(file.end, chosen, start, new if start == old else old)
        return datums.grid_step(file, path, chosen, (start, end), settings.datum_accuracy_m)
    if chosen.upper() in ("BETA2007", "EPSG:15948"):
        stated = GridDatum(DHDN, "DHDN", ellipsoid_of(DHDN).semimajor_axis)
        start = old if old in _BESSEL_IN_GERMANY else _grid_start(stated, "BeTA2007", old, new)
        return datums.beta2007(start)
    return _named_operation(chosen.upper(), old, new)


def _todays(start: str, other: str) -> str:
    """Return the datum of today through which the way leads from one datum to the other."""
    home = AreaBox.of(pyproj.CRS(start))
    for hub in (ETRS89, WGS84):
        own = AreaBox.of(pyproj.CRS(hub)).within(home)
        if any(c.extent.within(own).size for c in default_chains(hub, other, bounded=True)):
            return hub
    return other


def _helmert(given: HelmertSet, old: str, new: str) -> DatumStep:
    end = _datum_of(given.target) if given.target else None
    unstated_start = new if end and is_same(end, old) else old
    start = _datum_of(given.source) if given.source else unstated_start
    if not (is_same(start, old) or is_same(start, new)):
        names = [name_of(old), name_of(new)]
        raise FestpunktError(Message("helmert_from_elsewhere", start=name_of(start), datums=names))
    if end and is_same(start, end):
        raise FestpunktError(Message("helmert_to_itself", datum=name_of(start)))
    other = new if is_same(start, old) else old
    has_modern_end = is_modern(start) or is_modern(other)
    end = end or (other if has_modern_end else _todays(start, other))
    return datums.helmert_step(given, start, end)


def _datum_of(name: str) -> str:
    """Take the datum of any EPSG system, or one by its name in the register."""
    try:
        base = pyproj.CRS(name).geodetic_crs if name.upper().startswith("EPSG:") else None
    except pyproj.exceptions.CRSError:
        base = None
    code = base.to_2d().to_epsg() if base and base.is_geographic else None
    if found := (f"EPSG:{code}" if code else datums.datum_named(name)):
        return found
    raise FestpunktError(Message("helmert_datum_unknown", name=name))


def _fits(stated: GridDatum, datum: str) -> bool:
    return abs(stated.axis - ellipsoid_of(datum).semimajor_axis) <= 1


def _stated_datum(stated: GridDatum) -> str | None:
    """NTv2 has only eight letters for a name, so one that the register lacks says nothing."""
    named = stated.code or datums.datum_named(stated.name)
    return named if named and _fits(stated, named) else None


def _grid_start(stated: GridDatum, name: str, old: str, new: str) -> str:
    own = _stated_datum(stated)
    for datum in (old, new):
        if is_same(own, datum) if own else _fits(stated, datum):
            return datum
    if related := [datum for datum in (old, new) if {own, datum} <= _BESSEL_IN_GERMANY]:
        return related[0]
    reason = Message(
        "grid_from_elsewhere",
        start=name_of(own) if own else stated.name,
        axis=stated.axis,
        datums=[name_of(old), name_of(new)],
        setting=setting("datum_step"),
    )
    raise RefusedFileError(name, None, reason)


def _grid_end(stated: GridDatum, name: str, start: str, other: str) -> str:
    own = _stated_datum(stated)
    if own and not is_same(own, start):
        return own
    if _fits(stated, WGS84):
        return _todays(start, other)
    if _fits(stated, other):
        return other
    reason = Message("grid_end_unknown", name=stated.name, axis=stated.axis)
    raise RefusedFileError(name, None, reason)


def _named_operation(code: str, old: str, new: str) -> DatumStep:
    try:
        named = CoordinateOperation.from_epsg(code.removeprefix("EPSG:"))
    except pyproj.exceptions.CRSError:
        raise FestpunktError(Message("epsg_operation_unknown", code=code)) from None
    described = named.to_json_dict()
    ends = [described.get(key, {}) for key in ("source_crs", "target_crs")]
    if not named.grids and all(end.get("type") == "GeographicCRS" for end in ends):
        start, end = (f"EPSG:{crs['id']['code']}" for crs in ends)
        found = pyproj.Transformer.from_pipeline(code)
        step = datums.registered_step(found, start, end, bounded=False)
        for own in (step, step.reversed()):
            is_hub = own.start in (ETRS89, WGS84) and own.start != old
            if not is_hub and (is_same(own.start, old) or is_same(own.start, new)):
                return own
    offered = _offered(old, new) or Message("no_operation_offered")
    raise FestpunktError(
        Message("epsg_operation_unfit", code=code, name=named.name, offered=offered)
    )


def _offered(old: str, new: str) -> list[str]:
    """Return the single operations that need no grid, each by its code, name and region."""
    offered: dict[str, None] = {}
    for end in (new, ETRS89, WGS84):
        for found in datums.find_operations(datums.from_greenwich(old), end).transformers:
            code = found.to_json_dict().get("id", {}).get("code")
            if code and not datums.needs_grid(found):
                region = found.area_of_use.name[:40].rstrip(" .,;-") if found.area_of_use else ""
                offered[f"EPSG:{code} ({found.description}; {region})"] = None
        if offered:
            break
    return list(offered)[:12]
