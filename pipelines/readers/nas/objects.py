"""The objects that we read, in the full AAA schema and in the simplified one of a WFS."""

import re
from dataclasses import dataclass

from geodcore.arrays import Floats
from pipelines.errors import BadValueError
from pipelines.readers import xml
from pipelines.readers.nas import geometry
from pipelines.readers.records import SoilClass, Tract
from pipelines.readers.soil import soil_class
from schemas.message import Message
from schemas.shipped import shipped

POINTS = (
    "AX_Grenzpunkt",
    "AX_Aufnahmepunkt",
    "AX_Sicherungspunkt",
    "AX_SonstigerVermessungspunkt",
    "AX_BesondererGebaeudepunkt",
    "AX_BesondererBauwerkspunkt",
    "AX_BesondererTopographischerPunkt",
    "AX_Lagefestpunkt",
    "AX_Hoehenfestpunkt",
    "AX_Schwerefestpunkt",
    "AX_Referenzstationspunkt",
)
POSITIONS = ("AX_PunktortTA", "AX_PunktortAU", "AX_PunktortAG")
TRACTS = ("AX_Flurstueck", "AX_Bodenschaetzung", "Flurstueck")
READ = (*POINTS, *POSITIONS, *TRACTS)
OFFICIAL, PROVISIONAL = "1000", "3000"
_INVALID = ("4000", "5000", "5100")
"""The Koordinatenstatus of a position that was never valid, is historical, or was found faulty."""
_OBJECT_ID = re.compile(r"(?<![A-Za-z0-9])DE[A-Za-z0-9]{14}")
_PARCEL_KEY = re.compile(r"(\d{6})(\w{3})(\w{5})(\w{4})\w{0,2}", re.ASCII)
"""The Flurstückskennzeichen: Land and Gemarkung, Flur, Zähler, Nenner and Folge."""


@dataclass(slots=True, eq=False)
class NasPosition:
    """A Punktort. `point` is the id of the point that it belongs to."""

    point: str
    status: str
    values: Floats


def text_of(element: xml.Node, name: str) -> str | None:
    return (element.findtext(f".//{{*}}{name}") or "").strip() or None


def _key(element: xml.Node) -> str:
    """Return a value of a code list, which is the element's text or the end of its link."""
    link = element.get(geometry.HREF, "").strip().rstrip("/")
    return (element.text or "").strip() or re.split("[/:#]", link)[-1]


def _status(element: xml.Node) -> str:
    found = element.find(".//{*}koordinatenstatus")
    return "" if found is None else _key(found)


def id_of(element: xml.Node) -> str:
    """Return the object's id. A service or a time stamp may have added to its 16 characters."""
    own = next((str(v) for k, v in element.items() if re.search(r"(^f?|\})id$", k)), "")
    if found := _OBJECT_ID.search(own):
        return found[0]
    return _bare_id(text_of(element, "identifier") or text_of(element, "idflurst") or own)


def is_official_id(key: str) -> bool:
    """Tell whether an id names one object in all of Germany, and not just within its file."""
    return bool(_OBJECT_ID.fullmatch(key))


def _bare_id(link: str) -> str:
    found = _OBJECT_ID.search(link)
    return found[0] if found else link.removeprefix("urn:adv:oid:").lstrip("#")


def is_void(element: xml.Node) -> bool:
    return bool(text_of(element, "endet")) or _status(element) in _INVALID


def geometry_of(element: xml.Node) -> xml.Node:
    holders = ("position", "geometrie", "MultiSurface")
    found = next(element.iterchildren(*(f"{{*}}{name}" for name in holders)), None)
    if found is None:
        raise BadValueError(Message("nas_position_missing"))
    return found


def position(element: xml.Node, key: str) -> NasPosition:
    link = element.find("{*}istTeilVon")
    point = key if link is None else _bare_id(link.get(geometry.HREF, "")) or key
    return NasPosition(point, _status(element), geometry.position(geometry_of(element)))


def tract(element: xml.Node, file: str, line: int, key: str) -> Tract:
    result = Tract(file, line, key, polygons=geometry.polygons(geometry_of(element)))
    kind = xml.name_of(element)
    if kind == "AX_Bodenschaetzung":
        result.soil = _soil(element)
    elif kind == "AX_Flurstueck":
        _describe_parcel(result, element)
    else:
        _describe_simplified_parcel(result, element)
    return result


def _describe_parcel(parcel: Tract, element: xml.Node) -> None:
    parts = (text_of(element, name) for name in ("flurnummer", "zaehler", "nenner"))
    parcel.name = _parcel_name(*parts) or parcel.name
    parcel.district = "".join(text_of(element, name) or "" for name in ("land", "gemarkungsnummer"))
    parcel.identifier = text_of(element, "flurstueckskennzeichen")
    parcel.official_area = _area(element.find("{*}amtlicheFlaeche"))


def _describe_simplified_parcel(parcel: Tract, element: xml.Node) -> None:
    """The states fill the other fields each in its own way, so the parcel's key comes first."""
    fields = {xml.name_of(child).lower(): child for child in element}
    texts = {name: (child.text or "").strip() for name, child in fields.items()}
    parts = [texts.get(name, "") for name in ("gemaschl", "flur", "flstnrzae", "flstnrnen")]
    parcel.identifier = texts.get("flstkennz") or None
    if found := _PARCEL_KEY.fullmatch(parcel.identifier or ""):
        parts = list(found.groups())
    parcel.district = parts[0]
    parcel.name = _parcel_name(*(part.strip("_").lstrip("0") for part in parts[1:])) or parcel.name
    parcel.official_area = _area(fields.get("flaeche"))


def _parcel_name(section: str | None, numerator: str | None, denominator: str | None) -> str:
    number = "/".join(filter(None, (numerator, denominator)))
    return f"{section}-{number}" if section and number else number


def _area(element: xml.Node | None) -> float | None:
    if element is None or not (element.text or "").strip():
        return None
    unit, values = element.get("uom", "m2"), geometry.numbers(element.text)
    if len(values) > 1 or not re.search(r"(^|[:/#])m\^?[2²]$", unit):
        raise BadValueError(Message("nas_area_unusable", text=element.text[:40], unit=unit))
    return float(values[0])


def _soil(element: xml.Node) -> SoilClass:
    """GeoInfoDok 7 splits the attributes of version 6, and keeps their keys."""

    def symbols(table: str, *names: str) -> list[str]:
        keys = sorted(_key(e) for n in (table, *names) for e in element.iterchildren(f"{{*}}{n}"))
        return [shipped("soil")[table].get(key, f"[{key}]") for key in keys]

    def whole(name: str) -> int | None:
        text = text_of(element, name) or ""
        return int(text) if re.fullmatch(r"\d{1,4}", text, re.ASCII) else None

    use = "".join(symbols("kulturart", "nutzungsart"))
    parts = (
        symbols("bodenart")
        + symbols("zustandsstufeOderBodenstufe", "zustandsstufe", "bodenstufe")
        + symbols(
            "entstehungsartOderKlimastufeWasserverhaeltnisse",
            "entstehungsart",
            "klimastufe",
            "wasserverhaeltnisse",
        )
    )
    land_use = {"A": "arable", "G": "grassland"}.get(use[:1], "")
    numbers = whole("bodenzahlOderGruenlandgrundzahl"), whole("ackerzahlOderGruenlandzahl")
    return soil_class(" ".join(parts), *numbers, land_use)
