"""What follows from an instrument's sights and its own results, beyond what it recorded."""

import cmath
import math
from collections import defaultdict
from statistics import median

from pipelines.readers.reading import Reading
from pipelines.readers.records import InstrumentFrame, Shot, Sight
from schemas.message import Message

ANOTHER_POINT_M = 0.25


def horizontal_length(sight: Sight) -> float:
    """Return the horizontal distance, with no correction. It is zero if there is none."""
    return sight.distance or (sight.slope_distance or 0) * abs(math.sin(sight.zenith or 0))


def rename_after(sight: Sight, namesake: Sight) -> None:
    """Give a shot a name of its own, since an earlier one with its number lies elsewhere."""
    sight.namesake = Shot(namesake.file, namesake.line, namesake.target)
    sight.target = f"{sight.target} (line {sight.line})"


def level_by_height_difference(sight: Sight) -> None:
    """Reduce a slope distance that has no zenith angle. It runs from instrument to reflector."""
    slope, rise = sight.slope_distance, sight.height_difference
    if slope and rise is not None and sight.zenith is sight.distance is None:
        along_sight = rise - (sight.instrument_height or 0.0) + (sight.target_height or 0.0)
        if along_sight != rise and abs(along_sight) < slope:
            sight.distance = math.sqrt(slope**2 - along_sight**2)


def part_namesakes(sights: list[Sight]) -> None:
    """Rename a shot whose point number the instrument has already stored at another place.

    They are two points, and their mean would be neither of them. A shot without coordinates of its
    own, such as a second face, goes with the last shot of that number in its set-up.
    """
    places: dict[str, list[Sight]] = defaultdict(list)
    last_names: dict[tuple[str, str], str] = {}
    for sight in sights:
        key, known = (sight.setup, sight.target), places[sight.target]
        if sight.stored is None:
            sight.target = last_names.get(key, sight.target)
            continue
        near = (s for s in known if abs(sight.stored - (s.stored or 0j)) <= ANOTHER_POINT_M)
        if same := next(near, None):
            sight.target = same.target
        else:
            if known:
                rename_after(sight, known[0])
            known.append(sight)
        last_names[key] = sight.target


def implied_frame(reading: Reading, sights: list[Sight], line: int) -> InstrumentFrame | None:
    """Find an unrecorded station from the instrument's own results, if most agree on one."""
    implied = [
        s.stored - cmath.rect(horizontal_length(s), s.direction)
        for s in sights
        if s.stored is not None and s.direction is not None and (s.distance or s.slope_distance)
    ]
    if len(implied) < 3:
        return None
    centre = complex(
        round(median(p.real for p in implied), 3), round(median(p.imag for p in implied), 3)
    )
    if median(abs(p - centre) for p in implied) > 0.005:
        return None
    reading.note(
        Message("station_position_implied", line=line, easting=centre.imag, northing=centre.real)
    )
    return InstrumentFrame(centre, None, 0.0)
