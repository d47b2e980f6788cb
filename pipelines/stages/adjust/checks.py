"""The checks on an adjustment: its statistics, and the points that it leaves undetermined."""

import math
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from geodcore.network import Adjustment, LoosePart, Network, Suspicion
from geodcore.network.adjustment import CRITICAL_RESIDUAL
from pipelines.readers.records import Measurement, NetworkInput
from pipelines.stages.adjust.written import WrittenValues, add_rivals, corrections
from pipelines.stages.audit import Audit, Check, CheckKind, Place
from pipelines.stages.suspects import Doubt, blame
from schemas.message import Message, Text, term

MOST_NAMED = 12
_LACKS = {
    "position": Message("lacks_position"),
    "orientation": Message("lacks_orientation"),
    "scale": Message("lacks_scale"),
    "height": Message("lacks_height"),
}


class NetworkChecks(NamedTuple):
    """Every adjusted point rests on the `shared` checks and on the known points in `relied_on`.

    Some also rest on checks of their `own`.
    """

    shared: list[Check]
    relied_on: Container[str]
    own: Mapping[str, Sequence[Check]]


def check_adjustment(
    whole: NetworkInput,
    model: Network,
    adjustment: Adjustment,
    confidence: float,
    written: WrittenValues,
    audit: Audit,
) -> list[Check]:
    """Return the checks that all adjusted points rest on."""
    # A reading that failed a check, such as its face difference, has entered the adjustment too.
    shared = [check for check in audit.checks if check.status == "fail"]
    shared.append(_global_test(whole.measurements[0].file, adjustment, confidence, audit))
    changes = corrections(model, adjustment)

    def suspect_values(check: Check, suspicion: Suspicion) -> None:
        def doubts(k: int, normalised: float) -> list[Doubt]:
            return written.in_observation(whole.measurements[k], float(changes[k]), normalised)

        own = doubts(suspicion.observation, suspicion.normalised_residual)
        blame(check, own, has_rivals=not suspicion.leads)
        # Once the blunder is left out, a rival's residual no longer shows how it would change.
        sizes = adjustment.normalised_residual * (check.kind != "blunder")
        add_rivals(check, (doubts(k, float(sizes[k])) for k in suspicion.rivals[:MOST_NAMED]))
        names = list(whole.points) if suspicion.rival_points else []
        add_rivals(check, (written.in_point(names[k]) for k in suspicion.rival_points))

    for removed in adjustment.snooped.values():
        check = _check_residual("blunder", removed, CRITICAL_RESIDUAL, whole, audit)
        if check.status == "fail":
            suspect_values(check, removed)
        if not removed.leads:  # the wrong one may still be in, and nothing controls it now
            shared.append(check)
    if worst := adjustment.worst:
        bound = adjustment.residual_bound
        shared.append(_check_residual("largest_residual", worst, bound, whole, audit))
        if shared[-1].status == "fail":
            suspect_values(shared[-1], worst)
    return shared


def fail_undetermined(whole: NetworkInput, adjustment: Adjustment, audit: Audit) -> None:
    names = list(whole.points)
    for part in adjustment.loose:
        _fail_loose_part(part, names, whole, audit)
    _fail_unobserved(whole, adjustment, audit)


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
    kind: CheckKind, suspicion: Suspicion, bound: float, whole: NetworkInput, audit: Audit
) -> Check:
    is_left_out = kind == "blunder"
    reason = Message("blunder_limit") if is_left_out else Message("largest_residual_limit")
    observation = whole.measurements[suspicion.observation]
    rivals = [whole.measurements[k] for k in suspicion.rivals]
    subject, value = observation_subject(observation), suspicion.normalised_residual
    check = audit.by_limit(kind, subject, value, bound, reason, [observation, *rivals], None)
    if check.status != "fail":
        return check
    if suspicion.leads:
        check.suspect = side_of(observation)
        check.suggestion = (
            Message("blunder_left_out") if is_left_out else Message("largest_residual_advice")
        )
        return check
    names = list(whole.points)
    causes: list[Text] = [Message("rival_point", point=names[k]) for k in suspicion.rival_points]
    causes = at_most([*causes, *map(as_rival, rivals)])
    check.suggestion = (
        Message("blunder_rivals", rivals=causes)
        if is_left_out
        else Message("largest_residual_rivals", rivals=causes)
    )
    return check


def at_most(causes: list[Text]) -> list[Text]:
    more = len(causes) - MOST_NAMED
    return [Message("and_more", names=causes[:MOST_NAMED], count=more)] if more > 0 else causes


def side_of(observation: Measurement) -> str:
    return f"{observation.station} > {observation.target}"


def observation_subject(observation: Measurement) -> Message:
    kind = term("observation", observation.condition or observation.kind)
    side = " ".join(dict.fromkeys(observation.points)) if observation.condition else None
    return Message("observation_subject", kind=kind, side=side or side_of(observation))


def as_rival(observation: Measurement) -> Message:
    subject = observation_subject(observation)
    return Message("rival_observation", subject=subject, line=observation.line)


def _fail_loose_part(part: LoosePart, names: list[str], whole: NetworkInput, audit: Audit) -> None:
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
