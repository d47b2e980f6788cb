"""One entry's way from its source line to the result."""

from collections.abc import Iterator, Sequence

from pipelines.errors import place
from pipelines.publish import labels
from pipelines.publish.labels import locality_of
from pipelines.publish.trail.conditions import condition_lines
from pipelines.publish.trail.conversion import conversion_lines
from pipelines.publish.trail.observations import observation_lines
from pipelines.publish.trail.records import Records
from pipelines.publish.trail.wording import Explanation, check_line, full_name, status
from pipelines.readers import place_in_zip, source_lines
from pipelines.store.sql import Row
from schemas.identity import PointId
from schemas.message import Message, Text, term
from schemas.table import worded

_MOST_ANCESTORS = 40
_MOST_QUOTED = 2000
_CHECKS_BY_NAME = "('identical_point', 'duplicate_point', 'resurvey', 'control_point')"


class Account:
    """`entries` are all those of the point, and `entry` is the one that is explained."""

    def __init__(self, records: Records, entry: Row, entries: Sequence[Row]) -> None:
        self.records, self.entry, self.entries = records, entry, entries
        self.run, self.rows = records.run, records.rows
        self.home = locality_of(entry)

    def explanation(self, standing: Sequence[Text]) -> Explanation:
        """`standing` says whether the entry is the current one."""
        p, ancestors = self.entry, self._ancestors()
        books = {own["file"] for own in self.entries if own["method"] != "listed"}
        constructing, further = condition_lines(self.records, p)
        further_heading = (
            Message("explain_further_conditions") if constructing else Message("explain_conditions")
        )
        return Explanation.of(
            Message(
                "explain_point",
                name=full_name(p["point"], self.home),
                status=status(p["status"]),
                method=term("method", p["method"]),
            ),
            (Message("explain_flagged_by"), self.records.causes(p)),
            (Message("explain_unchecked_because"), self._gaps()),
            (Message("explain_standing"), standing),
            (Message("explain_source"), self._source()),
            (
                Message("explain_observations"),
                observation_lines(self.records, p, books - {p["file"]}),
            ),
            (Message("explain_constructing"), constructing),
            (further_heading, further),
            (Message("explain_traverse"), self._traverse()),
            (Message("explain_conversion"), self._conversion()),
            (Message("explain_result"), self._result()),
            (Message("explain_depends_on"), map(self._ancestor_line, ancestors)),
            (Message("explain_checks"), self._checks(ancestors)),
        )

    def _source(self) -> Iterator[Text]:
        file, line = self.entry["file"], self.entry["line"]
        sha256 = self.run.manifest.inputs[file].sha256[:16]
        yield Message("explain_hashed", place=place(file, line), sha256=sha256)
        as_written = self.run.source(file)
        if within := place_in_zip(as_written, line):
            yield Message("explain_quoted", text=within)
        if written := source_lines(as_written, line, line).get(line):
            more = "…" * (len(written) > _MOST_QUOTED)
            yield Message("explain_quoted", text=written[:_MOST_QUOTED] + more)
        query = "from decisions where applied and action = 'correct' and file = $1 and line = $2"
        for d in self.rows(query, file, line):
            yield Message(
                "explain_corrected",
                name=d["name"],
                date=d["date"],
                was=d["was"],
                now=d["now"],
                reason=d["reason"],
            )

    def _traverse(self) -> Iterator[Text]:
        p = self.entry
        query = """select a.* from traverses a join traverses b
            on (a.traverse_id, a.sequence + 1) = (b.traverse_id, b.sequence)
            where (b.district, b.section, b.point, b.source_easting) = ($1, $2, $3, $4)"""
        for t in self.rows(query, *self.home, p["point"], p["source_easting"])[:1]:
            yield Message(
                "explain_traverse_from",
                traverse=t["traverse"],
                kind=term("traverse", t["kind"]),
                station=PointId.of(t).label(self.home),
                easting=t["source_easting"],
                northing=t["source_northing"],
            )
            yield Message(
                "explain_traverse_side",
                bearing=t["bearing_gon"],
                distance=t["distance_m"],
                east=t["delta_easting_m"],
                north=t["delta_northing_m"],
            )
            yield Message(
                "explain_traverse_share",
                east=t["easting_correction_m"],
                north=t["northing_correction_m"],
            )

    def _conversion(self) -> Iterator[Text]:
        p = self.entry
        if p["easting"] is not None:
            placement = self.run.placement(p["conversion"])
            yield from conversion_lines(placement, p["source_easting"], p["source_northing"])

    def _result(self) -> Iterator[Text]:
        p = self.entry
        if p["easting"] is not None:
            yield Message(
                "explain_position",
                easting=p["easting"],
                northing=p["northing"],
                system=self.run.job.target,
                accuracy=p["accuracy_m"],
                sheet=str(p["sheet"]),
            )
        if p["height"] is not None:
            yield Message("explain_height", height=p["height"])
        if p["outside_control"]:
            yield Message("explain_outside_control")
        if p["search_major_m"] is not None:
            yield Message(
                "explain_search",
                major=p["search_major_m"],
                minor=p["search_minor_m"],
                bearing=p["ellipse_bearing_gon"],
            )

    def _ancestors(self) -> list[Row]:
        """Return the entries of the points that it rests on, the nearest generation first."""
        found, seen, children = list[Row](), {PointId.of(self.entry)}, [self.entry]
        while children and len(found) < _MOST_ANCESTORS:
            named = {(n, locality_of(own)) for own in children for n in own["depends_on"] or ()}
            namesakes = self.records.entries(name for name, _ in named)
            known = set(map(PointId.of, namesakes))
            parents = {p for name, home in named if (p := labels.meant(name, home, known))} - seen
            children = [row for row in namesakes if PointId.of(row) in parents]
            found += children
            seen |= parents
        return found

    def _ancestor_line(self, row: Row) -> Text:
        return Message(
            "explain_ancestor",
            name=PointId.of(row).label(self.home),
            status=status(row["status"]),
            method=term("method", row["method"]),
            place=place(row["file"], row["line"]),
        )

    def _gaps(self) -> Iterator[Text]:
        if self.entry["status"] == "unchecked":
            query = "from unchecked where (district, section, point) = ($1, $2, $3)"
            yield from (worded(gap, "reason") for gap in self.rows(query, *PointId.of(self.entry)))

    def _checks(self, ancestors: list[Row]) -> Iterator[Text]:
        """Yield the checks on the point and on those it depends on, the point's failures first."""
        causes = self.entry["flagged_by"] or []
        ids = [key for p in (self.entry, *ancestors) for key in p["check_ids"] or ()]
        ids += [*causes, *self._checks_by_name([*self.entries, *ancestors])]
        query = """select district, section, kind, subject, status, value, "limit", unit,
                rule, suggestion, accepted, min(messages) as messages,
                bool_or(list_contains($3::text[], check_id)) as is_cause
            from checks where check_id in (select unnest($1::text[]))
                or (kind in ('second_computation', 'system') and file = $2)
            group by district, section, kind, subject, status, value, "limit", unit, rule,
                suggestion, accepted
            order by not is_cause, status != 'fail', subject, kind, district, section, value"""
        for c in self.rows(query, ids, self.entry["file"], causes):
            subject, where = worded(c, "subject"), locality_of(c)
            is_near = where in (self.home, self.home._replace(section=""))
            yield check_line(c, subject if is_near else full_name(subject, where))
            if c["suggestion"]:
                yield Message("explain_suggestion", text=worded(c, "suggestion"))

    def _checks_by_name(self, entries: list[Row]) -> Iterator[str]:
        """Yield the ids of checks that no entry lists, since they were made after it."""
        points = set(map(PointId.of, entries))
        query = f"""select check_id, district, section, subject from checks
            where kind in {_CHECKS_BY_NAME} and split_part(subject, ':', -1)
                in (select split_part(unnest($1::text[]), ':', -1))"""
        for check in self.rows(query, [point.name for point in points]):
            if labels.meant(check["subject"], locality_of(check), points):
                yield check["check_id"]
