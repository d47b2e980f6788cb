"""Angles as people write them."""

import re

from geodcore.angles import DEGREE, GON, MIL
from pipelines.errors import BadValueError
from schemas.message import Message

FACTORS = {"gon": GON, "deg": DEGREE, "mil": MIL}

_DECIMAL = re.compile(r"([+-]?)(\d+)?(?:[.,](\d*))?\s*(°|g|gon)?", re.ASCII)
_SEXAGESIMAL = re.compile(
    r"""([+-]?)\s*(\d+)(?:\s*[°ºd:-]\s*|\s+)(\d{1,2}(?:[.,]\d+)?)
    (?:(?:\s*['′’´m:-]\s*|\s+)(\d{1,2}(?:[.,]\d*)?)\s*(?:"|″|”|''|′′|’’|s)?|\s*['′’´])?""",
    re.VERBOSE | re.ASCII,
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " "})


def is_sexagesimal(text: str) -> bool:
    return _SEXAGESIMAL.fullmatch(text.translate(_PLAIN)) is not None


def parse_angle(text: str, unit: str) -> float:
    """Return radians. A `BadValueError` says what is wrong, in words that follow the value."""
    text = text.translate(_PLAIN).strip()
    if parts := _SEXAGESIMAL.fullmatch(text):
        if unit == "gon":
            raise BadValueError(Message("angle_sexagesimal_in_gon"))
        sign, degrees, minutes, seconds = (part.replace(",", ".") for part in parts.groups(""))
        if seconds and "." in minutes:
            raise BadValueError(Message("angle_decimal_minutes_and_seconds"))
        return _sexagesimal(sign, degrees, minutes, seconds)
    number = _DECIMAL.fullmatch(text)
    if not number or not (number[2] or number[3]):
        raise BadValueError(Message("not_an_angle"))
    sign, whole, fraction, mark = number.groups("")
    if mark and (mark == "°") == (unit == "gon"):
        raise BadValueError(Message("angle_mark_contradicts_unit", mark=mark, unit=unit))
    if unit in FACTORS:
        return float(f"{sign}{whole or 0}.{fraction or 0}") * FACTORS[unit]
    if unit == "dms" and fraction.strip("0"):
        raise BadValueError(Message("angle_not_sexagesimal"))
    digits = fraction.ljust(4, "0")
    return _sexagesimal(sign, whole, digits[:2], f"{digits[2:4]}.{digits[4:]}")


def _sexagesimal(sign: str, degrees: str, minutes: str, seconds: str) -> float:
    # Rounding leaves exactly 60 seconds in old books.
    if float(minutes) >= 60 or float(seconds or 0) > 60:
        raise BadValueError(Message("angle_over_60"))
    size = float(degrees or 0) + float(minutes) / 60 + float(seconds or 0) / 3600
    return (-size if sign == "-" else size) * DEGREE
