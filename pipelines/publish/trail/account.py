"""One entry's way from its source line to the result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pipelines.errors import place
from pipelines.publish import labels
from pipelines.publish.trail.conditions import condition_lines
from pipelines.publish.trail.conversion import trace
from pipelines.publish.trail.observations import observation_lines
from pipelines.publish.trail.records import Record, Records, full_name, locality_of, paragraphs
from pipelines.readers import place_in_zip, source_lines
from schemas.identity import PointId

_MOST_ANCESTORS = 40
_CHECKS_BY_NAME = "('identical_point', 'duplicate_point', 'resurvey', 'control_point')"


class Account:
    """`entries` are all those of the point, and `entry` is the one that is explained."""

    def __init__(self, records: Records, entry: Record, entries: Sequence[Record]) -> None:
        self.records, self.entry, self.entries = records, entry, entries
        self.run, self.manifest, self.rows = records.run, records.run.manifest, records.rows
        self.home = locality_of(entry)

    def lines(self, standing: Sequence[str]) -> Iterator[str]:
        """`standing` says whether the entry is the current one."""
        p, ancestors = self.entry, self._ancestors()
        other_files = {own["file"] for own in self.entries if own["method"] != "listed"} - {
            p["file"]
        }
        constructing, further = condition_lines(self.records, p)
        yield f"Point {full_name(p, 'point')}: {p['status']}, {p['method']}"
        yield from paragraphs(
            {
                "Flagged by": self.records.causes(p),
                "Unchecked because": self._gaps(),
                "Standing": standing,
                "Source": self._source(),
                "Observations and their reductions": observation_lines(
                    self.records, p, other_files
                ),
                "Conditions that tie it to the points it came from": constructing,
                "Further conditions on it" if constructing else "Conditions on it": further,
                "Traverse": self._traverse(),
                "Conversion": self._conversion(),
                "Result": self._result(),
                "Depends on": map(self._ancestor_line, ancestors),
                "Checks": self._checks(ancestors),
            }
        )

    def _source(self) -> Iterator[str]:
        file, line = self.entry["file"], self.entry["line"]
        yield f"{file}, line {line} (sha256 {self.manifest.inputs[file].sha256[:16]})"
        as_written = replace(self.run.source(file), decisions=())
        for shown in (
            place_in_zip(as_written, line),
            source_lines(as_written, line, line).get(line),
        ):
            if shown:
                yield f"| {shown}"
        for d in self.rows("from decisions where applied and file = $1 and line = $2", file, line):
            yield (
                f"corrected by {d['name']} on {d['date']}: {d['was']} to {d['now']} ({d['reason']})"
            )

    def _traverse(self) -> Iterator[str]:
        p = self.entry
        query = """select a.* from traverses a join traverses b
            on (a.traverse_id, a.sequence + 1) = (b.traverse_id, b.sequence)
            where (b.district, b.section, b.point, b.source_easting) = ($1, $2, $3, $4)"""
        for t in self.rows(query, *self.home, p["point"], p["source_easting"])[:1]:
            yield (
                f"{t['traverse']} ({t['kind']}), from {PointId.of(t).label(self.home)} "
                f"at {t['source_easting']:.4f} {t['source_northing']:.4f}"
            )
            yield (
                f"bearing {t['bearing_gon']:.5f} gon over {t['distance_m']:.4f} m gives "
                f"{t['delta_easting_m']:+.4f} {t['delta_northing_m']:+.4f}"
            )
            yield (
                f"share of the misclosure {t['easting_correction_m']:+.4f} "
                f"{t['northing_correction_m']:+.4f}"
            )

    def _conversion(self) -> Iterator[str]:
        p = self.entry
        if p["easting"] is None:
            return
        placement = self.run.placement(p["conversion"])
        steps = list(trace(placement, p["source_easting"], p["source_northing"]))
        width = max(len(name) for name, _ in steps)
        yield from (f"{name:{width}}  {value}" for name, value in steps)

    def _result(self) -> Iterator[str]:
        p = self.entry
        if p["easting"] is not None:
            yield (
                f"{p['easting']:.4f} {p['northing']:.4f} in {self.manifest.job['target']}, "
                f"accuracy {p['accuracy_m']:.3f} m, sheet {p['sheet']}"
            )
        if p["height"] is not None:
            yield f"height {p['height']:.4f} m"
        if p["outside_control"]:
            yield "it lies outside the hull of the identical points"
        if p["search_major_m"] is not None:
            yield (
                "to find the mark, dig in the ellipse with semi-axes "
                f"{p['search_major_m']:.3f} m and "
                f"{p['search_minor_m']:.3f} m, the longer at {p['ellipse_bearing_gon']:.1f} gon"
            )

    def _ancestors(self) -> list[Record]:
        """Return the entries of the points that it rests on, the nearest generation first."""
        found, seen, children = list[Record](), {PointId.of(self.entry)}, [self.entry]
        while children and len(found) < _MOST_ANCESTORS:
            named = {(n, locality_of(own)) for own in children for n in own["depends_on"] or ()}
            namesakes = self.records.entries(name for name, _ in named)
            known = set(map(PointId.of, namesakes))
            parents = {p for name, home in named if (p := labels.meant(name, home, known))} - seen
            children = [row for row in namesakes if PointId.of(row) in parents]
            found += children
            seen |= parents
        return found

    def _ancestor_line(self, row: Record) -> str:
        name, source = PointId.of(row).label(self.home), place(row["file"], row["line"])
        return f"{name}: {row['status']}, {row['method']} ({source})"

    def _gaps(self) -> Iterator[str]:
        if self.entry["status"] == "unchecked":
            query = "from unchecked where (district, section, point) = ($1, $2, $3)"
            yield from (gap["reason"] for gap in self.rows(query, *PointId.of(self.entry)))

    def _checks(self, ancestors: list[Record]) -> Iterator[str]:
        """Yield the checks on the point and on those it depends on, the point's failures first."""
        causes = self.entry["flagged_by"] or []
        ids = [key for p in (self.entry, *ancestors) for key in p["check_ids"] or ()]
        ids += [*causes, *self._checks_by_name([*self.entries, *ancestors])]
        query = """select distinct district, section, kind, subject, status, value, "limit", unit,
                rule, suggestion, accepted, list_contains($3::text[], check_id) as is_cause
            from checks where check_id in (select unnest($1::text[]))
                or (kind in ('second_computation', 'system') and file = $2)
            order by not is_cause, status != 'fail', subject, kind, district, section, value"""
        for c in self.rows(query, ids, self.entry["file"], causes):
            is_near = c["district"] == self.home.district and c["section"] in (
                "",
                self.home.section,
            )
            subject = c["subject"] if is_near else full_name(c, "subject")
            size = "" if c["value"] is None else f": {c['value']:.4f} {c['unit'] or ''}".rstrip()
            size += "" if c["limit"] is None else f", limit {c['limit']:.4f} ({c['rule']})"
            outcome = "accepted" if c["accepted"] else c["status"]
            yield f"{outcome:9} {c['kind']} of {subject}{size}"
            if c["suggestion"]:
                yield f"{'':9} {c['suggestion']}"

    def _checks_by_name(self, entries: list[Record]) -> Iterator[str]:
        """Yield the ids of checks that no entry lists, since they were made after it."""
        points = set(map(PointId.of, entries))
        query = f"""select check_id, district, section, subject from checks
            where kind in {_CHECKS_BY_NAME} and split_part(subject, ':', -1)
                in (select split_part(unnest($1::text[]), ':', -1))"""
        for check in self.rows(query, [point.name for point in points]):
            if labels.meant(check["subject"], locality_of(check), points):
                yield check["check_id"]
