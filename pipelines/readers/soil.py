"""Class symbols and value numbers of the soil valuation (Bodenschätzung).

Source: Rösch, ZfV 67 (1938), and annexes 1 and 2 of the Bodenschätzungsgesetz of 2007. Arable land
is soil, condition 1 to 7 and origin, as in `L 4 Al 65/70`. Grassland is soil, stage I to III,
climate and water, as in `L II b 2 55/53`. A number in square brackets is an ALKIS key that
config/soil.toml does not list.
"""

import re

from pipelines.readers.records import SoilClass
from schemas.message import Message

_KEY = r"\[\d+\]"
_ARABLE_SOIL = "(?:Sl|SL|lS|sL|LT|S|L|T|Mo|Me|St|Fe)g?"
_GRASS_SOIL = "(?:lS|S|L|T|Mo|Me|St|Fe)g?"
_ORIGIN = rf"(?:(?:Al|Lö|Loe|D|V|Ma|Mo|Me)g?){{1,3}}|{_KEY}"
_CLASSES = {
    "arable": re.compile(
        rf"(?P<soil>{_ARABLE_SOIL}(?:[/+]?{_ARABLE_SOIL}){{0,2}}|{_KEY})"
        rf" ?([1-7-]|{_KEY}) ?(?P<origin>{_ORIGIN}|-)?"
    ),
    "grassland": re.compile(
        rf"({_GRASS_SOIL}(?:[/+]?{_GRASS_SOIL}){{0,2}}|{_KEY})"
        rf" ?(I{{1,3}}|-|{_KEY}) ?([a-d-]|{_KEY}) ?([1-3-]|[45]-?|{_KEY})"
    ),
}
_NUMBERS = re.compile(r"(.*?)(?:\s+[–-])?\s+(?:(?:(\d{1,3})|-)?\s*/\s*)?(\d{1,3})", re.ASCII)


def parse_soil_class(text: str) -> SoilClass:
    """Read a symbol with its numbers. Both may be given, or only the second."""
    text = " ".join(text.split())[:200]
    found = _NUMBERS.fullmatch(text)
    if not found:
        return SoilClass("", text, None, None, Message("soil_numbers_missing", text=text))
    return soil_class(found[1], int(found[2]) if found[2] else None, int(found[3]))


def soil_class(symbol: str, base: int | None, value: int | None, land_use: str = "") -> SoilClass:
    """Validate a class. `land_use` is what the source claims, if it does."""
    matches = {use: m for use, pattern in _CLASSES.items() if (m := pattern.fullmatch(symbol))}
    use = land_use if land_use in matches else next(iter(matches), land_use)
    arable = matches.get(use) if use == "arable" else None
    problem = None
    if not matches or (arable and not arable["origin"] and "Mo" not in arable["soil"]):
        problem = Message("soil_class_unknown", symbol=symbol)
    elif (use, land_use) == ("arable", "grassland"):
        problem = Message("soil_arable_class_on_grassland", symbol=symbol)
    elif (use, land_use) == ("grassland", "arable"):
        problem = Message("soil_grassland_class_on_arable", symbol=symbol)
    elif value is None:
        problem = Message("soil_value_number_missing")
    elif base is not None and not 1 <= base <= (100 if use == "arable" else 88):
        problem = Message("soil_base_number_out_of_range", number=base)
    elif not 1 <= value <= 120:
        problem = Message("soil_value_number_out_of_range", number=value)
    return SoilClass(use, symbol, base, value, problem)
