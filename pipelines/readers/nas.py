"""ALKIS NAS: parcels, boundary and control points, and areas of the soil valuation.

We stream it ourselves, because GDAL's NAS driver needs Xerces, which the wheels do not promise.
Only the objects named here are looked into; owners' data is dropped unread.
"""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from geodcore.arrays import Floats
from pipelines.errors import BadValueError, problem_of, setting
from pipelines.readers import xml
from pipelines.readers.points import ListedPoint, complete, listed_batch
from pipelines.readers.reading import Reading
from pipelines.readers.records import Ring, SoilClass, Tract
from pipelines.readers.soil import soil_class
from pipelines.reference.epsg import epsg_system
from schemas.message import Message
from schemas.shipped import shipped

_NAMED = (
    "AX_Grenzpunkt",
    "AX_Aufnahmepunkt",
    "AX_Sicherungspunkt",
    "AX_SonstigerVermessungspunkt",
    "AX_BesondererGebaeudepunkt",
)
_PLACES = ("AX_PunktortTA", "AX_PunktortAU", "AX_PunktortAG")
_ZONES = {
    "ETRS89_UTM": {32: 25832, 33: 25833},
    "DE_DHDN_3GK": {2: 31466, 3: 31467, 4: 31468, 5: 31469},
    "DE_PD-83_3GK": {3: 3396, 4: 3397},
    "DE_RD-83_3GK": {4: 3398, 5: 3399},
    "DE_42-83_3GK": {3: 2397, 4: 2398, 5: 2399},
}
_GML_ID, _HREF = "{http://www.opengis.net/gml/3.2}id", "{http://www.w3.org/1999/xlink}href"


def read(reading: Reading) -> Iterator[pa.Table]:
    reading.format, reading.content = "ALKIS NAS", "cadastre"
    reading.states_system = True
    reader, member_depth = _Reader(reading), -9
    for event, depth, element in xml.events(reading):
        if depth > member_depth + 1 > 0:
            continue
        name = xml.name_of(element)
        if name == "Transaction" or (depth == 0 and re.search("NBA|Fortfuehrung", name)):
            raise reading.refusal(Message("nas_difference_file"))
        if name in ("featureMember", "member"):
            member_depth = depth if event == "start" else -9
            if event == "end":
                xml.forget(element)
        elif event == "end" and depth == member_depth + 1:
            reader.feature(name, element)
        elif event == "end":
            reader.envelope(name, element)
    yield reader.finish()


def _text(element: xml.Node, name: str) -> str | None:
    return (element.findtext(f".//{{*}}{name}") or "").strip() or None


def _epsg(srs: str) -> int | None:
    if found := re.search(r"EPSG(?::|/0/)+(\d{4,5})$", srs):
        return (
            int(found[1])
            if any(int(found[1]) in zones.values() for zones in _ZONES.values())
            else None
        )
    found = re.search(rf"({'|'.join(_ZONES)})(\d\d?)(?!\d)", srs)
    return _ZONES[found[1]].get(int(found[2])) if found else None


