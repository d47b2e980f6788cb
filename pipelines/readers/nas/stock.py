"""All objects of a NAS source, put together: points with their positions, in one system."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from geodcore.arrays import Floats
from pipelines.errors import BadValueError, problem_of, setting
from pipelines.readers import xml
from pipelines.readers.nas import geometry, objects
from pipelines.readers.nas.frames import NamedFrame, east_and_north, frame_of
from pipelines.readers.nas.objects import NasPosition
from pipelines.readers.points import ListedPoint, complete, keep_inside, listed_batch
from pipelines.readers.reading import MOST_NAMED, Reading
from pipelines.readers.records import ObjectVersion, Tract
from pipelines.readers.stated import adopt_system
from schemas.identity import digest
from schemas.message import Message


@dataclass(slots=True, eq=False)
class _Located:
    """An object with coordinates. `label` stands for it in a rejected row."""

    key: str
    line: int
    label: str
    since: str
    srs: str
    value: NasPosition | Tract

    @property
    def pairs(self) -> list[Floats]:
        """Return views of its coordinates, so that they can be changed in place."""
        if isinstance(self.value, NasPosition):
            return [self.value.values[None, :2]]
        return [ring.vertices for polygon in self.value.polygons for ring in polygon]


class NasStock:
    """Each object counts as one line of the reading, and as a record until it is set aside."""

    def __init__(self, reading: Reading) -> None:
        reading.format, reading.content = "ALKIS NAS", "cadastre"
        self.reading = reading
        self.default_srs = ""
        self.points: dict[str, tuple[str | None, str]] = {}
        """The number (Punktkennung) and the kind of each point, by its id."""
        self.unread_points: dict[str, Message] = {}
        """The ended and the excluded points, each with the note for its positions."""
        self.located: list[_Located] = []
        self.without_srs: list[_Located] = []
        self.other_kinds: set[str] = set()

    def add(self, event: xml.Event, offset: int) -> None:
        reading, element, kind = self.reading, event.element, xml.name_of(event.element)
        if event.exclusions:
            xml.leave_out(reading, event)
            if kind in objects.POINTS:
                self.unread_points[objects.id_of(element)] = Message("nas_point_excluded")
            return
        reading.lines += 1
        if kind not in objects.READ:
            self.other_kinds.add(kind)
            reading.other_lines += 1
            return
        key, own_line = objects.id_of(element), event.line
        label = f"{kind} {key}"
        if member := reading.source.member:
            label = f"{member.name}:{own_line} {label}"
        reading.record_lines += 1
        try:
            self._take(element, kind, key, own_line + offset, label)
        except ValueError as error:
            reason = Message("nas_object_unusable", problem=problem_of(error))
            self._reject(own_line + offset, label, reason)

    def close_document(self, default_srs: str) -> None:
        """A document may name its system after its objects, and another document another one."""
        self.default_srs = self.default_srs or default_srs
        while self.without_srs:
            self.without_srs.pop().srs = default_srs

    def finish(self) -> pa.Table:
        reading = self.reading
        if self.other_kinds:
            reading.note(Message("nas_kinds_unread", kinds=sorted(self.other_kinds)))
        if not self.located:
            self._refuse_without_coordinates()
            return listed_batch(reading, [])
        self._name_points_without_position()
        located = self._in_one_frame()
        tracts = [(own, own.value) for own in located if isinstance(own.value, Tract)]
        reading.tracts += self._tracts(tracts)
        positions = [(own, own.value) for own in located if isinstance(own.value, NasPosition)]
        return listed_batch(reading, list(self._listed_points(positions)))

    def _take(self, element: xml.Node, kind: str, key: str, line: int, label: str) -> None:
        since = objects.text_of(element, "beginnt") or ""
        if objects.is_void(element):
            self._set_aside(Message("nas_void_unread"))
            if kind in objects.POINTS:
                self.unread_points[key] = Message("nas_void_unread")
            elif objects.is_official_id(key):
                self.reading.versions.append(ObjectVersion(key, line, since))
        elif kind in objects.POINTS:
            point = objects.text_of(element, "punktkennung"), kind.removeprefix("AX_")
            if self.points.setdefault(key, point) != point:
                raise BadValueError(Message("nas_point_renamed", name=self.points[key][0] or ""))
        else:
            value = (
                objects.position(element, key)
                if kind in objects.POSITIONS
                else objects.tract(element, self.reading.source.name, line, key)
            )
            srs = geometry.srs_name(objects.geometry_of(element)) or geometry.srs_name(element)
            self.located.append(_Located(key, line, label, since, srs, value))
            if not srs:
                self.without_srs.append(self.located[-1])

    def _reject(self, line: int, label: str, reason: Message) -> None:
        self.reading.record_lines -= 1
        self.reading.reject(line, label, reason)

    def _set_aside(self, why: Message) -> None:
        self.reading.record_lines -= 1
        self.reading.other_lines += 1
        self.reading.note(why)

    def _refuse_without_coordinates(self) -> None:
        reading = self.reading
        reading.record_lines = 0
        if reading.first_rejection or reading.versions:
            return
        if self.points:
            raise reading.refusal(Message("nas_points_without_positions"))
        if self.other_kinds:
            kinds = sorted(self.other_kinds)[:MOST_NAMED]
            raise reading.refusal(Message("nas_nothing_wanted", kinds=kinds))

    def _name_points_without_position(self) -> None:
        placed = {
            own.value.point
            for own in self.located
            if isinstance(own.value, NasPosition) and len(own.value.values) > 1
        }
        if lost := sorted(map(self._name, self.points.keys() - placed)):
            note = Message("nas_points_unplaced", count=len(lost), names=lost[:MOST_NAMED])
            for _ in lost:
                self._set_aside(note)

    def _main_frame(self) -> NamedFrame:
        """The parcels' system counts; without parcels, the default or else the commonest one."""
        reading, given = self.reading, self.reading.system
        of_all = _commonest_first(self.located)
        of_tracts = _commonest_first([o for o in self.located if isinstance(o.value, Tract)])
        candidates = [*of_tracts, self.default_srs, *filter(frame_of, of_all), *of_all]
        srs = next(filter(None, candidates), "")
        if "" in of_all and (given is None or given.kind == "geographic"):
            reason = Message("nas_system_missing", setting=setting("system"))
            raise reading.refusal(reason, needs="system")
        if given and not srs:
            return NamedFrame(given)
        frame = frame_of(srs)
        if frame is None:
            raise reading.refusal(Message("nas_system_unsupported", srs=srs))
        adopt_system(reading, frame.system, srs)
        return frame

    def _in_one_frame(self) -> list[_Located]:
        """Return the objects that lie in the main system, now with their eastings first."""
        main = self._main_frame()
        groups: dict[NamedFrame, list[Floats]] = defaultdict(list)
        kept, elsewhere = [], set()
        for own in self.located:
            frame = frame_of(own.srs) if own.srs else main._replace(north_first=False)
            if frame and frame.agrees_with(main) and own.pairs[0].shape[1] == 2:
                kept.append(own)
                groups[frame] += own.pairs
            elif isinstance(own.value, Tract):
                reason = Message("nas_object_in_other_system", srs=own.srs)
                self._reject(own.line, own.label, reason)
            elif len(own.value.values) == 1:
                self._set_aside(Message("nas_heights_unread", srs=own.srs))
            else:
                elsewhere.add(own.value.point)
                self._set_aside(Message("nas_further_systems_unread"))
        for frame, views in groups.items():
            ordered, start = east_and_north(self.reading, frame, np.concatenate(views)), 0
            for view in views:
                view[:], start = ordered[start : start + len(view)], start + len(view)
        elsewhere -= {own.value.point for own in kept if isinstance(own.value, NasPosition)}
        if lost := sorted(map(self._name, elsewhere)):
            self.reading.note(
                Message("nas_points_only_elsewhere", count=len(lost), names=lost[:MOST_NAMED])
            )
        return kept

    def _tracts(self, found: Sequence[tuple[_Located, Tract]]) -> Iterator[Tract]:
        seen: set[tuple[str, str, str]] = set()
        for own, tract in found:
            for pairs in own.pairs:
                pairs.T[:] = complete(self.reading, *pairs.T)
            outside: dict[int, Message] = {}
            easting, northing = np.concatenate(own.pairs).T
            keep_inside(self.reading.system, easting, northing, outside.__setitem__)
            if outside:
                self._reject(own.line, own.label, outside[min(outside)])
            elif self._is_new(own, tract.name, _content_of(tract), seen):
                yield tract

    def _listed_points(
        self, found: Sequence[tuple[_Located, NasPosition]]
    ) -> Iterator[ListedPoint]:
        official = {p.point: own.key for own, p in found if p.status == objects.OFFICIAL}
        seen: set[tuple[str, str, str]] = set()
        for own, position in found:
            point, status, values = position.point, position.status, position.values
            name, (easting, northing) = self._name(point), values[:2].tolist()
            if point in self.unread_points and point not in self.points:
                self._set_aside(self.unread_points[point])
            elif status not in ("", objects.OFFICIAL) and official.get(point, own.key) != own.key:
                self._set_aside(Message("nas_unofficial_unread"))
            elif self._is_new(own, name, f"{easting:.4f} {northing:.4f}", seen):
                self._note_limits(point, status, values)
                kind = self.points.get(point, (None, None))[1]
                yield ListedPoint(own.line, own.label, name, easting, northing, None, kind)

    def _note_limits(self, point: str, status: str, values: Floats) -> None:
        if point not in self.points:
            self.reading.note(Message("nas_positions_unnamed"))
        if status == objects.PROVISIONAL:
            self.reading.note(Message("nas_positions_provisional"))
        if len(values) > 2:
            self.reading.unused_fields.add("pos[3]")

    def _name(self, point: str) -> str:
        return self.points.get(point, (None, None))[0] or point

    def _is_new(
        self, own: _Located, name: str, content: str, seen: set[tuple[str, str, str]]
    ) -> bool:
        """Set a repeated object aside. Record any other, to be compared with other sources."""
        if not objects.is_official_id(own.key):
            return True
        if (own.key, name, content) in seen:
            self._set_aside(Message("nas_repeats_read_once"))
            return False
        seen.add((own.key, name, content))
        version = ObjectVersion(own.key, own.line, own.since, content, name)
        if isinstance(own.value, Tract):
            version.district = own.value.district or ""
        else:
            version.is_named = own.value.point in self.points
        self.reading.versions.append(version)
        return True


def _commonest_first(located: Sequence[_Located]) -> list[str]:
    return [srs for srs, _ in Counter(own.srs for own in located).most_common()]


def _content_of(tract: Tract) -> str:
    """Return a hash that does not depend on where a ring starts, or which way it runs."""
    edges: list[list[list[float]]] = []
    for ring in (ring for polygon in tract.polygons for ring in polygon):
        corners = np.column_stack([ring.vertices.round(4), ring.on_arc]).tolist()
        edges += map(sorted, pairwise(corners))
    soil = tract.soil[:4] if tract.soil else None
    return digest([tract.district, tract.identifier, tract.official_area, soil, sorted(edges)])
