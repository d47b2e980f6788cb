"""The written numbers behind a side or an angle of a traverse."""

import re
from functools import lru_cache
from typing import NamedTuple

from geodcore import slips
from pipelines.notation import parse_angle
from pipelines.readers.records import Sight, Written
from pipelines.stages.fieldbook.book import Side
from pipelines.stages.fieldbook.diagnosis.control import Control
from pipelines.stages.fieldbook.survey import ComputedTraverse


class BookedNumber(NamedTuple):
    """`share` is how far the side or angle moves if this number grows by one."""

    sight: Sight
    written: Written
    share: float


def of_side(side: Side) -> list[BookedNumber]:
    """One wrong reading among several moves their mean by its share, unless all copy it."""
    return [
        BookedNumber(sight, written, share)
        for sight in side.sights
        for role in ("distance", "slope_distance")
        if (written := sight.written.get(role))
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


def in_degrees(readings: list[BookedNumber]) -> bool:
    return any(reading.written.unit != "gon" for reading in readings)


def value(written: Written) -> float | None:
    try:
        if isinstance(written.unit, str):
            return parse_angle(written.text, written.unit)
        return float(written.text.replace(",", ".")) * written.unit
    except ValueError:
        return None


def pen_slips(readings: list[BookedNumber]) -> slips.PenSlips:
    numbers = []
    for _, (text, unit), share in readings:
        places = _places(re.sub(r"\d", "0", text), unit)
        numbers.append((text, [share * place for place in places]))
    return slips.pen_slips(numbers)


@lru_cache(maxsize=256)
def _places(zeros: str, unit: str | float) -> list[float]:
    """Return what each digit counts in a number of this form, such as "00 00 00"."""
    ones = (f"{zeros[:k]}1{zeros[k + 1 :]}" for k, digit in enumerate(zeros) if digit == "0")
    return [value(Written(text, unit)) or 0.0 for text in ones]
