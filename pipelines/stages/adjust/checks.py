"""The checks on an adjustment: its statistics, and the points that it leaves undetermined."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from geodcore.network import Adjustment, LoosePart
from geodcore.network.adjustment import CRITICAL_RESIDUAL
from pipelines.readers.records import Measurement, NetworkInput
from pipelines.stages.audit import Audit, Check, CheckKind, Place
from schemas.message import Message, Text, term

MOST_NAMED = 12
_LACKS = {
    "position": Message("lacks_position"),
    "orientation": Message("lacks_orientation"),
    "scale": Message("lacks_scale"),
    "height": Message("lacks_height"),
}


class NetworkChecks(NamedTuple):
    """`shared` are all the checks that every adjusted point rests on, the global test included."""

    global_test: Check
    shared: list[Check]


def check_adjustment(
    whole: NetworkInput, adjustment: Adjustment, confidence: float, audit: Audit
) -> NetworkChecks:
    # A reading that failed a check, such as its face difference, has entered the adjustment too.
    shared = [check for check in audit.checks if check.status == "fail"]
    global_test = _global_test(whole.measurements[0].file, adjustment, confidence, audit)
    shared.append(global_test)
    for index, residual in adjustment.snooped.items():  # left out, so nothing rests on them
        reason, advice = Message("blunder_limit"), Message("blunder_left_out")
        observation = whole.measurements[index]
        _check_residual("blunder", observation, residual, CRITICAL_RESIDUAL, reason, advice, audit)
    size = np.nan_to_num(np.abs(adjustment.normalised_residual))
    if size.any():
        # Among many observations some exceed 3.29 by chance, so the bound grows with their number.
        bound = float(-ndtri(0.0005 / np.count_nonzero(size)))
        reason, advice = Message("largest_residual_limit"), Message("largest_residual_advice")
        worst = whole.measurements[int(size.argmax())]
        shared.append(
            _check_residual(
                "largest_residual", worst, float(size.max()), bound, reason, advice, audit
            )
        )
    for part in adjustment.loose:
        _fail_loose_part(part, whole, audit)
    _fail_unobserved(whole, adjustment, audit)
    return NetworkChecks(global_test, shared)


def _global_test(file: str, adjustment: Adjustment, confidence: float, audit: Audit) -> Check:
    """The test is one-sided: observations that are better than stated are no fault."""
    redundancy, ratio, limit = adjustment.redundancy, None, None
    if redundancy:
        ratio = adjustment.sigma_ratio
        limit = math.sqrt(chdtri(redundancy, 1 - confidence) / redundancy)
    reason = Message("global_test_limit", confidence=confidence, redundancy=redundancy)
    check = audit.by_limit("global_test", file, ratio, limit, reason, [Place(file)], None)
    if check.status == "fail":
        check.suggestion = Message("global_test_advice")
    return check


def _check_residual(
    kind: CheckKind,
    observation: Measurement,
    residual: float,
    bound: float,
    reason: Message,
    advice: Message,
    audit: Audit,
) -> Check:
    side = f"{observation.station} > {observation.target}"
    subject = Message("observation_subject", kind=term("observation", observation.kind), side=side)
    check = audit.by_limit(kind, subject, residual, bound, reason, [observation], None)
    if check.status == "fail":
        check.suspect, check.suggestion = side, advice
    return check


def _fail_loose_part(part: LoosePart, whole: NetworkInput, audit: Audit) -> None:
    names = list(whole.points)
    members = [names[k] for k in part.points]
    subject: Text = ", ".join(members[:MOST_NAMED])
    if len(members) > MOST_NAMED:
        subject = Message("and_more", names=subject, count=len(members) - MOST_NAMED)
    point = whole.points[members[0]]
    if part.freedom:
        lacks = [_LACKS[lack] for lack in part.lacks if len(members) > 1 or lack == "height"]
        hint: Text = Message("loose_lacks", lacks=lacks) if lacks else ""
        advice = Message("loose_part", count=part.freedom, hint=hint)
    elif not any(point.roles):
        advice = Message("loose_undeclared")
    else:
        advice = Message("loose_without_start")
    audit.fail("undetermined", subject, advice, [point])


def _fail_unobserved(whole: NetworkInput, adjustment: Adjustment, audit: Audit) -> None:
    reported = {int(k) for part in adjustment.loose for k in part.points}
    has_no_result = np.asarray(np.isnan(adjustment.variances[:, :3]).all(axis=1))
    for k, (name, point) in enumerate(whole.points.items()):
        is_wanted = "free" in point.roles or "datum" in point.roles
        if is_wanted and has_no_result[k] and k not in reported:
            audit.fail("undetermined", name, Message("loose_unobserved"), [point])
