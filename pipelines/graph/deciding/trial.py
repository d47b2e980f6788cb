"""What decisions would do to a run, found out without writing anything."""

from collections.abc import Sequence
from dataclasses import replace

import pyarrow.compute as pc

from pipelines.graph.archive import Snapshot, software
from pipelines.graph.build import build
from pipelines.graph.context import Context
from pipelines.graph.job import plan_job
from pipelines.graph.work import Work
from pipelines.publish.report.page import OPEN_FAILURES
from pipelines.publish.review.effects import DecisionEffect
from pipelines.publish.trail.records import Records
from pipelines.store.shelves import TrialShelf
from pipelines.store.sql import Row
from schemas.decisions import Decision
from schemas.tables import CHECKS, REJECTED


def try_out(
    records: Records, decisions: Sequence[Decision], check_ids: Sequence[str]
) -> DecisionEffect:
    """Compute the run again under all these decisions. Only what they touch is done anew."""
    store, manifest = records.run.store, records.run.manifest
    plan, stored = plan_job(Snapshot.of_run(manifest), store, store)
    context = Context(TrialShelf(store), store, stored.target_name, stored.systems, stored.rules)
    work = Work(context, earlier=manifest.parts, software=software())
    dataset = build(replace(plan, decisions=tuple(dict.fromkeys(decisions))), work)
    is_open = (pc.field("status") == "fail") & pc.field("accepted").is_null()
    is_wanted = pc.field("check_id").isin([*check_ids, ""])
    checks = dataset[CHECKS].filter(is_open | is_wanted).to_pylist()
    before = records.rows(OPEN_FAILURES)
    known = {check["check_id"] for check in before}.union(check_ids)
    rejected = {_origin(row) for row in records.rows("select file, line from rejected")}
    return DecisionEffect(
        before=records.rows("from checks where list_contains($1::text[], check_id)", check_ids),
        after=[check for check in checks if check["check_id"] in check_ids],
        new_failures=[check for check in checks if check["check_id"] not in known],
        rejected=[
            row
            for row in dataset[REJECTED].to_pylist()
            if _origin(row) not in rejected
            or any(_origin(row) == (d.file, d.line) for d in decisions)
        ],
        summaries=(manifest.summary, dataset.summary),
    )


def _origin(row: Row) -> tuple[str, int | None]:
    return row["file"], row["line"]
