"""Recording checks, each with a value, a limit and an outcome, and what rests on them."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Literal, NamedTuple, Protocol, TypeAlias

import pyarrow as pa

from pipelines.reference.catalogue import Catalogue
from pipelines.stages.items import Item, named
from pipelines.stages.limits import Extent, Limits
from schemas.catalogue import CHECK_UNITS, Quantity, Rule
from schemas.decisions import Decision
from schemas.identity import Locality, PointId, short_hash
from schemas.job import RuleSettings
from schemas.message import Text
from schemas.tables import CHECKS, SUSPECTED
from schemas.working import EDGES

GUARD = "gross-error"
COMPASS_GUARD = "gross-error-compass"
OWN_RULE = "festpunkt"
_SAME_VALUE = 1e-3
UNKNOWN_LENGTH_M = 1000.0

Relation: TypeAlias = Literal["rests on", "is confirmed by", "needs"]
CheckKind: TypeAlias = Literal[
    "angular_closure", "linear_closure", "along_closure", "across_closure",
    "point_number",
    "double_measurement", "tie_distance", "line_length", "condition",
    "face_difference", "zenith_face_difference", "set_spread",
    "determined_twice", "point_misfit", "orientation", "stored_coordinates",
    "double_levelling", "levelling_closure", "double_height", "height_closure", "stored_height",
    "global_test", "largest_residual", "blunder", "control_point", "undetermined",
    "duplicate_point", "resurvey", "survey_order", "stray_point",
    "identical_point", "tie_fit", "second_computation", "system",
    "area", "area_conversion", "overlap", "ring", "missing_points", "object_version",
    "duplicate_parcel",
    "soil_class", "valuation_overlap", "stale_decision", "line_count", "column_sum",
]  # fmt: skip


class Located(Protocol):
    @property
    def file(self) -> str: ...

    @property
    def line(self) -> int | None: ...


class Place(NamedTuple):
    file: str
    line: int | None = None


class Suspected(NamedTuple):
    """A row of the table `suspected`."""

    file: str
    line: int
    was: str
    now: str | None
    is_rival: bool


@dataclass(slots=True, eq=False)
class Check:
    """A row of the table `checks`. Whether a decision accepts it is for the status stage to say."""

    kind: CheckKind
    subject: Text
    status: Literal["pass", "fail", "unchecked"] = "unchecked"
    value: float | None = None
    limit: float | None = None
    unit: str | None = None
    rule: str | None = None
    rule_source: Text | None = None
    rule_confirmed: bool | None = None
    suspect: str | None = None
    suggestion: Text | None = None
    file: str | None = None
    line: int | None = None
    lines: list[int] = field(default_factory=list)
    traverse_id: str | None = None
    check_id: str = ""
    places: Sequence[Located] = ()
    """All that it was made from. Only a failed check keeps them. No column."""
    bound: float | None = None
    """The size above which it fails: the limit, or else our bound for gross errors. No column."""
    locality: Locality | None = None
    """That of its subject, where it is not the audit's."""
    suspected: Sequence[Suspected] = ()
    """The written values that a failed check suspects. They have a table of their own."""


class Acceptances:
    """The decisions that accept a check."""

    def __init__(self, decisions: Sequence[Decision] = ()) -> None:
        self._by_check: dict[tuple[str | None, str | None], list[Decision]] = {}
        for decision in decisions:
            if decision.action == "accept":
                self._by_check.setdefault((decision.kind, decision.subject), []).append(decision)

    def matching(
        self, kind: str, subject: str, file: str | None, line: int | None, value: float | None
    ) -> list[str]:
        """Return the ids of those that accept this check, at the value that it has now."""
        return [
            decision.decision_id
            for decision in self._by_check.get((kind, subject), ())
            if (decision.file is None or decision.file.replace("\\", "/") == file)
            and decision.line in (None, line)
            and abs((decision.value or 0.0) - (value or 0.0)) <= _SAME_VALUE
        ]

    def leave_open(self, check: Check) -> bool:
        """Tell whether a check has failed and nobody has accepted it."""
        return check.status == "fail" and not self.matching(
            check.kind, str(check.subject), check.file, check.line, check.value
        )


