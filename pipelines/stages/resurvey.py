"""Which known points a survey determines anew (Nachmessung), and which it builds on.

It is tried without them. What it can then fix and check by itself, it gives a second time.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Sequence
from contextlib import suppress

from pipelines.errors import FestpunktError
from pipelines.readers.records import Sight
from pipelines.stages.fieldbook.book import has_angle
from pipelines.stages.fieldbook.tables import Surveyed
from pipelines.stages.items import Entry
from pipelines.stages.known import KnownPoints, is_older


def measured_again(
    compute: Callable[[KnownPoints], Surveyed],
    known: KnownPoints,
    sights: Sequence[Sight],
    date: str | None,
    *,
    is_adjusted: bool,
    is_robust: bool,
) -> set[str]:
    """Return the names of the known positions that the survey is to do without."""
    aimed = {s.target for s in sights if (s.distance or s.slope_distance) and has_angle(s)}
    aimed.update(s.station for s in sights if has_angle(s))
    positions = known.positions
    of_other_date = {name for name, point in positions.items() if is_older(point.date, date)}
    computed = {name for name, point in positions.items() if point.origin == "survey"}
    # An old book is compared with a newer one that the job has put first, but builds on any list.
    of_other_date |= {name for name in computed if is_older(date, positions[name].date)}
    # A rough sketch could fix its own base points, and worse than the traverse that gave them.
    taped = {s.target for s in sights if s.line_end} - {
        end for s in sights if s.line_end for end in (s.station, s.line_end)
    }
    computed &= aimed | (taped & of_other_date) if is_adjusted else computed
    marks = of_other_date & (aimed if is_robust else aimed | taped)
    attempts = [
        computed | marks,
        computed,
        computed | (marks - _connecting_stations(sights, aimed)),
        computed | (marks & _inner_stations(sights)),
        # A new station needs no old marks if a traverse reaches it, and else three.
        *(_side_shots(sights, known, marks, needed) for needed in (0, 3)),
    ]
    again: set[str] = set()
    for attempt in dict.fromkeys(map(frozenset, attempts)):
        left_out = attempt | again
        if attempt <= again or len(positions) - len(left_out) < 2:
            continue
        with suppress(FestpunktError):
            trial = compute(without(known, left_out))
            again |= determined(trial, known, attempt, of_other_date)
    return again


def without(known: KnownPoints, names: Container[str]) -> KnownPoints:
    positions = {name: point for name, point in known.positions.items() if name not in names}
    return KnownPoints(positions, known.heights)


def _connecting_stations(sights: Sequence[Sight], aimed: Container[str]) -> set[str]:
    """Return the stations that sight a far mark, as the two ends of a traverse do."""
    return {
        sight.station
        for sight in filter(has_angle, sights)
        if any(name and name not in aimed for name in (sight.backsight, sight.target))
    }


def _inner_stations(sights: Sequence[Sight]) -> set[str]:
    """Return the stations that sight only other stations, as those within a traverse do."""
    stations = {sight.station for sight in sights}
    return stations - {sight.station for sight in sights if sight.target not in stations}


def _side_shots(
    sights: Sequence[Sight], known: KnownPoints, names: set[str], for_new_station: int
) -> set[str]:
    """Return the names that are only shot at, but for the first few that a set-up needs."""
    targets: dict[tuple[str, str, str], dict[str, None]] = defaultdict(dict)
    for sight in filter(has_angle, sights):
        own = targets[sight.file, sight.station, sight.setup]
        own |= dict.fromkeys(filter(None, (sight.backsight, sight.target)))
    stations = {sight.station for sight in sights}
    shots = names - stations
    for (_, station, _), own in targets.items():
        seen = [name for name in own if name in known.positions]
        has_new_shots = any(name not in stations for name in own.keys() - seen)
        for_orientation = 2 if has_new_shots else 1
        needed = for_orientation if station in known.positions else for_new_station
        shots -= set(sorted(seen, key=lambda name: name in shots)[:needed])
    return shots


def determined(
    trial: Surveyed, known: KnownPoints, wanted: Collection[str], of_other_date: set[str]
) -> set[str]:
    """Without dates, a survey must mainly repeat an earlier one. Else it is one of lower order."""
    if trial.has_own_frame or (trial.adjustment and trial.adjustment.datum_defect):
        return set()
    located = trial.points.filter(trial.points["easting"].is_valid())
    parents = dict(
        zip(located["point"].to_pylist(), located["depends_on"].to_pylist(), strict=True)
    )
    gaps = {gap.point for gap in trial.coverage.gaps if gap.item == Entry.behind(gap.item).position}
    tested = parents.keys() - gaps
    repeated = tested.intersection(wanted)
    found = repeated if 2 * len(repeated) > len(tested) else repeated & of_other_date
    sound = tested | {n for n, p in known.positions.items() if p.is_confirmed and n not in parents}
    bases = {name for own in parents.values() for name in own}
    for name in of_other_date.intersection(wanted, parents) - bases:
        if sound.issuperset(parents[name]):
            found.add(name)
    return found
