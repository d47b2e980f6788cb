"""The pieces of the review page. All text enters the templates as data, and stays text."""

from collections.abc import Iterable, Mapping
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any

from pipelines.publish.report import document, findings
from pipelines.publish.report.elements import Element
from pipelines.publish.report.page import Page
from pipelines.publish.report.render import templates
from pipelines.publish.review import effects, evidence
from pipelines.publish.review.atlas import Atlas
from pipelines.publish.review.matters import PAGE_SIZE, Filter, Matters
from pipelines.publish.review.scans import scans_of
from pipelines.publish.trail.explain import explanation_of, parcel_explanation
from pipelines.publish.trail.records import Records
from schemas.decisions import Decision
from schemas.identity import PointId
from schemas.message import Language, Text, render, term


def html(template: str, language: Language, **values: Any) -> str:
    """In a template, `t` gives a word of the page, and `say` words any other text."""

    def say(text: Text) -> str:
        return render(text, language)

    words = {"t": lambda name: say(term("review", name)), "say": say, "term": term}
    found = templates().get_template(f"review/{template}.html")
    return found.render(words, language=language, **values)


def _laid_out(page: Page, elements: Iterable[Element]) -> str:
    return html("elements", page.language, elements=list(elements))


class RunViews:
    """Holds what is worked out once for a run. `recorded` are the file's decisions, by id."""

    def __init__(self, records: Records, folder: Path) -> None:
        self.records, self._folder = records, folder
        self._english = Page(records.connection, records.run, "en")
        self._matters = Matters(self._english)
        seen = records.rows("select decision_id, applied from decisions")
        self._applied = {row["decision_id"]: row["applied"] for row in seen}

    @cached_property
    def atlas(self) -> Atlas:
        return Atlas(self._english)

    def _page(self, language: Language) -> Page:
        page = copy(self._english)
        page.language = language
        return page

    def count_waiting(self, recorded: Mapping[str, Decision]) -> int:
        """Count the decisions that were made or withdrawn since the run."""
        return len({own.decision_id for own in recorded.values()} ^ self._applied.keys())

    def overview(self, language: Language, recorded: Mapping[str, Decision]) -> str:
        page = self._page(language)
        query = "select distinct district from drawn_points where district != '' order by 1"
        return html(
            "overview",
            language,
            run=page.manifest.number,
            verdict=document.verdict_box(page),
            counts=document.key_counts(page),
            waiting=self.count_waiting(recorded),
            districts=page.values(query),
        )

    def findings(self, language: Language, recorded: Mapping[str, Decision], wanted: Filter) -> str:
        (matters, total), pending = self._matters.listed(wanted), self._pending(recorded)
        return html(
            "findings",
            language,
            page=self._page(language),
            matters=[(matter, bool(matter.settled_by(pending.values()))) for matter in matters],
            total=total,
            more=len(matters) + PAGE_SIZE if total > len(matters) else 0,
            wanted=wanted,
            kinds=self._matters.counts("kind"),
            districts=self._matters.counts("district"),
        )

    def finding(self, language: Language, recorded: Mapping[str, Decision], key: str) -> str:
        page, matter = self._page(language), self._matters[key]
        excerpts = list(evidence.excerpts(page, matter, list(recorded.values())))
        settling = matter.settled_by(self._pending(recorded).values())
        if matter.kind == "stale_decision":
            settling = [d for d in recorded.values() if self._applied.get(d.decision_id) is False]
        files = {*(excerpt.file for excerpt in excerpts), *filter(None, [matter.file])}
        return html(
            "finding",
            language,
            page=page,
            matter=matter,
            card=findings.finding(page, matter.checks) if matter.checks else None,
            excerpts=excerpts,
            computation=list(evidence.computation(page, matter)),
            scans=[(file, name) for file in sorted(files) for name in scans_of(self._folder, file)],
            bounds=self.atlas.bounds_of(matter),
            decisions=self._with_states({k: d for k, d in recorded.items() if d in settling}),
        )

    def decisions(self, language: Language, recorded: Mapping[str, Decision]) -> str:
        listed = self._with_states(recorded)[::-1]
        return html("decisions", language, page=self._page(language), decisions=listed)

    def changes(self, language: Language) -> str:
        page = self._page(language)
        return _laid_out(page, effects.changes(page))

    def effect(self, language: Language, trial: effects.DecisionEffect) -> str:
        page = self._page(language)
        return _laid_out(page, effects.effect(page, trial))

    def hits(self, language: Language, typed: str) -> str:
        return html("hits", language, hits=self.atlas.find(typed), page=self._page(language))

    def point(self, language: Language, point: PointId) -> str:
        page, found = self._page(language), explanation_of(self.records, point)
        return _laid_out(page, evidence.explained(page, found))

    def parcel(self, language: Language, parcel_id: str) -> str:
        page, found = self._page(language), parcel_explanation(self.records, parcel_id)
        return _laid_out(page, evidence.explained(page, [found]))

    def _pending(self, recorded: Mapping[str, Decision]) -> dict[str, Decision]:
        return {key: own for key, own in recorded.items() if own.decision_id not in self._applied}

    def _with_states(self, recorded: Mapping[str, Decision]) -> list[tuple[str, Decision, str]]:
        states = {None: "waiting", True: "applied", False: "stale"}
        return [(k, d, states[self._applied.get(d.decision_id)]) for k, d in recorded.items()]
