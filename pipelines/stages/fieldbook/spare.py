"""The observations that fixed no point, as checks on the coordinates."""

from collections import Counter
from collections.abc import Mapping

from geodcore.angles import signed
from geodcore.plane import bearing
from pipelines.stages.audit import Acceptances, Check
from pipelines.stages.fieldbook.book import Ray, Setup, Side
from pipelines.stages.fieldbook.conditions import check_conditions
from pipelines.stages.fieldbook.doubts import in_side
from pipelines.stages.fieldbook.lengths import blame_length
from pipelines.stages.fieldbook.survey import Survey
from pipelines.stages.held import Held
from pipelines.stages.suspects import sigma_of
from schemas.message import Message


def check_spare(survey: Survey, acceptances: Acceptances) -> list[Held]:
    """Points that rest on a failure already are left out, so that one slip gives one finding.

    Return the equations of the conditions that hold.
    """
    sound = survey.fixes.keys() - survey.doubted(acceptances)
    ties: dict[Side, Check] = {}
    for side in survey.book.all_sides():
        if side not in survey.spent and all(end in sound for end in side.ends):
            start, end = (survey.fixes[name].position for name in side.ends)
            misfit = abs(end - start) - side.length
            check = survey.audit.by_rule(
                "tie_distance",
                "length",
                side.name,
                misfit,
                side.sights,
                s=side.length,
                against_coordinates=True,
            )
            survey.attach(check, side.ends)
            ties[side] = check
            if check.status == "fail":
                _doubt_orientations(survey, side, check)
    _blame_ties(survey, ties)
    for setup in survey.book.all_setups():
        if setup.station in sound:
            _check_directions(survey, setup, sound)
    return check_conditions(survey, sound)


def _blame_ties(survey: Survey, ties: Mapping[Side, Check]) -> None:
    """A point is borne out if two of its tie distances fit and only one does not."""
    failed = {side: check for side, check in ties.items() if check.status == "fail"}
    if not failed:
        return
    misfits = Counter(end for side in failed for end in side.ends)
    fits = Counter(end for side in ties if side not in failed for end in side.ends)
    tied = {name for name, count in misfits.items() if count == 1 and fits[name] > 1}
    for side, check in failed.items():
        tape = survey.book.settings.tape_length
        doubts = in_side(side, check.value or 0.0, sigma_of(check), tape)
        blame_length(survey, check, doubts, side.ends, tied)


def _doubt_orientations(survey: Survey, side: Side, check: Check) -> None:
    """If the distance to a set-up's only backsight is wrong, that may be another point."""
    for ray in (ray for ends in (side.ends, side.ends[::-1]) for ray in survey.book.rays(*ends)):
        orientation = survey.orientations.get(ray.setup)
        for basis in orientation.users if orientation and orientation.rays == [ray] else ():
            if not basis.has_closure:
                basis.checks.append(check)


def _check_directions(survey: Survey, setup: Setup, sound: set[str]) -> None:
    """Check the worst sideways miss of a set-up's spare rays."""
    origin, misses = survey.origin(setup), list[tuple[float, float, Ray]]()
    for ray in setup.rays.values():
        if (
            ray in survey.spent
            or ray.target not in sound
            or (observed := survey.ray_bearing(ray)) is None
        ):
            continue
        orientation = survey.orientations.get(setup)
        if ray.bearing is None and orientation and orientation.rays == [ray]:
            continue  # the one ray that gave the orientation fits it by construction
        target = survey.fixes[ray.target].position
        reach = abs(target - origin)
        misses.append((signed(bearing(origin, target) - observed) * reach, reach, ray))
    if not misses:
        return
    miss, reach, worst = max(misses, key=lambda row: abs(row[0]) / (300 + row[1]))
    sights = [*worst.sights, *(sight for _, _, ray in misses for sight in ray.sights)]
    check = survey.audit.by_rule("orientation", "position", setup.station, miss, sights, s=reach)
    if check.status == "fail":
        targets = [ray.target for _, _, ray in misses]
        check.suggestion = Message("directions_do_not_fit", targets=targets, worst=worst.target)
        survey.attach(check, (setup.station, worst.target))
    for basis in survey.orientations[setup].users if setup in survey.orientations else ():
        basis.checks.append(check)
