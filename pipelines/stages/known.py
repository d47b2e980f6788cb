"""The known points of a survey, gathered from lists and earlier surveys into its own plane."""

import math
import re
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore.arrays import Bools
from geodcore.plane import Position, position
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.conversion import Conversion
from pipelines.reference.system import System
from pipelines.stages.coordinates import WrittenPosition
from pipelines.stages.items import ENTRY_COLUMNS, Entry, Item, entries_in
from pipelines.stages.listing import is_given, numbers
from pipelines.stages.naming import point_ids
from pipelines.stages.placement import Placement
from pipelines.stages.status import Statuses
from schemas.identity import PointId
from schemas.message import Message
from schemas.tables import POINTS

_LAST_DIGITS = re.compile(r"(\d)(?:[.,](\d+))?\s*$")
Origin: TypeAlias = Literal["list", "survey", "station"]
"""Where a value comes from. An instrument's own `station` counts only where nothing else does."""


class KnownPosition(NamedTuple):
    """`is_doubted` means that a failed check has reached it already.

    `sigma` is the rms error that is its own, and `conversion_sigma` the one that it shares with all
    points that came from the same other system.
    """

    position: Position
    origin: Origin = "list"
    sigma: float = 0.0
    item: Item | None = None
    is_doubted: bool = False
    is_confirmed: bool = True
    conversion_sigma: float = 0.0
    date: str | None = None
    texts: tuple[str | None, str | None] = (None, None)
    """The easting and northing as its list writes them."""

    def as_written(self) -> WrittenPosition | None:
        if self.item is None or self.origin != "list":
            return None
        metres = self.position.imag, self.position.real
        return WrittenPosition(Entry.behind(self.item), self.texts, metres)


class KnownHeight(NamedTuple):
    height: float
    origin: Origin
    item: Item
    is_confirmed: bool = True


@dataclass(frozen=True)
class KnownPoints:
    positions: dict[str, KnownPosition] = field(default_factory=dict)
    heights: dict[str, KnownHeight] = field(default_factory=dict)


class Supply(NamedTuple):
    """Entries of one file or survey, in their own system, and how they will be published.

    Control points are in the target system already, and have no placement.
    """

    points: pa.Table
    placement: Placement | None = None


@dataclass
class InPlane:
    """The entries in the plane of a survey. Those that could not be brought there keep a height."""

    plane: System | None
    points: pa.Table
    notes: list[Message] = field(default_factory=list)
    used_routes: list[str] = field(default_factory=list)
    conversion_sigmas: dict[Entry, float] = field(default_factory=dict)
    is_anchored: bool = False
    """All positions are as good as they are published, whatever the error of the own formula."""


def gather(
    brought: InPlane,
    statuses: Statuses,
    names: Mapping[PointId, str],
    resurveyed: Container[str],
    date: str | None,
) -> KnownPoints:
    """Take each point's first position and first height. The check stage compares the others.

    A position that was surveyed again replaces the first, unless it is less well checked. But a
    mark may have moved, so one from after the survey's `date` serves only if there is no other.
    """
    columns = [*ENTRY_COLUMNS, "easting", "northing", "height"]
    points = brought.points
    rows = points.select(
        [*columns, "method", "accuracy_m", "original_easting", "original_northing", "date"]
    )
    rows = rows.append_column("is_given", is_given(points)).to_pylist()
    known, rounding = KnownPoints(), _rounding_errors(rows)
    for row in sorted(rows, key=lambda row: row["method"] == "station"):
        entry = Entry.of(row)
        name = names[entry.point]
        origin: Origin = (
            "list" if row["is_given"] else "station" if row["method"] == "station" else "survey"
        )
        if row["easting"] is not None:
            shared = brought.conversion_sigmas.get(entry, 0.0)
            own = math.sqrt(max((row["accuracy_m"] or 0.0) ** 2 - shared**2, 0.0))
            found = KnownPosition(
                position(row["easting"], row["northing"]),
                origin,
                math.hypot(own, rounding.get(entry.file, 0.0) if origin == "list" else 0.0),
                entry.position,
                statuses.is_flagged(entry.position),
                origin == "list" or entry.position in statuses.confirmed,
                shared,
                row["date"],
                (row["original_easting"], row["original_northing"]),
            )
            first = known.positions.setdefault(name, found)
            is_later = entry.position in resurveyed or is_older(first.date, found.date)
            if is_older(date, first.date) != is_older(date, found.date):
                known.positions[name] = found if is_older(date, first.date) else first
            elif is_later and _standing(found) >= _standing(first):
                known.positions[name] = found
        if row["height"] is not None and name not in known.heights:
            is_confirmed = origin == "list" or entry.height in statuses.confirmed
            known.heights[name] = KnownHeight(row["height"], origin, entry.height, is_confirmed)
    return known


