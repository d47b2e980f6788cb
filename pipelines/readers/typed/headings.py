"""What the columns of a table mean, by their English, German and customary headings."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache


class TableKind(Enum):
    FIELD_BOOK = "field book"
    CHAIN_SURVEY = "chain survey"
    LEVEL_BOOK = "levelling book"
    COORDINATES = "coordinate list"
    PARCELS = "parcel register"


_POINT = (
    "point punktnummer punktnr punkt pktnr pkt pnr punktname punktkennung pointid pointname "
    "pointnumber pointno pt ptid punktbezeichnung name nummer number nr no id station"
)
_CODE = "code punktcode punktart art vermarkung"
_STATION = "station standpunkt stand stdpkt from von"
_TARGET = "target zielpunkt ziel zielpkt to nach"
_DISTANCE = (
    "distance strecke horizontalstrecke horizontaldistance hd entfernung distanz laenge length dist"
)
_STAFF = {
    "back": "back backsight rueckblick rueck backreading bs r",
    "fore": "fore foresight vorblick vor forereading fs v",
}

# Within a role the better heading comes first; it wins if a table has several.
_ALIASES: dict[TableKind, dict[str, str]] = {
    TableKind.FIELD_BOOK: {
        "station": _STATION,
        "target": f"{_TARGET} punkt point",
        "direction": "direction richtung horizontalrichtung hz hzrichtung horizontalkreis",
        "bearing": "bearing richtungswinkel neigung azimut azimuth",
        "compass": "compass compassbearing magneticbearing bussole streichwinkel",
        "backsight": "backsight rueckblick anschluss anschlusspunkt",
        "angle": "angle winkel brechungswinkel",
        "zenith": "zenith zenithangle zenit zenitwinkel zenitdistanz v vz",
        "distance": _DISTANCE,
        "slope_distance": "slopedistance schraegstrecke schraegdistanz schraegentfernung sd",
        "height_difference": "heightdifference hoehenunterschied hoehendifferenz dh",
        "instrument_height": "instrumentheight instrumentenhoehe kippachshoehe ih hi",
        "target_height": "targetheight zielhoehe reflektorhoehe tafelhoehe th",
        "setup": "setup aufstellung",
        "set": "set satz",
        "face": "face lage fernrohrlage",
        "traverse": "traverse zug polygonzug zugnummer zugnr",
        "side": "side seite",
        "temperature": "temperature temperatur temp",
        "code": _CODE,
        "fore": "foresight vorblick",
    },
    TableKind.CHAIN_SURVEY: {
        "station": "linestart linienanfang anfangspunkt anfang",
        "line_end": "lineend linienende endpunkt ende",
        "target": f"{_TARGET} kleinpunkt {_POINT}",
        "along": "along abszisse laengsmass durchlaufend",
        "offset": "offset ordinate quermass",
        "temperature": "temperature temperatur temp",
        "code": _CODE,
    },
    TableKind.LEVEL_BOOK: {
        "target": f"{_POINT} {_TARGET}",
        **_STAFF,
        "intermediate": "intermediate intermediatesight zwischenblick seitenblick seitblick is z",
        "distance": _DISTANCE,
        "traverse": "traverse line zug linie",
    },
    TableKind.COORDINATES: {
        "point": _POINT,
        "easting": "easting rechtswert ostwert east rechts ost rw e r",
        "northing": "northing hochwert nordwert north hoch nord hw n",
        "ordinate": "ordinate",
        "abscissa": "abszisse abscissa",
        "x": "x xkoordinate xwert xcoordinate xcoord",
        "y": "y ykoordinate ywert ycoordinate ycoord",
        "latitude": "latitude breite geographischebreite lat",
        "longitude": "longitude laenge geographischelaenge lon long lng",
        "height": "height hoehe elevation nnhoehe nhn z h",
        "code": _CODE,
    },
    TableKind.PARCELS: {
        "parcel": "parcel flurstueck flurstuecksnummer flurstuecknr parzelle parcelnumber flst",
        "district": "district gemarkung",
        "boundary": (
            "boundarypoints points boundary grenzpunkte umring punkte point punkt grenzpunkt ring"
        ),
        "area": "officialarea registeredarea area buchflaeche amtlicheflaeche flaeche",
        "hectares": "ha hektar",
        "ares": "a ar",
        "square_metres": "m2 qm",
        "morgen": "morgen tagwerk joch",
        "square_ruten": "squareruten quadratruten qr quadratklafter",
        "soil": "soilclass class klassenzeichen bodenschaetzung klasse",
        "numbers": "valuenumbers wertzahlen",
    },
}
_RANKS = {
    content: {
        spelling: (role, rank)
        for role, aliases in roles.items()
        for rank, alias in reversed(list(enumerate(aliases.split())))
        for spelling in (alias, re.sub(r"([aou])e(?!$)", r"\1", alias))
    }
    for content, roles in _ALIASES.items()
}

UNITS = {
    **dict.fromkeys(("m", "meter", "metre", "metres", "meters"), "m"),
    **dict.fromkeys(("gon", "g", "neugrad"), "gon"),
    **dict.fromkeys(("deg", "°", "degrees", "degree", "altgrad"), "deg"),
    **dict.fromkeys(("dms", "gms", "°'\"", "°′′′"), "dms"),
    **dict.fromkeys(("m2", "qm"), "m2"),
    **dict.fromkeys(("ft", "feet"), "ft"),
    **dict.fromkeys(("c", "°c"), "c"),
    **{unit: unit for unit in ("mm", "cm", "km", "ha", "a", "packed", "grad")},
}
_BRACKET = re.compile(r"(.*?)\s*[\[(]([^\])]*)[\])]\s*")
_SUFFIX = re.compile(r"(.+?)(?:\s+in\s+|[\s_/]+)(\S+)")
_GERMAN = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})


@dataclass(frozen=True)
class Column:
    """`unit` is a value of `UNITS`, or else the words that stand in brackets after the heading."""

    index: int
    heading: str
    unit: str | None


def _key(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", text.translate(_GERMAN))


@lru_cache(maxsize=4096)
def _readings(heading: str) -> tuple[tuple[str, str | None], ...]:
    """Return the ways to take a heading: whole, or as a name and a unit."""
    text = unicodedata.normalize("NFKC", heading[:200]).casefold().strip()
    if parts := _BRACKET.fullmatch(text):
        unit = parts[2].removeprefix("in ").replace(" ", "")
        return ((_key(parts[1]) or _key(unit), UNITS.get(unit, unit)),)
    if (parts := _SUFFIX.fullmatch(text)) and parts[2] in UNITS:
        return (_key(text), None), (_key(parts[1]), UNITS[parts[2]])
    if parts and {parts[1], parts[2]} & {"x", "y"}:  # such as "Rechtswert y"
        return (_key(text), None), (_key(parts[2] if len(parts[1]) == 1 else parts[1]), None)
    return ((_key(text), None),)


def unit_of(cell: str) -> str | None:
    """Return the unit that a cell of a second heading row states."""
    return UNITS.get(unicodedata.normalize("NFKC", cell).casefold().strip("[]() "))


def _assign(content: TableKind, headings: Sequence[str]) -> tuple[dict[str, Column], list[str]]:
    """Return each role's column, and the headings that claim a role as strongly as another."""
    best: dict[str, tuple[int, Column]] = {}
    twins = []
    has_r = any(_readings(heading)[0][0] == "r" for heading in headings)
    for index, heading in enumerate(headings):
        for key, unit in _readings(heading):
            if key not in _RANKS[content]:
                continue
            role, rank = _RANKS[content][key]
            if key == "h" and has_r and "northing" not in best:  # R and H: Rechts and Hoch
                role = "northing"
            if role in best and rank == best[role][0]:
                twins.append(heading)
            if role not in best or rank < best[role][0]:
                best[role] = rank, Column(index, heading, unit)
            break
    return {role: column for role, (_, column) in best.items()}, twins


