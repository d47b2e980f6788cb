"""Formats that we recognise but do not read."""

import re

from schemas.message import Message, Text

_SIGNS: dict[Text, str] = {
    Message("carlson_or_tds_rw5"): r"(--)?(JB,NM|MO,AD\d)",
    "Nikon RAW": r"CO,.*(Raw data|RAW data|Dist Units|Downloaded)",
    "Topcon GTS": r".*_\+\w+_ ?[?R]\+\d{8}[mf]",
    "DynAdjust": r"!#=DNA ",
    "GeoEasy": r"\{\d+ [^}]*\} *\{",
    "DXF": r"\s*(ENTITIES|\$ACADVER)\s*$",
    "PDF": r"%PDF-",
}


def name_of(lines: list[str]) -> Text | None:
    found = (
        n for n, sign in _SIGNS.items() if any(re.match(sign, line[:200]) for line in lines[:20])
    )
    return next(found, None)