def is_older(date: str | None, other: str | None) -> bool:
    """A year is not older than a day within it. Without both dates, nothing is known."""
    return bool(date and other and date[: len(other)] < other[: len(date)])


def _standing(point: KnownPosition) -> tuple[bool, bool]:
    return not point.is_doubted, point.is_confirmed


def _rounding_errors(rows: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    """Return the rms position error that the last written digit of each list leaves."""
    written: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for row in (row for row in rows if row["is_given"]):
        for text in filter(None, (row["original_easting"], row["original_northing"])):
            if number := _LAST_DIGITS.search(text):
                written[row["file"]].append((number[1], number[2] or ""))
    errors = {}
    for file, numbers_written in written.items():
        decimals = max(len(fraction) for _, fraction in numbers_written)
        last_digits = {
            (whole + fraction.ljust(decimals, "0"))[-1] for whole, fraction in numbers_written
        }
        # Values that all end in zero are round by choice, and were not rounded to that digit.
        step = min(10.0**-decimals, 0.01) if last_digits == {"0"} else 10.0**-decimals
        errors[file] = step / math.sqrt(6)
    return errors


def in_plane(
    supplies: Sequence[Supply],
    system: System | None,
    own: Placement | None,
    catalogue: Catalogue,
    names: Mapping[PointId, str],
) -> InPlane:
    """Bring entries into the plane of a survey in `system`, which will be published by `own`.

    A point that is listed in that plane and network is taken from there. Any other is taken as it
    is published, after its tie, so that the survey fits the published points around it.
    """
    every = POINTS.concat(supply.points for supply in supplies)
    if system is None:
        return InPlane(None, every)
    plane = _commonest_zone(system, every)
    is_native = [_is_native(supply, plane, own, catalogue) for supply in supplies]
    for k in _of_other_networks(supplies, is_native, plane, own) if own else ():
        is_native[k] = ~_is_located(supplies[k].points)
    native = POINTS.concat(s.points.filter(m) for s, m in zip(supplies, is_native, strict=True))
    located = pc.and_(pc.is_valid(native["easting"]), pc.not_equal(native["method"], "station"))
    found = {names[point] for point in point_ids(native.filter(located))}
    result, brought, heights_only = InPlane(plane, native), [], []
    result.is_anchored = bool(own and not own.route.tie) and _are_anchored(supplies, is_native)
    for supply, mask in zip(supplies, is_native, strict=True):
        foreign = supply.points.filter(~mask)
        is_needed = pa.array([names[p] not in found for p in point_ids(foreign)], pa.bool_())
        heights_only.append(_without_positions(foreign.filter(pc.invert(is_needed))))
        if len(needed := foreign.filter(is_needed)):
            brought.append(_bring(Supply(needed, supply.placement), plane, own, catalogue, result))
    most_accurate_first = POINTS.concat(brought).sort_by("accuracy_m")
    result.points = POINTS.concat([native, most_accurate_first, *heights_only])
    return result


def _of_other_networks(
    supplies: Sequence[Supply], is_native: Sequence[Bools], plane: System, own: Placement
) -> list[int]:
    """Return the supplies whose coordinates do not fit the survey's, though they are in its plane.

    Each district's local system is its own. And a district with a tie of its own may lie metres
    apart from its neighbour in their old system. Only a survey that starts from untied points too,
    and has no tie yet to join the two, must trust that system.
    """
    located = {
        k: placement
        for k, (points, placement) in enumerate(supplies)
        if placement and (is_native[k] & _is_located(points)).any()
    }
    others = [k for k, theirs in located.items() if theirs.route.locality != own.route.locality]
    if plane.kind == "local":
        return others
    is_all_tied = own.route.tie is None and all(theirs.tie for theirs in located.values())
    return [k for k in others if located[k].tie] if own.tie or is_all_tied else []


def _are_anchored(supplies: Sequence[Supply], is_native: Sequence[Bools]) -> bool:
    answers = []
    for (points, placement), mask in zip(supplies, is_native, strict=True):
        is_located = _is_located(points)
        is_official = placement is None or bool(placement.tie or placement.conversion.is_identity)
        comes_back = is_official and not (mask & is_located).any()
        if is_located.any():
            answers.append(comes_back or bool(placement and placement.is_anchored))
    return bool(answers) and all(answers)


def _commonest_zone(system: System, points: pa.Table) -> System:
    if not system.zones:
        return system
    digits = numbers(points, "easting") // 1e6
    digits = digits[np.isin(digits, list(system.zones))].astype(int)
    return system.zones[int(np.bincount(digits).argmax()) if len(digits) else min(system.zones)]


def _system_of(points: pa.Table, catalogue: Catalogue) -> System:
    return catalogue.system(points["source_system"][0].as_py())


def _is_native(supply: Supply, plane: System, own: Placement | None, catalogue: Catalogue) -> Bools:
    """Tell which entries can be used as they stand."""
    easting = numbers(supply.points, "easting")
    # A tie moves all that the survey computes, so control points must first go back through it.
    if not len(easting) or (supply.placement is None and own and own.tie):
        return np.isnan(easting)
    source = _system_of(supply.points, catalogue)
    return np.array([math.isnan(e) or source.zone_of(e) is plane for e in easting.tolist()], bool)


def _is_located(points: pa.Table) -> Bools:
    return ~np.isnan(numbers(points, "easting"))


def _without_positions(points: pa.Table) -> pa.Table:
    return POINTS.with_columns(points, easting=None, northing=None)


def _bring(
    supply: Supply, plane: System, own: Placement | None, catalogue: Catalogue, result: InPlane
) -> pa.Table:
    points, theirs = supply
    source, count = _system_of(points, catalogue), len(points)
    east, north = numbers(points, "easting"), numbers(points, "northing")
    if own is None or (theirs and _share_their_way(theirs, own)):
        conversion = Conversion(source, plane)
        ways = conversion.choose(east, north)
        (east, north), accuracy = conversion(east, north, ways), conversion.accuracy_m(ways)
        rounded = math.ceil(accuracy.max(initial=0) * 1000) / 1000
        result.notes.append(
            Message(
                "known_converted", count=count, source=source.id, plane=plane.id, accuracy=rounded
            )
        )
    elif (theirs and _awaits_tie(theirs)) or (plane.kind == "local" and own.tie is None):
        result.notes.append(
            Message("known_withheld", count=count, source=source.id, plane=plane.id)
        )
        return _without_positions(points)
    else:
        accuracy = np.zeros(count)
        if theirs:
            east, north, _, accuracy, *_ = theirs(east, north, points["point"])
            result.used_routes.append(theirs.route.name)
            result.notes.append(
                Message("known_as_published", count=count, source=source.id, plane=plane.id)
            )
        result.used_routes.append(own.route.name)
        usable = np.isfinite(east)
        places = np.full((count, 2), np.nan)
        places[usable] = own.undo(np.stack([east[usable], north[usable]], axis=1), plane)
        east, north = places.T
    result.conversion_sigmas |= dict(zip(entries_in(points), accuracy.tolist(), strict=True))
    accuracy = np.hypot(accuracy, np.nan_to_num(numbers(points, "accuracy_m")))
    return POINTS.with_columns(points, easting=east, northing=north, accuracy_m=accuracy)


def _awaits_tie(placement: Placement) -> bool:
    """Tell whether a route will be tied in, but has too few identical points so far."""
    return placement.route.tie is not None and placement.tie is None


def _share_their_way(theirs: Placement, own: Placement) -> bool:
    """Tell whether a formula between the two systems gives the published places, and exactly."""
    if theirs.route.name == own.route.name:
        return True
    same_datum = theirs.conversion.source.datum == own.conversion.source.datum
    untied = theirs.route.tie is None and own.route.tie is None
    return (
        untied and same_datum and theirs.route.settings.datum_step == own.route.settings.datum_step
    )
