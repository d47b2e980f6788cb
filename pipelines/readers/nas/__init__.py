"""ALKIS NAS: parcels, boundary and control points, and areas of the soil valuation.

It comes as a stock extract, as the answer of a WFS, or as a single object. We stream it ourselves,
because GDAL's NAS driver needs Xerces, which the wheels do not promise. Only the objects named in
`objects` are looked into; owners' data is dropped unread.
"""

import re
from collections.abc import Iterator, Sequence

import pyarrow as pa

from pipelines.readers import xml, zipped
from pipelines.readers.nas import geometry, objects
from pipelines.readers.nas.stock import NasStock
from pipelines.readers.reading import Reading
from schemas.message import Message

_COLLECTIONS = ("FeatureCollection", "SimpleFeatureCollection")
_MEMBERS = ("featureMember", "featureMembers", "member")


def is_root(name: str) -> bool:
    return name.startswith("AX_") or name in (*_COLLECTIONS, *objects.TRACTS, "Transaction")


def read(reading: Reading) -> Iterator[pa.Table]:
    stock = NasStock(reading)
    _read_document(reading, stock, 0)
    yield stock.finish()


def read_members(reading: Reading, members: Sequence[zipped.NumberedMember]) -> Iterator[pa.Table]:
    stock = NasStock(reading)
    for member, offset in members:
        with zipped.inside(reading, member):
            _read_document(reading, stock, offset)
    yield stock.finish()


def _read_document(reading: Reading, stock: NasStock, offset: int) -> None:
    default_srs = envelope_srs = ""
    for is_object, event in _elements(reading, offset):
        element, name = event.element, xml.name_of(event.element)
        if is_object:
            stock.add(event, offset)
        elif name == "erfolgreich" and (element.text or "").strip() in ("false", "0"):
            raise reading.refusal(Message("nas_extract_failed"), event.line)
        elif name == "AA_Koordinatenreferenzsystemangaben":
            crs = element.find("{*}crs")
            if crs is not None and objects.text_of(element, "standard") in ("true", "1"):
                default_srs = crs.get(geometry.HREF, "")
        elif name == "boundedBy":  # in GML, the system of the envelope holds for all within it
            envelope_srs = geometry.srs_name(element) or envelope_srs
        elif name == "truncatedResponse":
            raise reading.refusal(Message("nas_extract_failed"), event.line)
        elif name in _COLLECTIONS:
            _note_if_paged(reading, element)
    stock.close_document(default_srs or envelope_srs)


def _elements(reading: Reading, offset: int) -> Iterator[tuple[bool, xml.Event]]:
    """Yield each object, and each element around the objects, once it is complete."""
    object_depth: int | None = None
    for event in xml.events(reading, objects.READ, offset):
        depth, element = event.depth, event.element
        if object_depth is not None and depth > object_depth:
            continue
        if event.is_start:
            name = xml.name_of(element)
            if name == "Transaction" or (depth == 0 and re.search("NBA|Fortfuehrung", name)):
                raise reading.refusal(Message("nas_difference_file"))
            object_depth = depth if _is_object(name, element.getparent()) else None
            continue
        is_object, object_depth = depth == object_depth, None
        yield is_object, event
        if is_object or xml.name_of(element) in _MEMBERS:
            xml.forget(element)


def _is_object(name: str, parent: xml.Node | None) -> bool:
    if parent is None:
        return name in objects.READ
    return xml.name_of(parent) in _MEMBERS and name not in (*_COLLECTIONS, "Tuple")


def _note_if_paged(reading: Reading, collection: xml.Node) -> None:
    matched, returned = collection.get("numberMatched", ""), collection.get("numberReturned", "")
    if matched.isdecimal() and matched != returned and returned.isdecimal():
        reading.note(Message("nas_one_page", returned=returned, matched=matched))
