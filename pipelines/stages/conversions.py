"""The checks on conversions: the second computation, and whether a list's system is confirmed."""

from collections.abc import Iterable, Sequence

import pyarrow as pa

from geodcore.fast.tiles import TOLERANCE_M
from pipelines.reference.conversion import Conversion
from pipelines.reference.system import LOCAL
from pipelines.stages.audit import OWN_RULE, Audit, Check, Place
from pipelines.stages.items import named
from schemas.message import Message
from schemas.parts import PlacedPart, Route, SecondComputation
from schemas.steps import ConversionStep
from schemas.tables import STEPS

_CONFIRMING_RMS_M = 1.0
"""Our own bound. A tie that predicts its identical points worse than this confirms no system."""


def check_second_computation(again: SecondComputation, files: Iterable[str], audit: Audit) -> None:
    """`files` are those whose points went through the conversion that was sampled."""
    reason = Message("second_computation_limit", count=again.points, means=again.means)
    check = audit.by_limit(
        "second_computation", again.file, again.difference, again.limit, reason, [Place(again.file)]
    )
    if check.status != "pass":
        check.status, check.suggestion = "fail", Message("second_computation_differs")
    for file in files:
        audit.subject_to(named("conversion", file), [check])


def check_system(placed: PlacedPart, route: Route, audit: Audit) -> None:
    """A list that is declared in the wrong system converts without any error, 60 km off.

    So it takes identical points to confirm the system: the list's own, or those around its points.
    Any local list may lie within another's, so there only its own count.
    """
    fit = route.tie.fit if route.tie else None
    is_surrounded = 2 * placed.counts.points_outside_control < placed.located
    check = Check("system", route.system, rule=OWN_RULE)
    if fit is None:
        check.suggestion = Message("system_without_control", system=route.system)
    elif fit.rms > _CONFIRMING_RMS_M:
        check.suggestion = Message("system_tie_too_rough", rms=fit.rms, limit=_CONFIRMING_RMS_M)
    elif not placed.identical and route.system == LOCAL.id:
        check.suggestion = Message("system_local_unshown")
    elif not (placed.identical or is_surrounded):
        check.suggestion = Message("system_outside_control")
    else:
        check.status, check.rule_source = "pass", Message("system_confirmed", rms=fit.rms)
    audit.record(check, [Place(placed.file)])


def route_steps(
    route: Route, conversion: Conversion, samples: Sequence[SecondComputation]
) -> list[ConversionStep]:
    steps = conversion.steps(sorted({way for sample in samples for way in sample.ways}))
    tile_error = max((sample.tile_error for sample in samples), default=0.0)
    if route.tie and route.tie.fit:  # the accuracy is then measured, and no longer assumed
        steps = [step.model_copy(update={"warning": None}) for step in steps]
        steps += route.tie.fit.steps
    if not conversion.is_identity:
        parameters = Message(
            "tile_parameters", tolerance_mm=TOLERANCE_M * 1000, measured_mm=tile_error * 1000
        )
        name = Message("tiled_polynomials")
        steps.append(
            ConversionStep(kind="path", name=name, parameters=parameters, accuracy_m=tile_error)
        )
    return steps


def list_steps(route: Route, steps: Iterable[ConversionStep]) -> pa.Table:
    return STEPS.from_rows(
        dict(step) | {"conversion": route.name, "sequence": number}
        for number, step in enumerate(steps, 1)
    )