class Audit:
    """Makes and collects the checks of one locality, and the edges that say what rests on what."""

    def __init__(
        self, locality: Locality, catalogue: Catalogue, settings: RuleSettings | None = None
    ) -> None:
        self.locality, self._catalogue = locality, catalogue
        self._settings = settings or RuleSettings()
        self.rule = catalogue.rule(self._settings.rules) if self._settings.rules else Rule()
        self._limits, self._compass_limits = (
            Limits(self.rule, catalogue.rule(guard), self._settings.earlier_survey)
            for guard in (GUARD, COMPASS_GUARD)
        )
        self.elsewhere: Mapping[str, PointId] = {}
        """The points of other localities that a survey names, by what it calls them."""
        self.checks: list[Check] = []
        self._repeats = Counter[str]()
        self.edges: list[tuple[Item, Relation, Item | None]] = []

    def point(self, name: str) -> PointId:
        return self.elsewhere.get(name) or PointId(*self.locality, name)

    def scratch(self) -> "Audit":
        """Return an empty audit with the same rule, for a trial whose checks do not count."""
        empty = Audit(self.locality, self._catalogue, self._settings)
        empty.elsewhere = self.elsewhere
        return empty

    def clear(self) -> None:
        """Forget all that was recorded, before the same work is done in another way."""
        self.checks, self.edges, self._repeats = [], [], Counter()

    def by_rule(
        self,
        kind: CheckKind,
        quantity: Quantity,
        subject: Text,
        value: float | None,
        where: Iterable[Located],
        *,
        s: float | None = 0.0,
        n: int = 1,
        span: float = 0.0,
        against_coordinates: bool = False,
        compass: bool = False,
    ) -> Check:
        """Check against the job's rule. Where that has no limit, only a gross error can fail.

        `s`, `n` and `span` are those of `Terms`; `s` is None where the length is not known.
        `compass` takes the wider bounds of a compass traverse.
        """
        unit = CHECK_UNITS.get(quantity, "m")
        check = Check(kind, subject, value=value, unit=unit, rule=self._settings.rules)
        if value is None:
            return self.record(check, where)
        guard, limits = (COMPASS_GUARD, self._compass_limits) if compass else (GUARD, self._limits)
        extent = Extent(UNKNOWN_LENGTH_M if s is None else s, n, span)
        limit = limits.of_rule(quantity, extent, against_coordinates=against_coordinates)
        if limit and s is not None:
            check.limit = check.bound = limit.size
            check.status = "pass" if abs(value) <= limit.size + 1e-9 else "fail"
            check.rule_source, check.rule_confirmed = limit.source, limit.confirmed
        elif gross := limits.gross(quantity, extent):
            check.bound = gross.size
            if not abs(value) <= gross.size:
                check.status, check.limit = "fail", gross.size
                check.rule, check.rule_source = guard, gross.source
        elif math.isfinite(bound := limits.bound(quantity, extent)):
            check.bound = bound
        return self.record(check, where)

    def bound(
        self,
        quantity: Quantity,
        s: float,
        n: int = 1,
        span: float = 0.0,
        *,
        against_coordinates: bool = False,
        compass: bool = False,
    ) -> float:
        """Return the size above which a check of this quantity fails, in that check's unit.

        Of a traverse's linear, along and across closures, another may fail in its place.
        """
        limits = self._compass_limits if compass else self._limits
        return limits.bound(quantity, Extent(s, n, span), against_coordinates=against_coordinates)

    def by_limit(
        self,
        kind: CheckKind,
        subject: Text,
        value: float | None,
        limit: float | None,
        reason: Text,
        where: Iterable[Located],
        unit: str | None = "m",
    ) -> Check:
        """Check against a limit of our own. `reason` says why the limit is what it is."""
        check = Check(kind, subject, "unchecked", value, limit, unit, OWN_RULE, reason, bound=limit)
        if value is not None and limit is not None:
            check.status = "pass" if abs(value) <= limit else "fail"
        return self.record(check, where)

    def fail(
        self, kind: CheckKind, subject: Text, suggestion: Text, where: Iterable[Located]
    ) -> Check:
        """Record a fault that has no size."""
        check = Check(kind, subject, "fail", rule=OWN_RULE, suggestion=suggestion)
        return self.record(check, where)

    def record(self, check: Check, where: Iterable[Located]) -> Check:
        """Keep a check. The first place is where it is reported."""
        places = list(where)
        if places:
            check.file, check.line = places[0].file, places[0].line
            check.lines = sorted({p.line for p in places if p.line and p.file == check.file})
        check.places = places if check.status == "fail" else ()
        # An empty section is left out, so that a check keeps the id that it had in format 1.
        locality = "\0".join(self.locality).removesuffix("\0")
        check.check_id = short_hash(locality, check.kind, check.subject, check.file, check.line)
        # Checks may agree in all that, as those of an entry's position and of its height do.
        self._repeats[check.check_id] += 1
        if (number := self._repeats[check.check_id]) > 1:
            check.check_id = short_hash(check.check_id, number)
        self.checks.append(check)
        return check

    def rest(self, item: Item, bases: Iterable[Item]) -> None:
        """Record that whatever flags one of the bases flags the item too."""
        self.edges += [(item, "rests on", basis) for basis in bases]

    def subject_to(self, item: Item, checks: Iterable[Check]) -> None:
        """Record that each of these checks flags the item by failing."""
        self.rest(item, (named("check", c.check_id) for c in checks if c.status == "fail"))

    def confirm(self, items: Iterable[Item], check: Check | None = None) -> None:
        """Record that the items are checked, or that they are if this check passes."""
        basis = named("check", check.check_id) if check else None
        self.edges += [(item, "is confirmed by", basis) for item in items]

    def need(self, item: Item, bases: Iterable[Item]) -> None:
        """Record that the item is `ok` only if these computed items are confirmed too."""
        self.edges += [(item, "needs", basis) for basis in bases]

    def check_table(self) -> pa.Table:
        names = (f.name for f in fields(Check) if f.name in CHECKS.columns)
        columns = {name: [getattr(check, name) for check in self.checks] for name in names}
        own = [check.locality or self.locality for check in self.checks]
        columns |= {name: [where[k] for where in own] for k, name in enumerate(Locality._fields)}
        return CHECKS.from_columns(len(self.checks), **columns)

    def suspected_table(self) -> pa.Table:
        return SUSPECTED.from_rows(
            {"check_id": check.check_id, **row._asdict()}
            for check in self.checks
            for row in check.suspected
        )

    def edge_table(self) -> pa.Table:
        edges = list(dict.fromkeys(self.edges))
        columns = {name: [edge[k] for edge in edges] for k, name in enumerate(EDGES.columns)}
        return EDGES.from_columns(len(edges), **columns)
