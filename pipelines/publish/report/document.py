"""The report's order: the verdict, the findings, and then the evidence."""

from typing import Any

from pipelines.publish.report import evidence, findings, maps, provenance
from pipelines.publish.report.blocks import Page

_VERDICTS = {
    "findings": ("fail", "✗", "Not ready to accept"),
    "incomplete": ("unchecked", "?", "No check failed, but not everything could be checked"),
    "passed": ("pass", "✓", "Ready to accept: every check passed"),
}
_SECTIONS = (
    ("Findings", findings.failed_checks),
    ("Rejected rows and files", findings.rejected),
    ("Decisions", findings.decisions),
    ("Map", maps.district_maps),
    ("All checks", evidence.overview),
    ("Traverses", evidence.traverses),
    ("Identical points", evidence.identical_points),
    ("Adjustment", evidence.adjustment),
    ("Parcels", evidence.parcels),
    ("Transformation steps", provenance.steps),
    ("Sources", provenance.sources),
    ("Unconfirmed or assumed", provenance.assumptions),
    ("Run and signature", provenance.signature),
)
_FIGURES = {
    "points": "points",
    "flagged_points": "flagged points",
    "checks_passed": "checks passed",
    "checks_failed": "checks failed",
    "checks_unchecked": "unchecked",
    "rejected": "rejected",
}


def compose(page: Page) -> dict[str, Any]:
    summary, manifest = page.summary, page.manifest
    style, mark, words = _VERDICTS[summary["verdict"]]
    if summary["verdict"] == "passed" and summary["checks_accepted"]:
        words = "Ready to accept: every check passed or was accepted"
    advice = {
        "findings": (
            "Start with the first finding below. What rests on a failed check is flagged, "
            "and exports leave it out."
        ),
        "incomplete": (
            "The table of all checks shows which had no limit in the rule, or nothing to close on."
        ),
        "passed": "Read what is unconfirmed or assumed before you sign.",
    }
    sections = [
        {"title": page.say(title), "blocks": blocks}
        for title, build in _SECTIONS
        if (blocks := list(build(page)))
    ]
    return {
        "language": page.language,
        "title": str(manifest.job.get("title") or page.say("Survey archive")),
        "kicker": page.say("Audit report"),
        "subtitle": (
            f"{page.say(f'Run {manifest.number}')} ({manifest.run_id}) · {manifest.finished[:10]} "
            f"· {page.target.id}, {page.target.name}"
        ),
        "verdict": {
            "style": style,
            "mark": mark,
            "text": page.say(words),
            "advice": page.say(advice[summary["verdict"]]),
        },
        "figures": [
            {"value": str(summary[key]), "label": page.say(label)}
            for key, label in _FIGURES.items()
        ],
        "sections": sections,
        "page_word": page.say("Page"),
    }