class _Reader:
    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.default = ""
        self.names: dict[str, tuple[str | None, str]] = {}
        self.places: list[tuple[str, int, str, Floats]] = []
        self.systems: list[tuple[Tract, str]] = []

    def envelope(self, name: str, element: xml.Node) -> None:
        if name == "erfolgreich" and (element.text or "").strip() == "false":
            raise self.reading.refusal(Message("nas_extract_failed"), xml.line_of(element))
        if name == "AA_Koordinatenreferenzsystemangaben" and _text(element, "standard") == "true":
            crs = element.find("{*}crs")
            self.default = "" if crs is None else crs.get(_HREF, "")

    def feature(self, kind: str, element: xml.Node) -> None:
        reading, line, key = self.reading, xml.line_of(element), element.get(_GML_ID, "")[:16]
        reading.lines += 1
        wanted = kind in (*_NAMED, *_PLACES, "AX_Flurstueck", "AX_Bodenschaetzung")
        if not wanted or _text(element, "endet") or _text(element, "koordinatenstatus") == "4000":
            reading.other_lines += 1
            return
        try:
            if kind in _NAMED:
                self.names[key] = _text(element, "punktkennung"), kind.removeprefix("AX_")
            else:
                self._located(kind, key, line, element)
        except ValueError as error:
            reading.reject(
                line, f"{kind} {key}", Message("nas_object_unusable", problem=problem_of(error))
            )
        else:
            reading.record_lines += 1

    def _located(self, kind: str, key: str, line: int, element: xml.Node) -> None:
        geometry = element.find("{*}position")
        if geometry is None:
            raise BadValueError(Message("nas_position_missing"))
        srs = next((str(e.get("srsName")) for e in geometry.iter() if e.get("srsName")), "")
        if kind in _PLACES:
            link = element.find("{*}istTeilVon")
            owner = key if link is None else link.get(_HREF, "").removeprefix("urn:adv:oid:")[:16]
            self.places.append((owner, line, srs, _numbers(_text(geometry, "pos"))))
            return
        patches = list(geometry.iter("{*}PolygonPatch", "{*}Polygon"))
        polygons = [
            [_ring(ring) for ring in p.iterchildren("{*}exterior", "{*}interior")] for p in patches
        ]
        if not polygons or not all(polygons):
            raise BadValueError(Message("nas_surface_missing"))
        tract = Tract(self.reading.source.name, line, key, polygons=polygons)
        if kind == "AX_Bodenschaetzung":
            tract.soil = _soil(element)
        else:
            section, area = _text(element, "flurnummer"), _text(element, "amtlicheFlaeche")
            number = "/".join(filter(None, (_text(element, "zaehler"), _text(element, "nenner"))))
            tract.name = (f"{section}-{number}" if section else number) or key
            tract.district = (_text(element, "land") or "") + (
                _text(element, "gemarkungsnummer") or ""
            )
            tract.identifier = _text(element, "flurstueckskennzeichen")
            tract.official_area = float(_numbers(area)[0]) if area else None
        self.systems.append((tract, srs))

    def _settle_system(self) -> int:
        reading = self.reading
        used = [srs for _, srs in self.systems] or [srs for _, _, srs, _ in self.places]
        srs = (
            next((s for s in used if self.systems and s), None)
            or self.default
            or next(iter(used), "")
        )
        code, given = _epsg(srs), reading.system
        if code is None:
            raise reading.refusal(Message("nas_system_unsupported", srs=srs))
        stated = epsg_system(code)
        if given is not None and stated not in (given, *given.zones.values()):
            raise reading.refusal(
                Message(
                    "nas_system_contradicts_setting",
                    stated=stated.id,
                    given=given.id,
                    setting=setting("system"),
                )
            )
        reading.system = given or stated
        reading.note(Message("nas_system_stated", srs=srs, system=stated.id))
        return code

    def finish(self) -> pa.Table:
        reading, points = self.reading, []
        if not self.systems and not self.places:
            reading.record_lines = 0
            return listed_batch(reading, [])
        code = self._settle_system()
        for tract, srs in self.systems:
            if _epsg(srs or self.default) != code:
                reading.record_lines -= 1
                reading.reject(
                    tract.line,
                    tract.name,
                    Message("nas_object_in_other_system", srs=srs),
                )
                continue
            for ring in (ring for polygon in tract.polygons for ring in polygon):
                ring.vertices.T[:] = complete(reading, *ring.vertices.T)
            reading.tracts.append(tract)
        for owner, line, srs, values in self.places:
            if _epsg(srs or self.default) == code and len(values) >= 2:
                name, kind = self.names.get(owner, (None, None))
                points.append(
                    ListedPoint(
                        line, owner, name or owner, float(values[0]), float(values[1]), None, kind
                    )
                )
            else:
                reading.record_lines, reading.other_lines = (
                    reading.record_lines - 1,
                    reading.other_lines + 1,
                )
                reading.note(Message("nas_further_systems_unread"))
        return listed_batch(reading, points)


def _numbers(text: str | None) -> Floats:
    try:
        values = np.array((text or "").split(), dtype=float)
    except ValueError:
        values = np.empty(0)
    if not len(values) or not (np.abs(values) < 1e12).all():
        raise BadValueError(Message("nas_not_numbers", text=(text or "")[:40]))
    return values


def _ring(boundary: xml.Node) -> Ring:
    vertices: list[list[float]] = []
    on_arc: list[bool] = []
    segments = [s for group in boundary.iter("{*}segments") for s in group]
    for segment in segments or boundary.iter("{*}LinearRing", "{*}LineString"):
        kind = xml.name_of(segment)
        values = _numbers(" ".join(e.text or "" for e in segment.iter("{*}posList", "{*}pos")))
        curved = kind in ("Arc", "ArcString")
        if not curved and kind not in ("LineStringSegment", "LinearRing", "LineString"):
            raise BadValueError(Message("nas_curve_unsupported", kind=kind))
        if len(values) % 2 or len(values) < 4 or (curved and len(values) % 4 != 2):
            raise BadValueError(Message("nas_curve_count_wrong", kind=kind, count=len(values)))
        pairs, skip = values.reshape(-1, 2).tolist(), int(bool(vertices))
        if vertices and pairs[0] != vertices[-1]:
            raise BadValueError(Message("nas_curves_disjoint"))
        vertices += pairs[skip:]
        on_arc += [curved and k % 2 == 1 for k in range(skip, len(pairs))]
    if len(vertices) < 4 or vertices[0] != vertices[-1]:
        raise BadValueError(Message("nas_ring_open"))
    return Ring(np.array(vertices), np.array(on_arc))


def _soil(element: xml.Node) -> SoilClass:
    """GeoInfoDok 7 splits the attributes of version 6, and keeps their keys."""

    def symbols(table: str, *names: str) -> list[str]:
        keys = sorted(
            (e.text or "").strip()
            for n in (table, *names)
            for e in element.iterchildren(f"{{*}}{n}")
        )
        return [shipped("soil")[table].get(key, f"[{key}]") for key in keys]

    def whole(name: str) -> int | None:
        text = _text(element, name) or ""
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
