"""What `festpunkt decide` is asked, as a proposal. What it is not told, the check supplies."""

import re

from pipelines.errors import FestpunktError, place
from pipelines.filenames import comparable
from pipelines.graph.deciding.desk import Proposal
from pipelines.graph.deciding.drafts import Change, check_of
from pipelines.publish.trail.records import Records
from schemas.decisions import Action
from schemas.message import Message


def propose(
    records: Records, about: str, action: Action, was: str | None, now: str | None
) -> Proposal:
    """`about` is a check's id, or a line as `FILE:LINE`."""
    if action != "correct" and now is not None:
        raise FestpunktError(Message("decide_now_without_correct"))
    if found := re.fullmatch(r"(.+):(\d+)", about):
        names = {comparable(name): name for name in records.run.manifest.inputs}
        file, line = names.get(comparable(found[1]), found[1]), int(found[2])
        if action == "accept":
            raise FestpunktError(Message("decide_accept_needs_check", place=place(file, line)))
        if action == "correct" and was is None:
            raise FestpunktError(Message("decide_needs_was", place=place(file, line)))
        query = """select check_id from checks
            where status = 'fail' and file = $1 and list_contains(lines, $2)"""
        ids = tuple(row["check_id"] for row in records.rows(query, file, line))
        change = Change(file=file, line=line, was=was, now=now)
        return Proposal(action=action, check_ids=ids, changes=(change,))
    changes = [] if action == "accept" else _changes(records, about, action, was, now)
    return Proposal(action=action, check_ids=(about,), changes=tuple(changes))


def _changes(
    records: Records, check_id: str, action: Action, was: str | None, now: str | None
) -> list[Change]:
    check = check_of(records, check_id)
    rows = records.rows("from suspected where check_id = $1 order by file, line", check_id)
    meant = [row for row in rows if (row["was"] == was if was else not row["is_rival"])]
    changes = [Change(**{key: row[key] for key in Change.model_fields}) for row in meant]
    # Without a suspect, only a check that rests on one line says which is meant.
    if (
        not changes
        and len(check["lines"] or ()) == 1
        and (was or (action == "exclude" and not rows))
    ):
        changes = [Change(file=check["file"], line=check["line"], was=was)]
    is_one_value = len({change.was for change in changes}) == 1
    is_rival = any(row["is_rival"] for row in meant)
    if not changes or (now is not None and not is_one_value) or (is_rival and len(changes) > 1):
        example = f"{check['file']}:{check['line'] or 1}"
        raise FestpunktError(Message("decide_no_suspect", id=check_id, example=example))
    if action == "exclude":
        return list({(change.file, change.line): change for change in changes}.values())
    return [own if now is None else own.model_copy(update={"now": now}) for own in changes]