AXIS_PAIRS = (
    ("easting", "northing"),
    ("ordinate", "abscissa"),
    ("y", "x"),
    ("longitude", "latitude"),
)
_MEASURED = {"direction", "bearing", "compass", "angle", "zenith", "distance", "slope_distance"}


def _is_complete(content: TableKind, roles: set[str]) -> bool:
    if content is TableKind.FIELD_BOOK:
        measured = roles & (_MEASURED | {"height_difference", "fore"})
        return {"station", "target"} <= roles and bool(measured)
    if content is TableKind.COORDINATES:
        return "point" in roles and (
            any(set(pair) <= roles for pair in AXIS_PAIRS)
            or roles - {"code"} == {"point", "height"}
        )
    if content is TableKind.PARCELS:
        return "boundary" in roles and bool(roles & {"parcel", "soil"})
    needed = {"along", "station", "line_end"} if content is TableKind.CHAIN_SURVEY else set(_STAFF)
    return needed | {"target"} <= roles


def classify(headings: Sequence[str]) -> tuple[TableKind, dict[str, Column], list[str]] | None:
    """Return what a table with these headings holds, its columns, and any heading found twice."""
    for content in TableKind:
        columns, twins = _assign(content, headings)
        if _is_complete(content, set(columns)):
            if content is TableKind.FIELD_BOOK:  # one book may hold sights and measured lines
                lines = _assign(TableKind.CHAIN_SURVEY, headings)[0]
                if {"station", "line_end", "along"} <= lines.keys():
                    columns = lines | columns | {"line_start": lines["station"]}
            return content, columns, twins
    return None
