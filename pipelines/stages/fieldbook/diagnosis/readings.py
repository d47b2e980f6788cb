"""The written numbers behind a side or an angle of a traverse."""

from typing import NamedTuple

from geodcore import slips
from geodcore.angles import mean_angle, signed
from geodcore.plane import bearing
from pipelines.readers.records import Sight, Written
from pipelines.stages import written
from pipelines.stages.fieldbook import doubts
from pipelines.stages.fieldbook.book import Setup, Side
from pipelines.stages.fieldbook.diagnosis.control import Control
from pipelines.stages.fieldbook.survey import ComputedTraverse, Survey
from pipelines.stages.suspects import Doubt


class BookedNumber(NamedTuple):
    """`share` is how far the side or angle moves if this number grows by one."""

    sight: Sight
    written: Written
    share: float


def of_side(side: Side) -> list[BookedNumber]:
    """One wrong reading among several moves their mean by its share, unless all copy it."""
    return [
        BookedNumber(sight, number, share)
        for sight in side.sights
        for role in ("distance", "slope_distance")
        if (number := sight.written.get(role))
        for share in dict.fromkeys((1.0, 1 / len(side.sights)))
    ]


def sights_of_turn(traverse: ComputedTraverse, index: int, control: Control) -> list[Sight]:
    rays = traverse.rays[index] + control.orienting_rays(traverse, index)
    return list(dict.fromkeys(sight for ray in rays for sight in ray.sights))


def of_turn(traverse: ComputedTraverse, index: int, control: Control) -> list[BookedNumber]:
    """Return the readings of the angle at a station, or of a side's compass bearing."""
    stations, found = traverse.stations, []
    for sight in sights_of_turn(traverse, index, control):
        back = sight.target == stations[index - 1] if index else sight.target != stations[1]
        share = -1.0 if back and traverse.observed else 1.0
        roles = (role for role in ("direction", "angle", "bearing") if role in sight.written)
        found += [BookedNumber(sight, sight.written[role], share) for role in roles]
    return found


def turn_doubts(
    traverse: ComputedTraverse, index: int, control: Control, change: float, sigma: float
) -> list[Doubt]:
    """Return the readings that may be wrong if an angle or a bearing must grow by `change`."""
    stations, found = traverse.stations, list[Doubt]()
    # If the traverse must turn to the right at its far end, the bearing given there is too large.
    of_bearing = -change if index and traverse.observed else change
    for ray in traverse.rays[index]:
        if ray.bearing is not None and (
            traverse.observed is None or len(traverse.rays[index]) == 1
        ):
            found += doubts.in_ray(ray, "bearing", of_bearing, sigma)
            continue
        is_back = index and ray.target == stations[index - 1]
        found += doubts.in_ray(ray, "direction", -change if is_back else change, sigma)
        if len(traverse.rays[index]) == 1:
            found += _in_orientation(control.survey, ray.setup, of_bearing, sigma)
    return list({tuple(map(str, doubt.cells)): doubt for doubt in found}.values())


def _in_orientation(survey: Survey, setup: Setup, change: float, sigma: float) -> list[Doubt]:
    """Of several known targets, only one that disagrees with the others can have been misread."""
    orientation = survey.orientations.get(setup)
    rays, found = orientation.rays if orientation else [], list[Doubt]()
    if orientation and len(rays) == 1:
        given = (
            survey.book.bearing(setup.station, rays[0].target) if orientation.is_stated else None
        )
        for ray in given[1] if given else ():
            found += doubts.in_ray(ray, "bearing", change, sigma)
        return found + doubts.in_ray(rays[0], "direction", -change, sigma)
    origin = survey.origin(setup) if rays else 0j
    zeros = [bearing(origin, survey.fixes[r.target].position) - r.grid_direction for r in rays]
    for k, ray in enumerate(rays):
        gap = float(signed(zeros[k] - mean_angle(zeros[:k] + zeros[k + 1 :])))
        if -gap / change > 0.5:
            found += doubts.in_ray(ray, "direction", gap, sigma)
    return found


def in_degrees(readings: list[BookedNumber]) -> bool:
    return any(reading.written.unit != "gon" for reading in readings)


def pen_slips(readings: list[BookedNumber]) -> slips.PenSlips:
    return written.pen_slips((reading.written, reading.share) for reading in readings)
