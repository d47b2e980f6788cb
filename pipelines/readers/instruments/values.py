"""Numbers, angles, feet and coordinates, as all instruments write them."""

import math
import re
from typing import TypeAlias

from pipelines.errors import BadValueError, problem_of, setting
from pipelines.notation import parse_angle
from pipelines.readers.feet import FOOT
from pipelines.readers.reading import Reading
from schemas.message import Message

Coordinates: TypeAlias = tuple[float | None, float | None, float | None]
"""Easting, northing and height."""
NOWHERE: Coordinates = (None, None, None)
_NUMBER = re.compile(r"[+-]?(\d{1,12}\.?\d*|\.\d+)", re.ASCII)


def number(text: str) -> float:
    if not _NUMBER.fullmatch(text.strip()):
        raise BadValueError(Message("value_not_a_number", text=text.strip()[:30]))
    return float(text)


def angle_in(unit: str, text: str) -> float:
    """Return radians. Instruments write degrees, minutes and seconds as one packed number."""
    try:
        return parse_angle(text, "packed" if unit == "dms" else unit)
    except ValueError as error:
        reason = Message("instrument_bad_angle", text=text[:30], problem=problem_of(error))
        raise BadValueError(reason) from None


def zenith_of(elevation: float) -> float:
    """Return the zenith angle of one counted up from the horizon. In face two it exceeds π."""
    return (math.pi / 2 - elevation) % math.tau


def foot(reading: Reading) -> float:
    """Return the foot of a file that does not say which."""
    if reading.settings.length_unit is None:
        reading.note(Message("assumed_international_foot", setting=setting("length_unit")))
    return reading.length_factor(FOOT)


def azimuth_between(start: Coordinates, end: Coordinates) -> float | None:
    (e0, n0, _), (e1, n1, _) = start, end
    if e0 is None or n0 is None or e1 is None or n1 is None or (e0, n0) == (e1, n1):
        return None
    return math.atan2(e1 - e0, n1 - n0)
