"""LandXML: the points (`CgPoint`) of all groups, however deeply nested.

After the schema, a point's text is "north east" or "north east elevation" in the file's linear
unit. A point without text takes that of the point which its `pntRef` names.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import pyarrow as pa

from pipelines.errors import BadValueError, FestpunktError, problem_of, setting
from pipelines.notation import parse_angle
from pipelines.readers import xml
from pipelines.readers.feet import FOOT, US_FOOT
from pipelines.readers.points import ListedPoint, listed_batch
from pipelines.readers.reading import MOST_NAMED, Reading
from pipelines.readers.stated import adopt_system
from pipelines.reference.epsg import epsg_system
from schemas.message import Message

ROOT = "LandXML"
_METRES = {
    "millimeter": 0.001,
    "centimeter": 0.01,
    "meter": 1.0,
    "kilometer": 1000.0,
    "inch": 0.0254,
    "foot": FOOT,
    "feet": FOOT,
    "ussurveyfoot": US_FOOT,
    "mile": 1609.344,
    "miles": 1609.344,
}
_ANGLE_UNITS = {"grads": "gon", "decimal degrees": "deg", "decimal dd.mm.ss": "packed"}
_KNOWN = (
    *("Units", "CoordinateSystem", "Project", "Application"),
    *("Survey", "SurveyHeader", "CgPoints", "CgPoint"),
)
_USED_ATTRIBUTES = {"name", "oID", "pntRef", "code", "desc", "state", "role"}
_NOT_IN_THE_FIELD = {"proposed", "abandoned", "destroyed", "to stake out"}
_FITS_M, _MISSES_M = 0.02, 0.1
"""How near to its direction a target lies if an order of the axes is right, and how far if not."""


class _Written(NamedTuple):
    line: int
    text: str
    attributes: dict[str, str]

    @property
    def name(self) -> str:
        named = (self.attributes.get(key, "").strip() for key in ("name", "oID", "pntRef"))
        return next(filter(None, named), "")


def read(reading: Reading) -> Iterator[pa.Table]:
    reading.format, reading.content = "LandXML", "coordinate list"
    document = _Document(reading)
    for event in xml.events(reading, ("CgPoint",)):
        if not event.is_start:
            if event.exclusions:
                xml.leave_out(reading, event)
                document.excluded.add(_written(event.element, event.line).name)
            else:
                document.take(event.element, event.line)
            xml.forget(event.element)
    if not document.points:
        parts = sorted(reading.unused_fields) or ["–"]
        raise reading.refusal(Message("landxml_without_points", parts=parts))
    yield listed_batch(reading, document.listed_points())


class _Document:
    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.units: dict[str, str] = {}
        self.points: list[_Written] = []
        self.by_name: dict[str, list[_Written]] = defaultdict(list)
        self.excluded: set[str] = set()
        self.stations: dict[str, _Written] = {}
        self.targets: dict[str, list[tuple[str, _Written]]] = defaultdict(list)
        """The direction and the target of each observation, by the id of its set-up."""

    def take(self, element: xml.Node, line: int) -> None:
        name, parent = xml.name_of(element), element.getparent()
        within = "" if parent is None else xml.name_of(parent)
        if name == "CgPoint":
            self.points.append(point := _written(element, line))
            if "name" in point.attributes or "oID" in point.attributes:
                self.by_name[point.name].append(point)
            self.reading.unused_fields |= point.attributes.keys() - _USED_ATTRIBUTES
        elif name in ("Metric", "Imperial"):
            self._take_units(element, line)
        elif name == "CoordinateSystem":
            self._take_system(element)
        elif name == "InstrumentPoint" and (element.text or element.get("pntRef")):
            self.stations[parent.get("id", "")] = _written(element, line)
        elif name == "InstrumentSetup":
            by_name = _Written(0, "", {"pntRef": element.get("stationName", "")})
            self.stations.setdefault(element.get("id", ""), by_name)
        elif name == "TargetPoint":
            self.targets[_setup_of(element)].append(
                (parent.get("horizAngle", ""), _written(element, line))
            )
        if within in (ROOT, "Survey", "CgPoints", "CgPoint") and name not in _KNOWN:
            self.reading.unused_fields.add(name)

    def _take_units(self, element: xml.Node, line: int) -> None:
        units = dict(element.attrib)
        if self.units and units.get("linearUnit") != self.units.get("linearUnit"):
            raise self.reading.refusal(Message("landxml_units_differ"), line)
        self.units = self.units or units

    def _take_system(self, element: xml.Node) -> None:
        code, stated = element.get("epsgCode", "").strip().removeprefix("EPSG:"), None
        with suppress(FestpunktError, ValueError):
            stated = epsg_system(int(code))
        if stated and stated.kind == "projected":
            adopt_system(self.reading, stated, f"epsgCode {code}")
        elif names := [str(value)[:60] for value in element.values() if value.strip()]:
            self.reading.note(Message("landxml_system_unknown", names=names[:3]))

    def listed_points(self) -> list[ListedPoint]:
        reading, listed = self.reading, []
        metres, north_first = self._metres(), self._is_north_first()
        has_heights = self._heights_share_unit()
        for point in self.points:
            reading.lines += 1
            refers = self._referent(point) or point.attributes.get("pntRef") in self.excluded
            if not point.text and not point.attributes.get("name") and refers:
                reading.other_lines += 1  # it only makes a point a member of a group
                continue
            shown = f"{point.name} {point.text}".strip()
            try:
                values = [value * metres for value in self._values(point)]
                if not point.name:
                    raise BadValueError(Message("landxml_point_unnamed"))
            except ValueError as error:
                reason = Message("nas_object_unusable", problem=problem_of(error))
                reading.reject(point.line, shown, reason)
                continue
            reading.record_lines += 1
            east, north = values[1::-1] if north_first else values[:2]
            height = values[2] if len(values) == 3 and has_heights else None
            code = point.attributes.get("code") or point.attributes.get("desc") or None
            listed.append(ListedPoint(point.line, shown, point.name, east, north, height, code))
        self._note_origins()
        return listed

    def _referent(self, point: _Written) -> list[_Written]:
        return self.by_name.get(point.attributes.get("pntRef", "").strip(), [])

    def _values(self, point: _Written) -> list[float]:
        for _ in range(xml.DEEPEST):  # references may run in a circle
            found = [other for other in self._referent(point) if other is not point]
            if point.text or len({other.text for other in found}) != 1:
                break
            point = found[0]
        if not point.text and "pntRef" in point.attributes:
            raise BadValueError(Message("landxml_reference_open", name=point.attributes["pntRef"]))
        with suppress(ValueError):
            values = [float(word) for word in point.text.replace("_", "?").split()]
            if len(values) in (2, 3) and all(abs(value) < 1e12 for value in values):
                return values
        raise BadValueError(Message("landxml_not_coordinates", text=point.text[:60]))

    def _metres(self) -> float:
        """The two feet differ by 2 ppm, which is a metre or more in state plane coordinates."""
        reading, name = self.reading, self.units.get("linearUnit", "")
        metres, of_system = _METRES.get(name.lower()), reading.system.unit if reading.system else 1
        if metres and not 1e-9 < abs(metres / of_system - 1) < 1e-5:
            reading.note(Message("length_unit_used", unit=name, metres=metres))
            return metres
        if reading.settings.length_unit is None:
            reason = Message("landxml_unit_open", unit=name, setting=setting("length_unit"))
            raise reading.refusal(reason, needs="length_unit")
        return reading.length_factor()

    def _heights_share_unit(self) -> bool:
        """The schema does not say whether `elevationUnit` holds for a point's third number."""
        linear, own = (self.units.get(key, "").lower() for key in ("linearUnit", "elevationUnit"))
        if (
            own
            and linear
            and not math.isclose(_METRES.get(own, 0), _METRES.get(linear, 0), rel_tol=1e-5)
        ):
            self.reading.note(Message("landxml_heights_unread", linear=linear, elevation=own))
            return False
        return True

    def _is_north_first(self) -> bool:
        """Some programs write east first. The points are then a mirror image of the directions."""
        if order := self.reading.settings.axis_order:
            self.reading.note(Message("landxml_order_as_set", order=order))
            return order == "north-east"
        if sum(vote for setup in self.targets for vote in self._votes(setup)) < 0:
            reason = Message("landxml_seems_mirrored", setting=setting("axis_order"))
            raise self.reading.refusal(reason, needs="axis_order")
        return True

    def _votes(self, setup: str) -> Iterator[int]:
        """Yield 1 for each angle that fits the points, and −1 if it fits their mirror image."""
        rays, unit = [], _ANGLE_UNITS.get(self.units.get("angularUnit", ""))
        for text, target in self.targets[setup]:
            with suppress(ValueError, KeyError):
                start, end = (complex(*self._values(p)[:2]) for p in (self.stations[setup], target))
                direction = parse_angle(text, unit) if unit else float(text)
                rays += [(direction, end - start)] if math.isfinite(direction) else []
        for (first, one), (second, other) in pairwise(rays):
            turn, reach = cmath.phase(other * one.conjugate()), min(abs(one), abs(other))
            as_is, mirrored = (abs(math.sin(second - first - t)) * reach for t in (turn, -turn))
            if min(as_is, mirrored) < _FITS_M and max(as_is, mirrored) > _MISSES_M:
                yield 1 if as_is < mirrored else -1

    def _note_origins(self) -> None:
        """Say which points are an instrument's own results, and which stand for no mark."""
        sighted = {target.name for targets in self.targets.values() for _, target in targets}
        stored, unreal = [], []
        for point in (point for point in self.points if point.text):
            marks = {point.attributes.get("role"), point.attributes.get("state")}
            stored += [point.name] if point.name in sighted or "measured" in marks else []
            unreal += [point.name] if marks & _NOT_IN_THE_FIELD else []
        if stored:
            names = stored[:MOST_NAMED]
            self.reading.note(Message("landxml_stored_results", count=len(stored), names=names))
        if unreal:
            names = unreal[:MOST_NAMED]
            self.reading.note(Message("landxml_not_existing", count=len(unreal), names=names))


def _written(element: xml.Node, line: int) -> _Written:
    attributes = {str(key).rpartition("}")[2]: str(value) for key, value in element.items()}
    return _Written(line, " ".join((element.text or "").split()), attributes)


def _setup_of(target: xml.Node) -> str:
    """An observation names its set-up, or its group does, or it stands within the set-up."""
    for around in target.iterancestors():
        if setup := around.get("id" if xml.name_of(around) == "InstrumentSetup" else "setupID"):
            return str(setup)
    return ""
