"""An adjustment's results as tables, checks and figures."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.special import chdtri, ndtri

from geodcore.angles import GON
from geodcore.ellipses import Ellipse
from geodcore.network import ANGULAR, Adjustment, LoosePart, Network, ObservationKind
from geodcore.network.adjustment import CRITICAL_RESIDUAL
from pipelines.readers.records import NetworkInput
from pipelines.reference.system import System
from pipelines.stages.audit import Audit, Check, Place
from pipelines.stages.known import Known
from pipelines.stages.result import Result
from schemas.tables import POINTS, RESIDUALS

_MOST_NAMED = 12
_LACKS = {
    "position": "a tie to a known point",
    "orientation": "a bearing or a second known point",
    "scale": "a distance",
    "height": "a known height",
}


def add_results(
    result: Result,
    whole: NetworkInput,
    model: Network,
    adjustment: Adjustment,
    known: Mapping[str, Known],
    system: System | None,
    audit: Audit,
) -> None:
    confidence = audit.settings.confidence
    if "confidence" not in audit.settings.model_fields_set:
        confidence = whole.confidence or confidence
    used = np.concatenate(
        [ends[adjustment.used] for ends in (model.station, model.target, model.third)]
    )
    names = list(whole.points)
    parents = [
        names[k]
        for k in np.unique(used)
        if names[k] in known and known[names[k]].position is not None
    ]
    # A failed check on a reading, such as a face difference, is in the adjustment too.
    checks = [check for check in audit.checks if check.blocks]
    checks += _statistical_checks(whole, adjustment, confidence, audit)
    flagged = any(check.blocks for check in checks) or any(known[name].flagged for name in parents)
    for part in adjustment.loose:
        _name_loose_part(part, whole, names, audit)
    _name_unobserved(whole, model, adjustment, audit)
    status = "flagged" if flagged else "ok" if adjustment.redundancy else "unchecked"
    points = _points(whole, model, adjustment, confidence, status)
    shared = {"district": audit.settings.district, "source_system": system.id if system else None}
    links = {
        "check_ids": [[check.check_id for check in checks[:_MOST_NAMED]]] * len(points),
        "depends_on": [parents[:_MOST_NAMED]] * len(points),
    }
    result.add(POINTS, POINTS.with_columns(points, **shared, **links))
    result.add(RESIDUALS, _residuals(whole, model, adjustment, audit.settings.district))
    result.figures |= _figures(model, adjustment, whole.a_posteriori, confidence)


def _statistical_checks(
    whole: NetworkInput, adjustment: Adjustment, confidence: float, audit: Audit
) -> list[Check]:
    """The global test is one-sided: observations that are better than stated are no fault."""
    rows, redundancy = whole.measurements, adjustment.redundancy
    ratio, limit = None, None
    if redundancy:
        ratio, limit = (
            adjustment.sigma_ratio,
            math.sqrt(chdtri(redundancy, 1 - confidence) / redundancy),
        )
    basis = f"chi-squared test at {confidence:.0%}, redundancy {redundancy}"
    checks = [
        audit.by_limit(
            "global_test", rows[0].file, ratio, limit, basis, [Place(rows[0].file)], None
        )
    ]
    size = np.nan_to_num(np.abs(adjustment.normalised_residual))
    if checks[0].status == "fail":
        checks[0].suggestion = "a blunder, or standard deviations that are set too small"
    for index, residual in adjustment.snooped.items():
        m = rows[index]
        check = audit.by_limit(
            "blunder",
            f"{m.kind} {m.station} > {m.target}",
            residual,
            CRITICAL_RESIDUAL,
            "Baarda's data snooping at 0.1%",
            [m],
            None,
        )
        check.suspect, check.suggestion = (
            f"{m.station} > {m.target}",
            "it was left out of the adjustment",
        )
    if size.any():
        # Among many observations some exceed 3.29 by chance, so the bound grows with their number.
        m, bound = rows[int(size.argmax())], float(-ndtri(0.0005 / np.count_nonzero(size)))
        basis = "largest normalised residual, at 0.1% for the whole network"
        check = audit.by_limit(
            "largest_residual",
            f"{m.kind} {m.station} > {m.target}",
            float(size.max()),
            bound,
            basis,
            [m],
            None,
        )
        if check.status == "fail":
            check.suspect, check.suggestion = (
                f"{m.station} > {m.target}",
                "check this observation, or set snoop",
            )
        checks.append(check)
    return checks


def _name_loose_part(part: LoosePart, whole: NetworkInput, names: list[str], audit: Audit) -> None:
    members = [names[k] for k in part.points]
    subject = ", ".join(members[:_MOST_NAMED]) + (
        f" and {len(members) - _MOST_NAMED} more" if len(members) > _MOST_NAMED else ""
    )
    point = whole.points[members[0]]
    if part.freedom:
        lacks = [_LACKS[lack] for lack in part.lacks if len(members) > 1 or lack == "height"]
        advice = f"undetermined: {part.freedom} more independent observation(s) needed"
        advice += f"; it lacks {', '.join(lacks)}" if lacks else ""
    elif not any(point.roles):
        advice = "it is observed, but not declared as fixed or adjusted"
    else:
        advice = (
            "undetermined: the observations give no approximate coordinates; add an "
            "observation, or give them"
        )
    audit.fail("undetermined", subject, advice, [point])


def _name_unobserved(
    whole: NetworkInput, model: Network, adjustment: Adjustment, audit: Audit
) -> None:
    named = {int(k) for part in adjustment.loose for k in part.points}
    wanted = np.array(
        [[role in ("free", "datum") for role in p.roles] for p in whole.points.values()]
    )
    missing = np.asarray(wanted.any(axis=1) & np.isnan(adjustment.variances[:, :3]).all(axis=1))
    for k, (name, point) in enumerate(whole.points.items()):
        if missing[k] and k not in named:
            audit.fail(
                "undetermined", name, "undetermined: no usable observation reaches it", [point]
            )


def _points(
    whole: NetworkInput, model: Network, adjustment: Adjustment, confidence: float, status: str
) -> pa.Table:
    scaled = whole.a_posteriori and adjustment.redundancy > 0
    variances = adjustment.variances * (adjustment.sigma_ratio**2 if scaled else 1)
    adjusted = ~np.isnan(variances[:, :3])
    keep = np.flatnonzero(adjusted.any(axis=1))
    easting, northing, height = np.where(adjusted | model.fixed, adjustment.coordinates, np.nan)[
        keep
    ].T
    east, north, up, both = variances[keep].T
    ellipse = Ellipse.standard(east, north, both)
    search = ellipse.at_confidence(confidence, adjustment.redundancy if scaled else None)
    # A point that no spare observation controls is as unchecked as a polar shot.
    control = np.zeros(len(variances))
    for ends in (model.station, model.target, model.third):
        np.maximum.at(control, ends, np.nan_to_num(adjustment.redundancy_number))
    listed = list(whole.points.items())
    return POINTS.from_columns(
        len(keep),
        point=[listed[k][0] for k in keep],
        file=[listed[k][1].file for k in keep],
        line=[listed[k][1].line for k in keep],
        easting=easting,
        northing=northing,
        height=height,
        status=["unchecked" if status == "ok" and control[k] < 1e-3 else status for k in keep],
        method="adjusted",
        accuracy_m=ellipse.mean_point_error(),
        sigma_easting_m=np.sqrt(east),
        sigma_northing_m=np.sqrt(north),
        sigma_height_m=np.sqrt(up),
        mean_point_error_m=ellipse.mean_point_error(),
        ellipse_major_m=ellipse.major,
        ellipse_minor_m=ellipse.minor,
        ellipse_bearing_gon=ellipse.bearing / GON,
        search_major_m=search.major,
        search_minor_m=search.minor,
    )


def _residuals(
    whole: NetworkInput, model: Network, adjustment: Adjustment, district: str
) -> pa.Table:
    rows, angular = whole.measurements, np.isin(model.kind, ANGULAR)
    per_unit = np.where(angular, 1 / GON, 1.0)
    state = np.where(adjustment.used, 0, 1)
    state[list(adjustment.snooped)] = 2
    return RESIDUALS.from_columns(
        len(rows),
        **{
            name: [getattr(m, name) for m in rows]
            for name in ("kind", "station", "target", "file", "line")
        },
        district=district,
        backsight=[m.third for m in rows],
        unit=pa.array(["m", "gon"]).take(angular.astype(int)),
        observed=model.value * per_unit,
        sigma=model.sigma * per_unit,
        residual=adjustment.residual * per_unit,
        redundancy_number=adjustment.redundancy_number,
        normalised_residual=adjustment.normalised_residual,
        detectable_blunder=adjustment.detectable_blunder * per_unit,
        status=pa.array(["used", "undetermined", "blunder"]).take(state),
    )


def _figures(
    model: Network, adjustment: Adjustment, a_posteriori: bool, confidence: float
) -> dict[str, Any]:
    factors = {}
    for kind in map(ObservationKind, np.unique(model.kind)):
        own = adjustment.used & (model.kind == kind)
        share = float(adjustment.redundancy_number[own].sum())
        factors[kind.name.lower()] = (
            float(adjustment.weighted_square[own].sum()) / share if share > 1e-3 else None
        )
    return {
        "observations": int(adjustment.used.sum()),
        "unknowns": adjustment.unknowns,
        "datum_defect": adjustment.defect,
        "redundancy": adjustment.redundancy,
        "sigma_ratio": adjustment.sigma_ratio if adjustment.redundancy else None,
        "variance_factors": factors,
        "sigmas": "a posteriori" if a_posteriori and adjustment.redundancy else "a priori",
        "confidence": confidence,
    }
