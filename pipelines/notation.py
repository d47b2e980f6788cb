"""Angles as people write them."""

import re

from geodcore.angles import DEGREE, GON, MIL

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
    """Return radians. The `ValueError` says what is wrong, in words that follow the value."""
    text = text.translate(_PLAIN).strip()
    if parts := _SEXAGESIMAL.fullmatch(text):
        if unit == "gon":
            raise ValueError("is in degrees, minutes and seconds, but the unit is gon")
        sign, degrees, minutes, seconds = (part.replace(",", ".") for part in parts.groups(""))
        if seconds and "." in minutes:
            raise ValueError("has decimal minutes as well as seconds")
        return _sexagesimal(sign, degrees, minutes, seconds)
    number = _DECIMAL.fullmatch(text)
    if not number or not (number[2] or number[3]):
        raise ValueError("is not an angle")
    sign, whole, fraction, mark = number.groups("")
    if mark and (mark == "°") == (unit == "gon"):
        raise ValueError(f"is marked {mark}, but the unit is {unit}")
    if unit in FACTORS:
        return float(f"{sign}{whole or 0}.{fraction or 0}") * FACTORS[unit]
    if unit == "dms" and fraction.strip("0"):
        raise ValueError("is not in degrees, minutes and seconds; is the unit packed or deg?")
    digits = fraction.ljust(4, "0")
    return _sexagesimal(sign, whole, digits[:2], f"{digits[2:4]}.{digits[4:]}")


def _sexagesimal(sign: str, degrees: str, minutes: str, seconds: str) -> float:
    # Rounding leaves exactly 60 seconds in old books.
    if float(minutes) >= 60 or float(seconds or 0) > 60:
        raise ValueError("has 60 or more minutes or seconds")
    size = float(degrees or 0) + float(minutes) / 60 + float(seconds or 0) / 3600
    return (-size if sign == "-" else size) * DEGREE
