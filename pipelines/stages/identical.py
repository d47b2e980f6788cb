"""The tie stage: fitting an old network to today's on its identical points."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore import tie
from geodcore.arrays import Bools, Floats
from pipelines.errors import FestpunktError
from pipelines.reference.conversion import Conversion
from pipelines.stages import tie_model
from pipelines.stages.audit import Audit, Check
from pipelines.stages.coordinates import WrittenPosition, as_written, in_both
from pipelines.stages.identical_slips import blame_coordinates, local_distortion
from pipelines.stages.items import Entry, named
from pipelines.stages.listing import SAME_POINT_M, numbers, with_names
from pipelines.stages.pairing import common_points, match
from pipelines.stages.status import Statuses
from pipelines.stages.suspects import blame
from pipelines.stages.tie_frames import check_frames, has_wrong_coordinates
from schemas.identity import PointId
from schemas.message import Message
from schemas.parts import Route, TieFit
from schemas.tables import IDENTICAL_POINTS


@dataclass(frozen=True)
class Tied:
    fit: TieFit
    identical_points: pa.Table
    notes: list[Message]


def fit_tie(
    points: pa.Table,
    control: pa.Table,
    route: Route,
    conversion: Conversion,
    statuses: Statuses,
    audit: Audit,
) -> Tied:
    """Find the wrong identical points, fit on the others, and choose a distribution.

    `statuses` are those of the points so far, since a computed point may be an identical one.
    """
    settings, notes = route.settings, list[Message]()
    if conversion.target.kind != "projected":
        raise FestpunktError(Message("tie_needs_plane", system=conversion.target.id))
    entries, old, new, twice, left_out = match(points, control, statuses)
    checks = [
        (point, audit.fail("identical_point", point.name, Message("identical_twice"), [entry]))
        for entry, point in twice.items()
    ]
    old = np.stack(conversion(*old.T), axis=1)
    inside = np.isfinite(old).all(axis=1)
    if len(old) and not inside.any():
        reason = Message("tie_all_outside", cause=conversion.why_outside())
        raise tie_model.refusal(settings, reason)
    entries, old, new = [entries[k] for k in np.flatnonzero(inside)], old[inside], new[inside]
    without = Message("tie_without_doubted_points", points=left_out[:5]) if left_out else ""
    tie_model.require_enough(new, settings, without)
    mirror = tie_model.find_mirror(old, new, conversion, settings, notes)
    verdicts = tie.find_blunders(old * mirror, new, settings.fit, pa.cpu_count())
    used = ~verdicts.wrong
    tie_model.require_enough(new[used], settings, Message("tie_without_wrong_points"))
    unit = tie_model.find_unit(old[used] * mirror, new[used], conversion, settings, notes)
    factor = mirror * unit
    plane_fit = tie.fit_plane(old[used] * factor, new[used], settings.fit)
    fitted = plane_fit(old * factor)
    own_checks = _check_points(entries, verdicts.miss, verdicts.limit, fitted, new, audit)
    lists = set(points.filter(pc.field("method") == "listed")["file"].unique().to_pylist())
    check_frames(entries, own_checks, fitted, new, lists, route.name, audit)
    for k, listed, official in _wrong_ones(entries, own_checks, points, control):
        distortion = local_distortion(fitted[k], fitted[used], new[used])
        blame_coordinates(
            own_checks[k],
            listed,
            official,
            lambda rows: plane_fit(np.stack(conversion(*rows.T), axis=1) * factor),
            new[k] - fitted[k] - distortion,
        )
    checks += zip((entry.point for entry in entries), own_checks, strict=True)
    _record_failures(points, control, twice, checks, audit)
    # A point that has passed its own check against the control is sound whatever flags it later.
    unchecked = (e for e, c in zip(entries, own_checks, strict=True) if c.status == "unchecked")
    audit.rest(named("tie", route.name), (entry.position for entry in unchecked))
    table = _table(route, entries, old, new, fitted, used)
    fit = tie_model.choose_distribution(old[used], new[used], factor, plane_fit, settings)
    tears = tie.Tie(old[used] * factor, new[used], fit.model, fit.method, pa.cpu_count()).tears()
    if tears.max() > tie.TEAR_M:
        worst = entries[np.flatnonzero(used)[tears.argmax()]]
        notes.append(_tear_note(fit.method, float(tears.max()), worst.point.name))
    stated = float(np.nan_to_num(numbers(control, "accuracy_m")).min())
    return Tied(fit.model_copy(update={"control_accuracy": stated}), table, notes)


def _table(
    route: Route, entries: Sequence[Entry], old: Floats, new: Floats, fitted: Floats, used: Bools
) -> pa.Table:
    return IDENTICAL_POINTS.from_columns(
        len(entries),
        conversion=route.name,
        district=[entry.point.district for entry in entries],
        section=[entry.point.section for entry in entries],
        point=[entry.point.name for entry in entries],
        file=[entry.file for entry in entries],
        line=[entry.line for entry in entries],
        easting=new[:, 0],
        northing=new[:, 1],
        formula_easting=old[:, 0],
        formula_northing=old[:, 1],
        residual_easting_m=(new - fitted)[:, 0],
        residual_northing_m=(new - fitted)[:, 1],
        used=used,
    )


def _wrong_ones(
    entries: Sequence[Entry], checks: Sequence[Check], points: pa.Table, control: pa.Table
) -> Iterator[tuple[int, WrittenPosition | None, WrittenPosition | None]]:
    """Yield each point with wrong coordinates, as the list and the control have written it."""
    wrong = [k for k, check in enumerate(checks) if has_wrong_coordinates(check)]
    if not wrong:
        return
    names = [entries[k].point.name for k in wrong]
    pairs, _ = common_points(with_names(points, names), control)
    listed, official = as_written(points, names), as_written(control, names)
    for k in wrong:
        yield k, listed.get(entries[k]), official.get(pairs[entries[k].point].official[0].entry)


def _tear_note(method: tie.Method, tear: float, point: str) -> Message:
    if method == "none":
        return Message("tie_not_distributed", tear=tear, point=point)
    return Message("tie_steep", length=tie.NEIGHBOUR_M, tear=tear, point=point)


def check_latecomers(placed: pa.Table, control: pa.Table, audit: Audit) -> None:
    """Compare with the control the computed points that took no part in a tie on it."""
    for point, pair in common_points(placed, control)[0].items():
        for own in pair.own:
            name, gap = point.name, own.gap(pair.official[0])
            limit = SAME_POINT_M + 3 * own.accuracy
            reason = Message("latecomer_limit")
            check = audit.by_limit("identical_point", name, gap, limit, reason, [own.entry])
            check.locality = point.locality
            if check.status == "fail":
                check.suspect, check.suggestion = name, Message("identical_wrong")
                official = as_written(control, [name]).get(pair.official[0].entry)
                blame(check, in_both(official), has_rivals=True)
            audit.subject_to(own.entry.position, [check])


def _record_failures(
    points: pa.Table,
    control: pa.Table,
    twice: Container[Entry],
    checks: Sequence[tuple[PointId, Check]],
    audit: Audit,
) -> None:
    """A failure flags all the source's entries of that point, and the control's if they differ."""
    names = (point.name for point, check in checks if check.status == "fail")
    pairs, _ = common_points(with_names(points, names), control)
    for point, check in checks:
        check.locality = point.locality
        if check.status == "fail":
            own, official = pairs[point]
            is_in_control = any(listed.entry in twice for listed in official)
            for listed in own + (official if is_in_control else []):
                audit.subject_to(listed.entry.position, [check])


def _check_points(
    entries: Sequence[Entry], miss: Floats, limit: Floats, fitted: Floats, new: Floats, audit: Audit
) -> list[Check]:
    reason, checks = Message("identical_limit"), []
    for entry, size, bound in zip(entries, miss.tolist(), limit.tolist(), strict=True):
        known_bound = None if np.isnan(bound) else bound
        checks.append(
            audit.by_limit("identical_point", entry.point.name, size, known_bound, reason, [entry])
        )
    failed = [k for k, check in enumerate(checks) if check.status == "fail"]
    for k in failed:
        gaps = np.linalg.norm(new[failed] - fitted[k], axis=1)
        nearest = failed[int(gaps.argmin())]
        is_swapped = nearest != k and gaps.min() < 0.05 * miss[k]
        checks[k].suspect = entries[k].point.name
        checks[k].suggestion = (
            Message("identical_swapped", other=entries[nearest].point.name)
            if is_swapped
            else Message("identical_wrong")
        )
    return checks
