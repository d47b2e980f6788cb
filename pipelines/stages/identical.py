"""Fitting an old network to today's on its identical points."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore import tie
from geodcore.angles import GON
from geodcore.arrays import Bools, Floats
from geodcore.tie.tie import Validation
from pipelines.errors import FestpunktError
from pipelines.reference.catalogue import units
from pipelines.reference.conversion import Conversion
from pipelines.stages.audit import Audit, Check, Place
from pipelines.stages.known import SAME_POINT_M
from pipelines.stages.listing import numbers
from pipelines.stages.result import Result
from schemas.job import Settings
from schemas.tables import CHECKS, IDENTICAL_POINTS

_SAME_UNIT = 0.005
_BASIS = "seven times the typical miss of a prediction from the neighbours"


class Matches(NamedTuple):
    """Identical points in the order of their names. `rows` are those of the source."""

    rows: pa.Table
    old: Floats
    new: Floats
    twice: list[dict[str, Any]]


def match(points: pa.Table, control: pa.Table) -> Matches:
    """Pair points by name. A name with two positions on either side cannot serve."""
    sides, twice = [], []
    for table, other in ((points, control), (control, points)):
        wanted = pc.and_(
            pc.is_in(table["point"], other["point"].combine_chunks()), pc.is_valid(table["easting"])
        )
        first: dict[str, dict[str, Any]] = {}
        for row in (
            table.filter(wanted)
            .select(["point", "easting", "northing", "status", "file", "line"])
            .to_pylist()
        ):
            seen = first.setdefault(row["point"], row)
            if (
                np.hypot(row["easting"] - seen["easting"], row["northing"] - seen["northing"])
                > SAME_POINT_M
            ):
                twice.append(row)
        sides.append({name: row for name, row in first.items() if row["status"] != "flagged"})
    names = sorted((sides[0].keys() & sides[1].keys()) - {row["point"] for row in twice})
    old, new = (
        np.array([(s[n]["easting"], s[n]["northing"]) for n in names]).reshape(-1, 2) for s in sides
    )
    return Matches(pa.Table.from_pylist([sides[0][name] for name in names]), old, new, twice)


def fit_identical(
    points: pa.Table, control: pa.Table, conversion: Conversion, audit: Audit
) -> Result:
    """Find the wrong identical points and choose a distribution.

    The figure `tie` and the table `identical_points` are all that is needed to apply the result.
    """
    settings, result = audit.settings, Result()
    if conversion.target.kind != "projected":
        raise FestpunktError(
            f"identical points need a projected target, and {conversion.target.id} is none."
        )
    rows, old, new, twice = match(points, control)
    for row in twice:
        audit.fail(
            "identical_point",
            row["point"],
            "it is listed with two positions, and is left out",
            [Place(row["file"], row["line"])],
        )
    old = np.stack(conversion(*old.T), axis=1)
    inside = np.isfinite(old).all(axis=1)
    if len(old) and not inside.any():
        raise FestpunktError(
            f"{settings.control}: no identical point can be used, since {conversion.why_outside()}."
        )
    old, new = old[inside], new[inside]
    _require_enough(new, settings, "")
    rows = rows.filter(inside)
    mirror = _mirror(old, new, conversion, settings, result)
    verdicts = tie.find_blunders(old * mirror, new, settings.fit)
    used = ~verdicts.wrong
    _require_enough(new[used], settings, " once the wrong ones are left out")
    factor = mirror * _unit(old[used] * mirror, new[used], conversion, settings, result)
    methods = (
        list(tie.METHODS)
        if used.sum() > tie.FEWEST_POINTS[settings.fit]
        else ["none", "inverse-distance"]
    )
    wanted = settings.distribution
    tried = [m for m in tie.METHODS if m in methods or m == wanted]
    figures = {m: tie.cross_validate(old[used] * factor, new[used], settings.fit, m) for m in tried}
    method = min(figures, key=lambda m: round(figures[m].rms, 5)) if wanted == "auto" else wanted
    fit = tie.fit_plane(old[used] * factor, new[used], settings.fit)
    residuals = new - fit(old * factor)
    _check_points(rows, verdicts.miss, verdicts.limit, fit(old * factor), new, audit)
    result.add(CHECKS, audit.table())
    result.add(IDENTICAL_POINTS, _table(rows, old, new, residuals, used, settings.district))
    result.figures["tie"] = {
        "model": settings.fit,
        "method": method,
        "factor": factor.tolist(),
        "rms": figures[method].rms,
        "spacing": figures[method].spacing,
        "flagged": {c.subject: c.check_id for c in audit.checks if c.blocks},
        "steps": _steps(fit, factor, residuals[used], method, figures, settings),
    }
    return result


def _require_enough(new: Floats, settings: Settings, when: str) -> None:
    fewest = tie.FEWEST_POINTS[settings.fit]
    if len(new) < fewest:
        raise FestpunktError(
            f"{settings.control}: too few identical points: {len(new)}{when}, "
            f"where a {settings.fit} "
            f"fit that can be checked needs at least {fewest}; add points, with "
            "equal names in both lists."
        )
    if tie.is_collinear(new):
        raise FestpunktError(
            f"{settings.control}: the identical points lie in a line{when}, "
            "which says nothing about "
            "the land beside it; add a point off that line."
        )


def _mirror(
    old: Floats, new: Floats, conversion: Conversion, settings: Settings, result: Result
) -> Floats:
    if not tie.is_mirrored(old, new):
        return np.ones(2)
    if conversion.source.kind != "local":
        raise FestpunktError(
            f"{settings.control}: the list is mirrored against its identical "
            "points, so its axes are "
            f"swapped or it is not in {conversion.source.id}; `festpunkt identify` tells which."
        )
    result.note("the local system is mirrored (axes swapped, or one reversed), and was turned over")
    return np.array([-1.0, 1.0])


def _unit(
    old: Floats, new: Floats, conversion: Conversion, settings: Settings, result: Result
) -> float:
    """Return the metres in a unit of the list, as far as a rigid fit must be told them."""
    scale = tie.fit_plane(old, new).scale
    if abs(scale - 1) <= _SAME_UNIT:
        return 1.0
    name, unit = min(units().items(), key=lambda item: abs(item[1].metres - scale))
    known = abs(scale / unit.metres - 1) <= _SAME_UNIT
    finding = (
        f"the identical points give a scale of {scale:.6g}, so the list's unit is not the metre"
    )
    finding += (
        f" but seems to be the {name} of {unit.metres:.7g} m"
        if known
        else ", nor any that is known"
    )
    if conversion.source.kind != "local" or (settings.fit == "rigid" and not known):
        raise FestpunktError(
            f"{settings.control}: {finding}; set length_unit, or try `festpunkt identify`."
        )
    result.note(finding)
    return unit.metres if known else 1.0


def _check_points(
    rows: pa.Table, miss: Floats, limit: Floats, fitted: Floats, new: Floats, audit: Audit
) -> None:
    failed: list[tuple[int, Check]] = []
    for k, row in enumerate(rows.to_pylist()):
        bound = None if np.isnan(limit[k]) else float(limit[k])
        check = audit.by_limit(
            "identical_point",
            row["point"],
            float(miss[k]),
            bound,
            _BASIS,
            [Place(row["file"], row["line"])],
        )
        if check.status == "fail":
            failed.append((k, check))
    places = new[[k for k, _ in failed]]
    for k, check in failed:
        gaps = np.linalg.norm(places - fitted[k], axis=1)
        other = failed[int(gaps.argmin())][1]
        check.suspect, check.suggestion = (
            check.subject,
            "the mark was moved or a coordinate is wrong; it is left out of the fit",
        )
        if other is not check and gaps.min() < 0.05 * miss[k]:
            check.suggestion = (
                f"it lies where {other.subject} should, so the numbers seem swapped; "
                "it is left out of the fit"
            )


def _table(
    rows: pa.Table, old: Floats, new: Floats, residuals: Floats, used: Bools, district: str
) -> pa.Table:
    return IDENTICAL_POINTS.from_columns(
        len(rows),
        **{name: rows[name] for name in ("point", "file", "line")},
        district=district,
        easting=new[:, 0],
        northing=new[:, 1],
        formula_easting=old[:, 0],
        formula_northing=old[:, 1],
        residual_easting_m=residuals[:, 0],
        residual_northing_m=residuals[:, 1],
        used=used,
    )


def _steps(
    fit: tie.PlaneFit,
    factor: Floats,
    residuals: Floats,
    method: str,
    figures: dict[tie.Method, Validation],
    settings: Settings,
) -> list[dict[str, Any]]:
    rms = float(np.sqrt((residuals**2).sum(axis=1).mean()))
    matrix = ", ".join(f"{value:.12f}" for value in (factor[:, None] * fit.matrix).ravel())
    old, new = (f"{e:.4f} {n:.4f}" for e, n in (fit.old_centre / factor, fit.new_centre))
    parameters = (
        f"{len(residuals)} points; scale {fit.scale * abs(factor[1]):.9f}; rotation "
        f"{fit.rotation / GON:.6f} gon; "
        f"centroid {old} to {new}; matrix {matrix}; residuals {rms:.4f} m rms"
    )
    compared = ", ".join(f"{name} {figure.rms:.4f} m" for name, figure in figures.items())
    chosen = (
        "chosen by cross-validation"
        if settings.distribution == "auto"
        else "as set; cross-validation"
    )
    shared = {"source": settings.control, "confirmed": True}
    accuracy = {str(name): figure.rms for name, figure in figures.items()}
    return [
        {
            "kind": "fit",
            "name": settings.fit,
            "parameters": parameters,
            "accuracy_m": accuracy["none"],
        }
        | shared,
        {
            "kind": "distribution",
            "name": method,
            "parameters": f"{chosen}: {compared}",
            "accuracy_m": accuracy[method],
        }
        | shared,
    ]


class FittedTie:
    """A tie rebuilt from what `fit_identical` recorded."""

    def __init__(self, figures: dict[str, Any], identical: pa.Table) -> None:
        used = identical.filter(identical["used"])
        self.factor = np.array(figures["factor"])
        self.names = used["point"].combine_chunks()
        self.old, self.new = (
            np.stack([numbers(used, f"{p}easting"), numbers(used, f"{p}northing")], 1)
            for p in ("formula_", "")
        )
        self.tie = tie.Tie(self.old * self.factor, self.new, figures["model"], figures["method"])
        self.validation = Validation(figures["rms"], figures["spacing"])
        self.flagged: dict[str, str] = figures["flagged"]
        self.steps: list[dict[str, Any]] = figures["steps"]

    def place(self, formula: Floats, names: pa.Array | None = None) -> tuple[Floats, Floats, Bools]:
        """Return positions, accuracies, and which lie outside. Identical points stay official."""
        old = formula * self.factor
        placed, accuracy = self.tie(old), self.tie.accuracy(old, self.validation)
        if names is not None:
            index = np.asarray(pc.fill_null(pc.index_in(names, self.names), -1))
            same = (index >= 0) & (
                np.linalg.norm(formula - self.old[index], axis=1) <= SAME_POINT_M
            )
            placed[same], accuracy[same] = self.new[index[same]], 0.0
        return placed, accuracy, self.tie.outside(old)
