"""How sharply the checks of a classical computation test each reading."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from geodcore.angles import GON
from geodcore.plane import mirrored
from pipelines.readers.records import Measurement
from pipelines.stages.audit import Acceptances
from pipelines.stages.fieldbook.book import Ray, Setup
from pipelines.stages.fieldbook.heights import Heights
from pipelines.stages.fieldbook.readings import Readings, Scalar
from pipelines.stages.fieldbook.shared_cells import largest_slip, own_cell, shared_cell
from pipelines.stages.fieldbook.survey import ComputedTraverse, Observed, Survey
from pipelines.stages.items import Entry
from pipelines.stages.limits import USUAL_SIGHT_M
from pipelines.stages.reliability.net import (
    HEIGHT_BOUND_M,
    POSITION_BOUND_M,
    Guess,
    Lookalike,
    Net,
    Tested,
    books_of,
)

_STORED_SIGMA_BOUNDS = 100


class Failures(NamedTuple):
    """The points that an open failure has reached, and the sights under any failed check."""

    points: set[str]
    open: set[object]
    accepted: set[object]

    @classmethod
    def of(cls, survey: Survey, acceptances: Acceptances) -> "Failures":
        found = cls(survey.doubted(acceptances), set(), set())
        for check in (check for check in survey.audit.checks if check.status == "fail"):
            (found.open if acceptances.leave_open(check) else found.accepted).update(check.places)
        return found

    def touch(self, scalar: Scalar) -> bool:
        reading = scalar.reading
        ends = reading.station.partition("\0")[0], *reading.points[1:]
        rows = (*scalar.sights, scalar.source)
        return not self.points.isdisjoint(ends) or not self.open.isdisjoint(rows)


def as_net(
    readings: Readings,
    heights: Heights,
    entries: Mapping[str, Entry],
    failures: Failures,
    plane: str,
) -> Net:
    """What a failure touches confirms nothing, and is left out unless a sound point needs it."""
    survey = readings.survey
    sound = {name: fix for name, fix in survey.fixes.items() if name not in failures.points}
    net = Net(plane, dict(readings.places), books=books_of(s.file for s in survey.book.reductions))
    net.tape_length = survey.book.settings.tape_length
    # A doubted station of a sound point's traverse stays unknown. Held fixed, it would check it.
    steps = {fix.basis.step for fix in sound.values() if fix.row}
    unknown = {
        name: fix for name, fix in survey.fixes.items() if fix.row and fix.basis.step in steps
    }
    net.positions = {name: entries[name].position for name in unknown}
    net.parents = {name: list(fix.basis.depends_on) for name, fix in unknown.items()}
    net.guesses = [
        Guess(name, row.file, row.line, is_turn)
        for seeds, is_turn in ((survey.guesses, True), (survey.forced, False))
        for name, row in survey.built_beside(seeds).items()
    ]
    net.unchecked_positions = [
        n
        for n, fix in sound.items()
        if fix.known and fix.is_computed and not fix.known.is_confirmed
    ]
    needed = _needed(survey, net)
    in_traverses: dict[Observed | Setup, _Closures] = {}
    for computed in (t for t in survey.traverses if t.kind != "open"):
        in_traverses |= dict.fromkeys(_sources(computed, survey), _Closures.of(computed, survey))
    fixing = _fixing(survey)
    for scalar in readings.scalars:
        if scalar.source in needed or not failures.touch(scalar):
            closures = in_traverses.get(scalar.source)
            misfit, allowance = (
                (closures.share(scalar), closures.allowance)
                if closures
                else _by_itself(scalar, survey, scalar.source in fixing)
            )
            net.lookalikes += _lookalikes(scalar, survey, len(net.tested))
            is_accepted = not failures.accepted.isdisjoint((*scalar.sights, scalar.source))
            reading = scalar.reading._replace(sigma=misfit / 3)
            first, kind = next(iter(scalar.sights), None), reading.kind
            net.tested.append(
                Tested(
                    reading,
                    max(allowance, POSITION_BOUND_M),
                    largest_slip(first, kind) if first else math.inf,
                    is_accepted,
                    shared_cell(first, kind) if first else None,
                    own_cell(first, kind) if first else None,
                )
            )
    _add_heights(net, heights, entries, failures)
    _add_stored_stations(net, survey, heights, sound)
    return net


def _fixing(survey: Survey) -> set[Observed]:
    steps = {fix.basis.step for fix in survey.fixes.values() if fix.row}
    return {observation for step in steps for observation in step.observations}


def _needed(survey: Survey, net: Net) -> set[Observed | Setup | None]:
    """Return the sources of the readings that the net's points were computed from."""
    fixes = [survey.fixes[name] for name in net.positions]
    used = {source for step in {fix.basis.step for fix in fixes} for source in step.observations}
    needed: set[Observed | Setup | None] = {*used, *(fix.row for fix in fixes)}
    bases = {fix.basis for fix in fixes}
    for setup, orientation in survey.orientations.items():
        if not bases.isdisjoint(orientation.users):
            needed.update([setup, *orientation.rays])
    return needed


def _sources(traverse: ComputedTraverse, survey: Survey) -> Iterator[Observed | Setup]:
    """Yield what the closures test. Those of a ring do not test its orientation."""
    yield from traverse.sides
    yield from (ray for rays in traverse.rays for ray in rays)
    if traverse.observed and traverse.kind != "ring":
        for ray in traverse.rays[0] + traverse.rays[-1]:
            if orientation := survey.orientations.get(ray.setup):
                yield from orientation.rays


