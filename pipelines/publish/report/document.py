"""The report's order: the verdict, the findings, and then the evidence."""

from pipelines.publish.report import (
    adjustment,
    classes,
    evidence,
    findings,
    maps,
    provenance,
    unconfirmed,
    verdicts,
)
from pipelines.publish.report.elements import Chapter, Document, KeyCount, Tone, VerdictBox
from pipelines.publish.report.page import MARKS, Page
from schemas.message import Message, Text

_CHAPTERS = (
    (Message("report_districts"), verdicts.table),
    (Message("report_findings"), findings.failed_checks),
    (Message("report_rejected_rows"), findings.rejected),
    (Message("report_not_yet_confirmed"), unconfirmed.missing),
    (Message("report_decisions"), findings.decisions),
    (Message("report_map"), maps.district_maps),
    (Message("report_classes"), classes.classes),
    (Message("report_all_checks"), evidence.overview),
    (Message("report_traverses"), evidence.traverses),
    (Message("report_identical_points"), evidence.identical_points),
    (Message("report_adjustment"), adjustment.adjustment),
    (Message("report_parcels"), evidence.parcels),
    (Message("report_steps"), provenance.steps),
    (Message("report_sources"), provenance.sources),
    (Message("report_assumptions"), provenance.assumptions),
    (Message("report_run_and_signature"), provenance.signature),
)


def compose(page: Page) -> Document:
    manifest = page.manifest
    subtitle = Message(
        "report_subtitle",
        number=manifest.number,
        run_id=manifest.run_id,
        date=manifest.finished[:10],
        target=page.target.id,
        name=page.target.name,
    )
    title = page.run.job.title or page.say(Message("report_survey_archive"))
    notices = []
    if page.district is not None:
        # The subtitle stands at the foot of each printed page.
        name = verdicts.named(page.district)
        subtitle = Message("report_district_subtitle", district=name, subtitle=subtitle)
        notices.append(Message("report_district_only", archive=title))
        title = page.say(Message("report_district_title", district=name))
    if manifest.format_version == 1 and page.language != "en":
        notices.append(Message("report_stored_in_english"))
    return Document(
        language=page.language,
        kicker=page.say(Message("report_audit_report")),
        title=title,
        subtitle=page.say(subtitle),
        notice=" ".join(map(page.say, notices)),
        verdict=verdict_box(page),
        key_counts=key_counts(page),
        chapters=tuple(
            Chapter(page.say(heading), elements)
            for heading, write in _CHAPTERS
            if (elements := tuple(write(page)))
        ),
        page_word=page.say(Message("report_page")),
    )


def verdict_box(page: Page) -> VerdictBox:
    summary = page.summary

    def box(tone: Tone, text: Text, *advice: Text, missing: tuple[Text, ...] = ()) -> VerdictBox:
        return VerdictBox(
            tone,
            f"{MARKS[tone]} {page.say(text)}",
            " ".join(map(page.say, advice)),
            tuple(map(page.say, missing)),
        )

    if summary.verdict == "findings":
        return box("fail", Message("report_verdict_findings"), Message("report_advice_findings"))
    if summary.verdict == "passed":
        return box("pass", Message("report_verdict_passed"), *_advice_to_sign(page))
    # In format 1 it was unchecked checks that made a run incomplete, and it lists nothing missing.
    advice = (
        Message("report_advice_missing") if summary.missing else Message("report_advice_unchecked")
    )
    return box("unchecked", Message("report_verdict_incomplete"), advice, missing=summary.missing)


def _advice_to_sign(page: Page) -> list[Message]:
    advice = []
    if page.manifest.format_version > 1:  # format 1 could pass with unchecked points
        advice.append(Message("report_advice_confirmed"))
    if count := page.summary.checks_accepted:
        advice.append(Message("report_advice_accepted", count=count))
    return [*advice, Message("report_advice_sign")]


def key_counts(page: Page) -> tuple[KeyCount, ...]:
    summary = page.summary
    accepted = [(summary.checks_accepted, Message("report_count_accepted"))]
    counts = (
        (page.count_points(), Message("report_count_points")),
        (page.count_points("flagged"), Message("report_count_flagged_points")),
        (page.count_points("unchecked"), Message("report_count_unchecked_points")),
        (summary.checks_passed, Message("report_count_checks_passed")),
        (summary.checks_failed, Message("report_count_checks_failed")),
        *(accepted if summary.checks_accepted else ()),
        (summary.checks_unchecked, Message("report_count_checks_unchecked")),
        (summary.rejected, Message("report_count_rejected")),
    )
    return tuple(KeyCount(value, page.say(label)) for value, label in counts)
