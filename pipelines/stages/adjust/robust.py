"""A robust adjustment's inputs, its findings, and what each of them flags."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from geodcore.angles import GON
from geodcore.arrays import Ints
from geodcore.network.doubts import Breakdown
from geodcore.network.epochs import Epochs
from geodcore.network.equations import ANGULAR
from geodcore.network.model import Network
from geodcore.network.reweighting import Trust
from geodcore.network.rivals import Blunder
from geodcore.network.robust import RobustAdjustment, adjust_robustly
from pipelines.readers.records import Measurement, NetworkInput, Sight
from pipelines.stages.adjust.checks import (
    MOST_NAMED,
    NetworkChecks,
    as_rival,
    at_most,
    observation_subject,
    side_of,
)
from pipelines.stages.adjust.written import WrittenValues, add_rivals
from pipelines.stages.audit import Audit, Check
from pipelines.stages.fieldbook.book import Book
from pipelines.stages.items import Entry
from pipelines.stages.reliability.checked import worded_size
from pipelines.stages.reliability.net import AXES, numbered
from pipelines.stages.surroundings import Surroundings
from pipelines.stages.suspects import Doubt, blame
from schemas.message import Message, Text

_LARGEST_SIGMAS = {"scale": 1e-3, "height_difference": 0.05, "height": 0.05}
_LARGEST_SIGMAS |= dict.fromkeys(("easting", "northing"), 0.2)
_LARGEST_SIGMAS |= dict.fromkeys(("direction", "angle", "bearing", "zenith"), 0.02 * GON)
"""No estimate of a deviation goes above these. That for known points is the practice of North
Rhine-Westphalia, and the others are our own. A length's is half the limit of its check."""
_TESTED = 0.05
"""From this redundancy number on, a known point has been tested by the network."""


def solve_robustly(
    whole: NetworkInput, model: Network, books: Sequence[Book], first_known: int, audit: Audit
) -> RobustAdjustment:
    """The measurements from `first_known` on are the coordinates of known points."""
    rows = whole.measurements
    book_of = {file: k for k, book in enumerate(books) for file in book.files()}
    is_known = np.arange(len(rows)) >= first_known
    kinds = [
        (book_of.get(m.file, -1), m.condition or ("line" if m.third and m.scale else m.kind))
        for m in rows[:first_known]
    ]
    kinds += [(-2, "height" if m.kind == "height" else "position") for m in rows[first_known:]]
    lengths = [0.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 100_000.0]
    limits = np.interp(np.abs(model.value), lengths, [audit.bound("length", s) for s in lengths])
    largest = np.array([_LARGEST_SIGMAS.get(m.kind, math.nan) for m in rows])
    trust = Trust(
        group=numbered(kinds),
        file=numbered(m.file for m in rows) * ~is_known,
        line=numbered(map(_written_line, rows)),
        largest_sigma=np.where(np.isnan(largest), limits / 2, largest),
        is_steady=np.array([bool(m.scale) and not m.value for m in rows]),
    )
    result = adjust_robustly(model, trust, is_known & (books[0].settings.datum == "fixed"))
    for point, is_fixed in zip(whole.points.values(), result.network.fixed.tolist(), strict=True):
        if any(is_fixed):
            point.roles = [
                "fixed" if own else r for own, r in zip(is_fixed, point.roles, strict=True)
            ]
    return result


def _written_line(row: Measurement) -> Hashable:
    """A known point's coordinates and a line's scale borrow the line of some other observation."""
    is_borrowed = row.kind in AXES or row.kind == "scale"
    return row.file, row.line, is_borrowed and (row.target, row.kind == "scale")


def _epochs(
    result: RobustAdjustment, rows: Sequence[Measurement], dates: Mapping[str, str]
) -> Epochs | None:
    """`rows` are those of the books. A book without a date counts as the oldest."""
    times, epoch = np.unique([dates.get(row.file, "") for row in rows], return_inverse=True)
    known = np.full(len(result.is_out) - len(rows), -1)
    return Epochs(result, np.concatenate([epoch, known])) if len(times) > 1 else None