class _Closures(NamedTuple):
    """The bounds of a traverse: `linear` in metres, and each direction's share in radians."""

    length: float
    linear: float
    direction: float | None
    """None in a compass traverse, whose bearings share the linear bound as its sides do."""
    allowance: float

    @classmethod
    def of(cls, traverse: ComputedTraverse, survey: Survey) -> "_Closures":
        angular, *others = (c.bound if c.value is not None else None for c in traverse.checks)
        linear = min(filter(None, others), default=POSITION_BOUND_M)
        length, angles = traverse.length, len(traverse.stations)
        if traverse.observed is None:
            # Without a rule's limit, the bound for a compass is too wide to trust a point on.
            has_limit = any(check.limit is not None for check in traverse.checks)
            trusted = linear if has_limit else survey.audit.bound("linear_closure", length)
            return cls(length, linear, None, 2 * trusted)
        if angular:
            return cls(length, linear, angular * GON / math.sqrt(2 * angles), 2 * linear)
        # This misfit in each direction would swing the end by the whole bound.
        return cls(length, linear, linear / length / math.sqrt(2 * angles / 3), 2 * linear)

    def share(self, scalar: Scalar) -> float:
        metres = self.linear * math.sqrt(scalar.reach / self.length)
        if not isinstance(scalar.source, Ray):
            return metres
        return self.direction or metres / scalar.reach


def _by_itself(scalar: Scalar, survey: Survey, fixes_a_point: bool) -> tuple[float, float]:
    """Return the bound of the check that a single reading meets, and thrice that in metres."""
    reading = scalar.reading
    if reading.condition == "same":
        bound = survey.audit.bound("position", USUAL_SIGHT_M)
        return bound, 3 * bound
    is_length_check = reading.condition or (reading.kind == "distance" and not fixes_a_point)
    bound = survey.audit.bound("length" if is_length_check else "position", scalar.reach)
    return bound / scalar.reach if reading.kind in ("direction", "bearing") else bound, 3 * bound


def _lookalikes(scalar: Scalar, survey: Survey, number: int) -> Iterator[Lookalike]:
    """An offset may have the wrong sign, a polar shot the wrong face, an arc the wrong side."""
    reading, fixes = scalar.reading, survey.fixes
    fix = fixes.get(reading.target)
    if fix is None or fix.row not in (*scalar.sights, scalar.source):
        return
    if reading.kind == "offset" and reading.third:
        image = mirrored(
            fix.position, fixes[reading.station].position, fixes[reading.third].position
        )
    elif fix.method == "arc section" and reading.kind == "distance":
        first, second, *_ = (fixes[name].position for name in fix.basis.depends_on)
        image = mirrored(fix.position, first, second)
    elif fix.method == "polar" and isinstance(scalar.source, Ray):
        image = 2 * survey.origin(scalar.source.setup) - fix.position
    else:
        return
    yield Lookalike(reading.target, image.imag, image.real, number)


def _add_stored_stations(
    net: Net, survey: Survey, heights: Heights, sound: Collection[str]
) -> None:
    """An instrument's own station is a result too, and `ok` if the readings alone would fix it.

    The instrument may have computed it from these very readings, so it gets almost no weight.
    """
    stored = []
    for name, fix in survey.fixes.items():
        if name in sound and fix.known and fix.known.item and fix.is_station:
            net.positions[name] = fix.known.item
            stored.append((name, "easting", fix.position.imag, POSITION_BOUND_M))
            stored.append((name, "northing", fix.position.real, POSITION_BOUND_M))
    for name, level in heights.levels.items():
        if level.known and level.known.origin == "station":
            net.heights[name] = level.known.item
            stored.append((name, "height", level.height, HEIGHT_BOUND_M))
    for name, kind, value, bound in stored:
        reading = Measurement(kind, name, name, value, _STORED_SIGMA_BOUNDS * bound, "", 0)
        net.tested.append(Tested(reading, bound))


def _add_heights(
    net: Net, heights: Heights, entries: Mapping[str, Entry], failures: Failures
) -> None:
    for name, level in heights.levels.items():
        net.places[name] = (*net.places.get(name, (math.nan,) * 3)[:2], level.height)
        if level.sight:
            net.heights[name] = entries[name].height
        elif level.known and level.is_computed and not level.known.is_confirmed:
            net.unchecked_heights.append(name)
    for link in heights.computed_links:
        first = link.sights[0]
        is_failed = not failures.open.isdisjoint(link.sights)
        if first.station in heights.levels and first.target in heights.levels:
            rise = link.rise_from(first.station)
            # A failed line must neither confirm nor spoil the others, so it gets almost no weight.
            sigma = link.misfit / 3 * (1e4 if is_failed else 1)
            reading = Measurement(
                "height_difference",
                first.station,
                first.target,
                rise,
                sigma,
                first.file,
                first.line,
            )
            repeated = min((c.bound or math.inf for c in link.checks), default=math.inf)
            cells = {shared_cell(sight, reading.kind) for sight in link.sights}
            cell = cells.pop() if len(cells) == 1 else None
            if cell:
                repeated = math.inf  # a second face repeats the zenith angle, and neither height
            is_accepted = not failures.accepted.isdisjoint(link.sights)
            allowance = max(HEIGHT_BOUND_M, 2 * link.bound)
            net.tested.append(Tested(reading, allowance, repeated, is_accepted, cell))
