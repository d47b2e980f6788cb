"""The figures by which a run or a single command is judged."""

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipelines.stages.result import Result


def verdict(open_failures: int, rejected: int, unchecked: int) -> str:
    return "findings" if open_failures or rejected else "incomplete" if unchecked else "passed"


def summarise(result: "Result", rejected_elsewhere: int = 0) -> dict[str, Any]:
    from schemas.tables import CHECKS, OBSERVATIONS, PARCELS, POINTS, REJECTED, SOURCES

    statuses = Counter(result[CHECKS]["status"].to_pylist())
    rejected = len(result[REJECTED]) + rejected_elsewhere
    detected = [
        (row["file"], note) for row in result[SOURCES].to_pylist() for note in row["detected"]
    ]
    return {
        "verdict": verdict(statuses["fail"], rejected, statuses["unchecked"]),
        "points": len(result[POINTS]),
        "flagged_points": result[POINTS]["status"].to_pylist().count("flagged"),
        "observations": len(result[OBSERVATIONS]),
        "parcels": len(result[PARCELS]),
        "checks_passed": statuses["pass"],
        "checks_failed": statuses["fail"],
        "checks_unchecked": statuses["unchecked"],
        "rejected": rejected,
        "notes": [f"{file}: {note}" for file, note in detected if is_assumption(note)]
        + result.notes,
    } | result.figures


def is_assumption(note: str) -> bool:
    return note.startswith("assumed") or "unconfirmed" in note


def headline(summary: Mapping[str, Any]) -> str:
    accepted = (
        f" ({summary['checks_accepted']} more accepted)" if summary.get("checks_accepted") else ""
    )
    parcels = f", {summary['parcels']} parcels" if summary["parcels"] else ""
    return (
        f"{summary['points']} points ({summary['flagged_points']} flagged){parcels}. Checks: "
        f"{summary['checks_passed']} passed, {summary['checks_failed']} failed{accepted}, "
        f"{summary['checks_unchecked']} unchecked. Rejected: {summary['rejected']}."
    )


def exit_status(summary: Mapping[str, Any]) -> int:
    return int(summary["verdict"] == "findings")


def describe_finding(row: Mapping[str, Any]) -> str:
    """Return one line for a failed check or a rejected row."""
    place = f"{row['file']}, line {row['line']}" if row["line"] else row["file"]
    if "reason" in row:
        return f"{place}: {row['reason']}" + (
            f" [{row['text'][:120].strip()}]" if row["text"] else ""
        )
    size = "" if row["value"] is None else f" with {row['value']:.4f} {row['unit'] or ''}".rstrip()
    size += "" if row["limit"] is None else f" against a limit of {row['limit']:.4f}"
    cause = f": {row['suggestion']}" if row["suggestion"] else ""
    return f"{place}: {row['kind']} of {row['subject']} failed{size}{cause}"