class RobustFindings:
    """Each blunder fails a check of its own, and nothing rests on the network as a whole.

    `released` are the known points that failed.
    """

    def __init__(
        self,
        whole: NetworkInput,
        result: RobustAdjustment,
        first_known: int,
        around: Surroundings,
        written: WrittenValues,
        audit: Audit,
    ) -> None:
        self._whole, self._result, self._known, self._audit = whole, result, around.known, audit
        self._epochs = _epochs(result, whole.measurements[:first_known], around.dates)
        self._first_known, self._names = first_known, list(whole.points)
        self._values = written
        self._flags: dict[str, list[Check]] = defaultdict(list)
        """The failed checks that each adjusted point rests on."""
        self.released: dict[str, None] = {}
        for check in [check for check in audit.checks if check.status == "fail"]:
            for sight in (place for place in check.places if isinstance(place, Sight)):
                self._flags[sight.target].append(check)
        wrong = {own.observation: own for own in result.blunders}
        by_line = defaultdict(list)
        for k in sorted(k for k in wrong if k < first_known):
            by_line[_written_line(whole.measurements[k])].append(wrong[k])
        for blunders in by_line.values():
            self._fail_line(blunders)
        for part in result.breakdowns:
            self._fail_part(part)
        broken = {k for part in result.breakdowns for k in part.rows.tolist()}
        points: dict[tuple[str, bool], list[int]] = defaultdict(list)
        for k, row in enumerate(whole.measurements[first_known:], first_known):
            points[row.target, row.kind == "height"] += [k]
        points = {key: own for key, own in points.items() if broken.isdisjoint(own)}
        tests = result.control_tests
        self._untested = {
            n for (n, _), own in points.items() if tests.redundancy[own].min() < _TESTED
        }
        for (name, is_height), own in points.items():
            self._check_known(name, own, [wrong[k] for k in own if k in wrong], is_height=is_height)

    def checks(self) -> NetworkChecks:
        """The results do not rely on a known point that the network has tested."""
        weighted = {row.target for row in self._whole.measurements[self._first_known :]}
        tested = (weighted - self._untested) | self.released.keys()
        return NetworkChecks([], self._whole.points.keys() - tested, self._flags)

    def _fail_part(self, part: Breakdown) -> None:
        first = self._whole.measurements[part.rows[0]]
        advice = Message("robust_breakdown", count=part.blunders, total=len(part.rows))
        check = self._audit.fail("global_test", first.file, advice, [first])
        for point in part.points.tolist():
            self._flags[self._names[point]].append(check)

    def _fail_line(self, blunders: list[Blunder]) -> None:
        """The check is about the worst of a line's readings."""
        rows, adjustment = self._whole.measurements, self._result.adjustment
        k = max((own.observation for own in blunders), key=lambda k: abs(adjustment.residual[k]))
        others = (rival for own in blunders for rival in own.rivals if rival < self._first_known)
        row, rivals = rows[k], [rows[rival] for rival in dict.fromkeys(others)]
        size = float(adjustment.normalised_residual[k])
        reason, subject = Message("robust_blunder_limit"), observation_subject(row)
        check = self._audit.by_limit(
            "blunder", subject, size, self._result.bound, reason, [row, *rivals], None
        )
        check.status = "fail"  # the figure is from the final adjustment, and the test came before
        change = float(adjustment.residual[k])
        miss = worded_size(change, is_angular=self._result.network.kind[k] in ANGULAR)
        self._blame(check, blunders, side_of(row), Message("robust_misfit", size=miss))
        # Another reading of the same line may be out too, and then no one number explains it.
        beside = [rows[own.observation] for own in blunders if own.observation != k]
        doubts = self._values.in_observation(row, change, size)
        self._suspect_values(check, doubts, blunders, beside)

    def _check_known(
        self, name: str, rows: list[int], blunders: list[Blunder], *, is_height: bool
    ) -> None:
        tests, given = self._result.control_tests, self._known
        item = (given.heights if is_height else given.positions)[name].item
        if not (item and tests.redundancy[rows].any()):
            return
        size, reason = float(tests.sizes[rows].max()), Message("robust_blunder_limit")
        place = Entry.behind(item)
        check = self._audit.by_limit(
            "control_point", name, size, self._result.bound, reason, [place], None
        )
        if not blunders:
            check.status = "unchecked" if name in self._untested else "pass"
            return
        gap = float(np.linalg.norm(self._result.adjustment.residual[rows]))
        check.status = "fail"
        self._blame(check, blunders, name, Message("control_point_moved", gap=gap))
        if not is_height:
            east, north = self._result.adjustment.residual[rows].tolist()
            sigma = max(self._whole.measurements[rows[0]].sigma, gap / size if size else math.inf)
            doubts = self._values.in_point(name, complex(north, east), sigma)
            self._suspect_values(check, doubts, blunders)
        self._audit.subject_to(item, [check])
        self._flags[name].append(check)
        self.released[name] = None

    def _blame(self, check: Check, blunders: list[Blunder], suspect: str, advice: Message) -> None:
        rows, causes = self._whole.measurements, dict[Text, None]()
        for k in (k for blunder in blunders for k in blunder.rivals):
            if k < self._first_known:
                causes[as_rival(rows[k])] = None
            elif rows[k].target != suspect:
                causes[Message("rival_point", point=rows[k].target)] = None
        lost = np.array([own.observation for own in blunders])
        for move in self._epochs.moves_that_explain(lost) if self._epochs else ():
            causes = {Message("rival_moved_mark", point=self._names[move.mark]): None} | causes
            for name in (self._names[point] for point in move.displaced):
                self._flags[name].append(check)
            if (given := self._known.positions.get(self._names[move.mark])) and given.item:
                self._audit.subject_to(given.item, [check])
        if check.kind == "blunder":
            causes |= dict.fromkeys(self._known_causes(lost))
        if causes:
            check.suggestion = Message("blunder_rivals", rivals=at_most(list(causes)))
        else:
            check.suspect, check.suggestion = suspect, advice
        for point in (point for blunder in blunders for point in blunder.dependents):
            self._flags[self._names[point]].append(check)

    def _suspect_values(
        self,
        check: Check,
        doubts: list[Doubt],
        blunders: list[Blunder],
        others: Sequence[Measurement] = (),
    ) -> None:
        rows = self._whole.measurements
        rivals = list(dict.fromkeys(k for blunder in blunders for k in blunder.rivals))
        has_rivals = check.suspect is None or bool(others)
        blame(check, doubts, has_rivals=has_rivals)
        if has_rivals:
            named = [*others, *(rows[k] for k in rivals[:MOST_NAMED])]
            add_rivals(check, map(self._values.in_observation, named))

    def _known_causes(self, lost: Ints) -> Iterator[Message]:
        """Yield what may be wrong in place of a line's scale, or of what fitted before the hold."""
        rows, tests = self._whole.measurements, self._result.control_tests
        for row in (rows[k] for k in lost if rows[k].kind == "scale"):
            yield from (Message("rival_point", point=end) for end in (row.station, row.target))
        known = tests.sizes[self._first_known :]
        if len(known) and tests.sizes[lost].max() <= self._result.bound:
            yield Message("rival_point", point=rows[self._first_known + int(known.argmax())].target)
