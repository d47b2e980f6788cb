"""The tie stage: fitting an old network to today's on its identical points."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore import tie
from geodcore.angles import GON
from geodcore.arrays import Floats
from pipelines.errors import FestpunktError, RefusedFileError
from pipelines.reference.catalogue import units
from pipelines.reference.conversion import Conversion
from pipelines.stages.audit import Audit, Check
from pipelines.stages.coordinates import WrittenPosition, as_written, in_both
from pipelines.stages.identical_slips import blame_coordinates, local_distortion
from pipelines.stages.items import ENTRY_COLUMNS, Entry, named
from pipelines.stages.listing import SAME_POINT_M, numbers
from pipelines.stages.naming import covers
from pipelines.stages.status import Statuses
from pipelines.stages.suspects import blame
from schemas.identity import PointId
from schemas.job import ConversionSettings
from schemas.message import Message, Text, term
from schemas.parts import Route, TieFit
from schemas.steps import ConversionStep
from schemas.tables import IDENTICAL_POINTS

_SAME_UNIT = 0.005


class _Listed(NamedTuple):
    entry: Entry
    easting: float
    northing: float
    accuracy: float


class Matches(NamedTuple):
    """The identical points in the order of their names, with their entries in the source.

    `twice` holds each entry that contradicts an earlier one of its point, on either side.
    """

    entries: list[Entry]
    old: Floats
    new: Floats
    twice: dict[Entry, PointId]
    left_out: list[str]


@dataclass(frozen=True)
class Tied:
    fit: TieFit
    identical_points: pa.Table
    notes: list[Message]


class _Pair(NamedTuple):
    """The entries of one point in the source and in the control."""

    own: list[_Listed]
    official: list[_Listed]


def _by_point(points: pa.Table, others: pa.Table) -> dict[PointId, list[_Listed]]:
    """Return the entries with a position whose names `others` have too."""
    is_common = pc.is_in(points["point"], others["point"].combine_chunks())
    common = points.filter(pc.and_(is_common, pc.is_valid(points["easting"])))
    listed: dict[PointId, list[_Listed]] = defaultdict(list)
    for row in common.select([*ENTRY_COLUMNS, "easting", "northing", "accuracy_m"]).to_pylist():
        entry = Entry.of(row)
        listed[entry.point].append(
            _Listed(entry, row["easting"], row["northing"], row["accuracy_m"] or 0.0)
        )
    return listed


def _pairs(points: pa.Table, control: pa.Table) -> tuple[dict[PointId, _Pair], set[str]]:
    """Return the common points, and the names that one side has in several sections or districts.

    Those cannot be paired, since the other side does not say which it means.
    """
    own, official = _by_point(points, control), _by_point(control, points)
    namesakes = defaultdict(list)
    for point in official:
        namesakes[point.name].append(point)
    links = [(a, b) for a in own for b in namesakes[a.name] if covers(b, a)]
    firsts, seconds = (Counter(link[side] for link in links) for side in (0, 1))
    pairs = {a: _Pair(own[a], official[b]) for a, b in links if firsts[a] == 1 == seconds[b]}
    return pairs, {a.name for a, _ in links if a not in pairs}


def _gap(a: _Listed, b: _Listed) -> float:
    return float(np.hypot(a.easting - b.easting, a.northing - b.northing))


def match(points: pa.Table, control: pa.Table, statuses: Statuses) -> Matches:
    """Pair points by name. One that is flagged, or has two positions, cannot serve."""
    pairs, unclear = _pairs(points, control)
    twice = {
        other.entry: point
        for point, pair in pairs.items()
        for first, *others in pair
        for other in others
        if _gap(first, other) > SAME_POINT_M
    }
    doubted = {p for p, pair in pairs.items() if statuses.is_flagged(pair.own[0].entry.position)}
    doubted.update(twice.values())
    used = [pairs[p] for p in sorted(pairs.keys() - doubted, key=lambda p: (p.name, p.locality))]
    old, new = (
        np.array([(pair[side][0].easting, pair[side][0].northing) for pair in used]).reshape(-1, 2)
        for side in (0, 1)
    )
    left_out = sorted(unclear | {point.name for point in doubted})
    return Matches([pair.own[0].entry for pair in used], old, new, twice, left_out)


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
    entries, old, new, twice, doubted = match(points, control, statuses)
    checks = [
        (point, audit.fail("identical_point", point.name, Message("identical_twice"), [entry]))
        for entry, point in twice.items()
    ]
    old = np.stack(conversion(*old.T), axis=1)
    inside = np.isfinite(old).all(axis=1)
    if len(old) and not inside.any():
        raise _refusal(settings, Message("tie_all_outside", cause=conversion.why_outside()))
    entries, old, new = [entries[k] for k in np.flatnonzero(inside)], old[inside], new[inside]
    without = Message("tie_without_doubted_points", points=doubted[:5]) if doubted else ""
    _require_enough(new, settings, without)
    mirror = _mirror(old, new, conversion, settings, notes)
    verdicts = tie.find_blunders(old * mirror, new, settings.fit, pa.cpu_count())
    used = ~verdicts.wrong
    _require_enough(new[used], settings, Message("tie_without_wrong_points"))
    factor = mirror * _unit(old[used] * mirror, new[used], conversion, settings, notes)
    plane_fit = tie.fit_plane(old[used] * factor, new[used], settings.fit)
    fitted = plane_fit(old * factor)
    own_checks = _check_points(entries, verdicts.miss, verdicts.limit, fitted, new, audit)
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
    table = IDENTICAL_POINTS.from_columns(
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
    fit = _choose_distribution(old[used], new[used], factor, plane_fit, settings)
    tears = tie.Tie(old[used] * factor, new[used], fit.model, fit.method, pa.cpu_count()).tears()
    if tears.max() > tie.TEAR_M:
        worst = entries[np.flatnonzero(used)[tears.argmax()]]
        notes.append(_tear_note(fit.method, float(tears.max()), worst.point.name))
    stated = float(np.nan_to_num(numbers(control, "accuracy_m")).min())
    return Tied(fit.model_copy(update={"control_accuracy": stated}), table, notes)


def _wrong_ones(
    entries: Sequence[Entry], checks: Sequence[Check], points: pa.Table, control: pa.Table
) -> Iterator[tuple[int, WrittenPosition | None, WrittenPosition | None]]:
    """Yield each point with wrong coordinates, as the list and the control have written it."""
    wrong = [k for k, check in enumerate(checks) if check.suggestion == Message("identical_wrong")]
    if not wrong:
        return
    names = [entries[k].point.name for k in wrong]
    pairs, _ = _pairs(points.filter(pc.is_in(points["point"], pa.array(names))), control)
    listed, official = as_written(points, names), as_written(control, names)
    for k in wrong:
        yield k, listed.get(entries[k]), official.get(pairs[entries[k].point].official[0].entry)


def _tear_note(method: tie.Method, tear: float, point: str) -> Message:
    if method == "none":
        return Message("tie_not_distributed", tear=tear, point=point)
    return Message("tie_steep", length=tie.NEIGHBOUR_M, tear=tear, point=point)


def check_latecomers(placed: pa.Table, control: pa.Table, audit: Audit) -> None:
    """Compare with the control the computed points that took no part in a tie on it."""
    for point, pair in _pairs(placed, control)[0].items():
        for own in pair.own:
            name, gap = point.name, _gap(own, pair.official[0])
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
    names = pa.array([point.name for point, check in checks if check.status == "fail"], pa.string())
    pairs, _ = _pairs(points.filter(pc.is_in(points["point"], names)), control)
    for point, check in checks:
        check.locality = point.locality
        if check.status == "fail":
            own, official = pairs[point]
            is_in_control = any(listed.entry in twice for listed in official)
            for listed in own + (official if is_in_control else []):
                audit.subject_to(listed.entry.position, [check])


def _refusal(settings: ConversionSettings, reason: Message) -> RefusedFileError:
    return RefusedFileError(settings.control or "", None, reason)


def _require_enough(new: Floats, settings: ConversionSettings, when: Text) -> None:
    fewest = tie.FEWEST_POINTS[settings.fit]
    if len(new) < fewest:
        model = term("fit", settings.fit)
        raise _refusal(
            settings, Message("tie_too_few", count=len(new), when=when, fit=model, fewest=fewest)
        )
    if tie.is_collinear(new):
        raise _refusal(settings, Message("tie_collinear", when=when))


def _mirror(
    old: Floats,
    new: Floats,
    conversion: Conversion,
    settings: ConversionSettings,
    notes: list[Message],
) -> Floats:
    if not tie.is_mirrored(old, new):
        return np.ones(2)
    if conversion.source.kind != "local":
        raise _refusal(settings, Message("tie_mirrored", system=conversion.source.id))
    notes.append(Message("tie_turned_over"))
    return np.array([-1.0, 1.0])


def _unit(
    old: Floats,
    new: Floats,
    conversion: Conversion,
    settings: ConversionSettings,
    notes: list[Message],
) -> float:
    """Return the metres in one unit of the list if the scale shows a known unit, and else 1."""
    scale = tie.fit_plane(old, new).scale
    if abs(scale - 1) <= _SAME_UNIT:
        return 1.0
    name, unit = min(units().items(), key=lambda item: abs(item[1].metres - scale))
    known = abs(scale / unit.metres - 1) <= _SAME_UNIT
    finding = (
        Message("tie_known_unit", scale=scale, unit=name, metres=unit.metres)
        if known
        else Message("tie_unknown_unit", scale=scale)
    )
    if conversion.source.kind != "local" or (settings.fit == "rigid" and not known):
        raise _refusal(settings, Message("tie_wrong_unit", finding=finding))
    notes.append(finding)
    return unit.metres if known else 1.0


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


def _choose_distribution(
    old: Floats, new: Floats, factor: Floats, plane_fit: tie.PlaneFit, settings: ConversionSettings
) -> TieFit:
    """Validate each way of distributing the residuals, and take the best or the one that is set."""
    wanted = None if settings.distribution == "auto" else settings.distribution
    method, errors = tie.compare_methods(old * factor, new, settings.fit, wanted, pa.cpu_count())
    residuals = new - plane_fit(old * factor)
    return TieFit(
        model=settings.fit,
        method=method,
        factor=(factor[0], factor[1]),
        rms=errors[method],
        steps=(
            _fit_step(plane_fit, factor, residuals, errors["none"], settings),
            _distribution_step(method, errors, settings),
        ),
    )


def _fit_step(
    fit: tie.PlaneFit,
    factor: Floats,
    residuals: Floats,
    validated_rms: float,
    settings: ConversionSettings,
) -> ConversionStep:
    old, new = (
        Message("coordinate_pair", easting=east, northing=north)
        for east, north in (fit.old_centre / factor, fit.new_centre)
    )
    parameters = Message(
        "fit_parameters",
        count=len(residuals),
        scale=fit.scale * abs(factor[1]),
        rotation=fit.rotation / GON,
        old=old,
        new=new,
        matrix=(factor[:, None] * fit.matrix).ravel().tolist(),
        rms=float(np.sqrt((residuals**2).sum(axis=1).mean())),
    )
    return ConversionStep(
        kind="fit",
        name=term("fit", settings.fit),
        parameters=parameters,
        accuracy_m=validated_rms,
        source=settings.control,
    )


def _distribution_step(
    method: tie.Method, errors: dict[tie.Method, float], settings: ConversionSettings
) -> ConversionStep:
    compared = [
        Message("distribution_rms", method=term("distribution", name), rms=rms)
        for name, rms in errors.items()
    ]
    return ConversionStep(
        kind="distribution",
        name=term("distribution", method),
        parameters=Message("distribution_chosen", compared=compared)
        if settings.distribution == "auto"
        else Message("distribution_set", compared=compared),
        accuracy_m=errors[method],
        source=settings.control,
    )
