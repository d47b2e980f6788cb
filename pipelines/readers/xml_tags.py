"""Where the elements of an XML text start, and which one an exclusion means.

The parser cannot say: it gives the line in which a start tag ends, loses count at line 65,535, and
knows no columns.
"""

import re
from bisect import bisect_right
from collections import deque
from collections.abc import Collection, Iterator
from operator import itemgetter

from pipelines.readers.decisions import quoted_spans
from schemas.decisions import Decision

_WITHOUT_ELEMENTS = r"!--.*?-->|!\[CDATA\[.*?\]\]>|\?.*?\?>"
_QUOTED = r""""[^"]*"|'[^']*'"""
_DECLARATION = rf"""![A-Z](?:[^"'>\[]|{_QUOTED})*[>\[]"""
_OPENING = re.compile(
    rf"<(?:(?P<start>[^/!?])|{_WITHOUT_ELEMENTS}|{_DECLARATION}|(?P<unfinished>[!?]|\Z))", re.DOTALL
)
_TAG = re.compile(
    rf"<(?:{_WITHOUT_ELEMENTS}|(?P<end>/)?(?P<name>[^\s/<>!?]+)(?:[^\"'<>]|{_QUOTED})*>?)"
)


class StartTags:
    """Finds the start tags in a text that comes piece by piece."""

    def __init__(self) -> None:
        self.found: deque[tuple[int, int]] = deque()
        """The line of each, and the number of characters in the text before it."""
        self._rest, self._line, self._passed = "", 1, 0

    @property
    def length(self) -> int:
        return self._passed + len(self._rest)

    def feed(self, piece: str) -> None:
        text, line, counted = self._rest + piece, self._line, 0
        end = len(text)
        for opening in _OPENING.finditer(text):
            start = opening.start()
            if opening.lastgroup == "start":
                line, counted = line + text.count("\n", counted, start), start
                self.found.append((line, self._passed + start))
            elif opening.lastgroup == "unfinished":
                end = start
                break
        self._line = line + text.count("\n", counted, end)
        self._rest, self._passed = text[end:], self._passed + end


def column_meant(line: str, exclusion: Decision, names: Collection[str]) -> int | None:
    """Return where the one element of these names starts that `was` quotes, wholly or in part.

    If it quotes none or several, as a line with a whole set of directions does, there is none.
    """
    spans = quoted_spans(line, exclusion.was)

    def is_quoted(start: int, end: int) -> bool:
        following = bisect_right(spans, start, key=itemgetter(1))
        return following < len(spans) and spans[following][0] < end

    meant = [start for start, end in _extents(line, names) if is_quoted(start, end)]
    return meant[0] if len(meant) == 1 else None


def _extents(line: str, names: Collection[str]) -> Iterator[tuple[int, int]]:
    """Yield how far each element of these names reaches that starts in the line."""
    opened: list[tuple[str, int]] = []
    for tag in (tag for tag in _TAG.finditer(line) if tag["name"]):
        if not tag["end"]:
            opened.append((tag["name"].rpartition(":")[2], tag.start()))
        if opened and (tag["end"] or tag[0].endswith("/>")):
            name, start = opened.pop()
            if name in names:
                yield start, tag.end()
    yield from ((start, len(line)) for name, start in opened if name in names)
