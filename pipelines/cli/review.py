"""The commands with which a person works through the findings."""

from contextlib import closing
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Option

from pipelines.cli.archive import HERE, Dir, Folder
from pipelines.cli.signals import ending_at_once
from pipelines.console import say, show
from pipelines.errors import place

if TYPE_CHECKING:
    from pipelines.publish.review.effects import DecisionEffect
    from schemas.decisions import Action, Decision


class ActionChoice(StrEnum):
    CORRECT = "correct"
    EXCLUDE = "exclude"
    ACCEPT = "accept"
    WITHDRAW = "withdraw"


def review(
    folder: Folder = HERE,
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="Any free one if not given.")
    ] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Serve a page on this machine for deciding the findings, until Ctrl+C."""
    import webbrowser
    from threading import Thread

    from pipelines.review.server import ReviewServer

    server = ReviewServer(folder, port)
    print(server.address, flush=True)
    say("Whoever has this address can decide for this archive. Ctrl+C ends it.")
    if not no_browser:  # some browsers do not return until they are closed
        Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
    with ending_at_once():
        server.serve()


def decide(
    about: Annotated[
        str,
        Argument(metavar="CHECK_ID", help="Or a line as FILE:LINE; to withdraw, a decision's id."),
    ],
    action: Annotated[ActionChoice, Option(help="What to do.")],
    name: Annotated[str, Option("--name", metavar="NAME", help="Who decides.")],
    reason: Annotated[str, Option(metavar="TEXT", help="Why.")],
    now: Annotated[
        str | None, Option(metavar="TEXT", help="The right value; the suggested one if not given.")
    ] = None,
    was: Annotated[
        str | None, Option(metavar="TEXT", help="The wrong value; the suspected one if not given.")
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show what it would do, and record nothing.")
    ] = False,
    folder: Dir = HERE,
) -> None:
    """Record a decision in decisions.toml. The next run applies it."""
    from pipelines.graph.deciding.choices import propose
    from pipelines.graph.deciding.desk import Desk
    from pipelines.graph.deciding.drafts import Signer

    with closing(Desk(folder)) as desk:
        if action is ActionChoice.WITHDRAW:
            if dry_run:
                desk.ledger.require(about, desk.ledger.read())
            else:
                desk.withdraw(about, Signer(name, reason))
            show([f"Would withdraw {about}." if dry_run else f"Withdrew {about}."])
            return
        with desk.latest() as records:
            proposal = propose(records, about, cast("Action", action.value), was, now)
        if dry_run:
            show(_effect_lines(desk.preview(proposal)))
        else:
            decisions = desk.decide(proposal.model_copy(update={"name": name, "reason": reason}))
            show([*map(_recorded, decisions), f"To apply it: festpunkt run {folder}"])


def _recorded(decision: "Decision") -> str:
    what = f"{decision.file}, line {decision.line}: {decision.was}"
    if decision.action == "accept":
        what = f"{decision.kind} of {decision.subject}"
    change = f" to {decision.now}" * (decision.action == "correct")
    return f"Recorded {decision.decision_id}: {decision.action} {what}{change}"


def _effect_lines(effect: "DecisionEffect") -> list[str]:
    from pipelines.publish.trail.wording import check_line

    times = {"before": effect.before, "after": effect.after, "new": effect.new_failures}
    lines = [f"{time:7}{check_line(c, c['subject'])}" for time in times for c in times[time]]
    lines += [f"rejected {place(r['file'], r['line'])}: {r['reason']}" for r in effect.rejected]
    return [*lines, str(effect.totals())]


COMMANDS = (review, decide)
