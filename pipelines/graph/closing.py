"""The last part of a run: the steps of its conversions, and the fate of each decision."""

from collections.abc import Sequence
from typing import Any

from pipelines.graph.context import Route
from pipelines.graph.work import Work
from pipelines.stages.audit import Audit, Place
from pipelines.store import parts
from pipelines.store.parts import PartWriter
from schemas.decisions import Decision
from schemas.job import Settings
from schemas.tables import CHECKS, DECISIONS, STEPS

CLOSING = "closing"


def close(
    work: Work, routes: Sequence[Route], decisions: Sequence[Decision], decisions_file: str
) -> None:
    context, done = work.context, list(work.parts.values())
    facts: list[dict[str, Any]] = [part.model_dump()["facts"] for part in done]
    out = PartWriter(context.store)
    for route in routes:
        measured = max((f.get("measured", {}).get(route.name, 0.0) for f in facts), default=0.0)
        steps = context.placement(route).steps(measured)
        out.write(STEPS.name, STEPS.from_rows(step | {"conversion": route.name} for step in steps))
    applied = {key for f in facts for key in f.get("applied", ())}
    if any(decision.action == "accept" for decision in decisions):
        applied.update(
            key
            for batch in parts.batches(context.store, done, CHECKS.name)
            for key in batch["accepted"].drop_null().to_pylist()
        )
    audit = Audit(Settings(), context.catalogue)
    for decision in (d for d in decisions if d.decision_id not in applied):
        if decision.action == "accept":
            subject, advice = (
                f"{decision.kind} {decision.subject}",
                f"no failed check has the value {decision.value} any more",
            )
        else:
            subject, advice = (
                f"{decision.file}, line {decision.line}",
                f"the line does not hold {decision.was!r} exactly once",
            )
        audit.fail(
            "stale_decision", subject, f"{advice}; review the decision", [Place(decisions_file)]
        )
    rows = (
        d.model_dump(mode="json")
        | {"decision_id": d.decision_id, "applied": d.decision_id in applied}
        for d in decisions
    )
    out.write(DECISIONS.name, DECISIONS.from_rows(rows))
    out.write(CHECKS.name, audit.table())
    out.facts["routes"] = [route.model_dump(mode="json") for route in routes]
    work.parts[CLOSING] = out.finish(CLOSING)
