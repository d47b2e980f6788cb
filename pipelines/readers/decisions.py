"""Whether a correction or exclusion fits a line, and what the line then is."""

import re

from schemas.decisions import Decision


def quoted_spans(line: str, was: str | None) -> list[tuple[int, int]]:
    """Return where `was` stands in the line. It must not be part of a longer number."""
    if not was:
        return []
    return [found.span() for found in re.finditer(rf"(?<!\d){re.escape(was)}(?!\d)", line)]


def corrected(line: str, decision: Decision) -> str | None:
    """Return the line after the decision, or None if that does not fit.

    A correction fits if `was` stands there exactly once. An exclusion fits if it stands there at
    all, and leaves the text as it is.
    """
    spans = quoted_spans(line, decision.was)
    if decision.action == "exclude" and spans:
        return line
    if decision.action == "correct" and len(spans) == 1:
        start, end = spans[0]
        return line[:start] + (decision.now or "") + line[end:]
    return None
