"""Checks: a value, the limit that a rule gives it, and one of three outcomes."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Literal, NamedTuple, Protocol

import pyarrow as pa

from pipelines.reference.catalogue import Catalogue
from schemas.catalogue import CHECK_UNITS, Quantity, Rule
from schemas.decisions import Decision
from schemas.job import Settings
from schemas.tables import CHECKS

GUARD = "gross-error"
OWN_RULE = "festpunkt"
_SAME_VALUE = 1e-3


def short_hash(*identity: object) -> str:
    """Return an id that depends on content alone, and so is the same in every run."""
    return hashlib.sha256("\0".join(map(str, identity)).encode()).hexdigest()[:12]


class Located(Protocol):
    @property
    def file(self) -> str: ...

    @property
    def line(self) -> int | None: ...


class Place(NamedTuple):
    file: str
    line: int | None = None


@dataclass(slots=True, eq=False)
class Check:
    """A row of the table `checks`."""

    kind: str
    subject: str
    status: Literal["pass", "fail", "unchecked"]
    district: str
    value: float | None = None
    limit: float | None = None
    unit: str | None = None
    rule: str | None = None
    rule_source: str | None = None
    rule_confirmed: bool | None = None
    suspect: str | None = None
    suggestion: str | None = None
    accepted: str | None = None
    file: str | None = None
    line: int | None = None
    lines: list[int] = field(default_factory=list)
    traverse_id: str | None = None
    check_id: str = ""

    @property
    def blocks(self) -> bool:
        """Whether what rests on this check is flagged."""
        return self.status == "fail" and self.accepted is None


class Audit:
    """Makes and collects the checks of one stage."""

    def __init__(
        self, settings: Settings, catalogue: Catalogue, decisions: Sequence[Decision] = ()
    ) -> None:
        self.settings = settings
        self.rule = catalogue.rule(settings.rules) if settings.rules else Rule()
        self._guard = catalogue.rule(GUARD)
        self._acceptances = [d for d in decisions if d.action == "accept"]
        self.checks: list[Check] = []

    def by_rule(
        self,
        kind: str,
        quantity: Quantity,
        subject: str,
        value: float | None,
        where: Iterable[Located],
        *,
        s: float | None = 0.0,
        n: int = 1,
        span: float = 0.0,
        against_coordinates: bool = False,
    ) -> Check:
        """Check against the job's rule. Where that has no limit, only a gross error can fail.

        `s` is None where the size that the limit depends on is not known.
        """
        check = Check(kind, subject, "unchecked", self.settings.district, value)
        check.unit, check.rule = CHECK_UNITS.get(quantity, "m"), self.settings.rules
        limit, guard = self.rule.limit(quantity), self._guard.limit(quantity)
        if value is not None and limit and s is not None:
            earlier = against_coordinates and self.settings.earlier_survey
            check.limit = limit.evaluate(s, n, span) * (
                self.rule.earlier_survey_factor if earlier else 1
            )
            check.status = "pass" if abs(value) <= check.limit + 1e-9 else "fail"
            check.rule_source, check.rule_confirmed = str(limit.source), limit.confirmed
        elif value is not None and guard:
            bound = guard.evaluate(1000.0 if s is None else s, n, span)
            if not abs(value) <= bound:
                check.status, check.limit, check.rule, check.rule_source = (
                    "fail",
                    bound,
                    GUARD,
                    str(guard.source),
                )
        return self._record(check, where)

    def by_limit(
        self,
        kind: str,
        subject: str,
        value: float | None,
        limit: float | None,
        basis: str,
        where: Iterable[Located],
        unit: str | None = "m",
    ) -> Check:
        """Check against a limit of our own, whose reason is `basis`."""
        check = Check(
            kind, subject, "unchecked", self.settings.district, value, limit, unit, OWN_RULE, basis
        )
        if value is not None and limit is not None:
            check.status = "pass" if abs(value) <= limit else "fail"
        return self._record(check, where)

    def fail(self, kind: str, subject: str, suggestion: str, where: Iterable[Located]) -> Check:
        """Record a fault that has no size."""
        check = Check(
            kind, subject, "fail", self.settings.district, rule=OWN_RULE, suggestion=suggestion
        )
        return self._record(check, where)

    def _record(self, check: Check, where: Iterable[Located]) -> Check:
        places = list(where)
        if places:
            check.file, check.line = places[0].file, places[0].line
            check.lines = sorted({p.line for p in places if p.line and p.file == check.file})
        identity = f"{check.district}\0{check.kind}\0{check.subject}\0{check.file}\0{check.line}"
        check.check_id = hashlib.sha256(identity.encode()).hexdigest()[:12]
        if check.status == "fail":
            check.accepted = next(
                (d.decision_id for d in self._acceptances if _accepts(d, check)), None
            )
        self.checks.append(check)
        return check

    def table(self) -> pa.Table:
        columns = {f.name: [getattr(check, f.name) for check in self.checks] for f in fields(Check)}
        return CHECKS.from_columns(len(self.checks), **columns)


def _accepts(decision: Decision, check: Check) -> bool:
    return (
        (decision.kind, decision.subject) == (check.kind, check.subject)
        and decision.file in (None, check.file)
        and abs((decision.value or 0.0) - (check.value or 0.0)) <= _SAME_VALUE
    )
