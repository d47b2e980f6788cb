"""XML, streamed and hardened: no DTD, no entities, no network, and a bound on depth and size."""

import re
from collections.abc import Collection, Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import islice
from typing import NamedTuple, TypeAlias

from lxml import etree

from pipelines.readers import xml_text
from pipelines.readers.decisions import corrected
from pipelines.readers.reading import Reading
from pipelines.readers.xml_tags import StartTags, column_meant
from schemas.decisions import Decision
from schemas.message import Message

Node: TypeAlias = etree._Element
DEEPEST = 64
_FED_AT_ONCE = 2**16


class Event(NamedTuple):
    """An element opens or closes. The root has depth 0, and `line` is where the element starts."""

    is_start: bool
    depth: int
    element: Node
    line: int
    exclusions: Sequence[Decision]


def recognise(head: bytes) -> bool:
    return bool(
        re.match(
            rb"\s*<(?!STX>)[?!A-Za-z]", head.replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
        )
    )


def name_of(element: Node) -> str:
    return str(element.tag).rpartition("}")[2]


def events(reading: Reading, excludable: Collection[str] = (), offset: int = 0) -> Iterator[Event]:
    """Yield each element as it opens and as it closes, with the corrections made.

    An exclusion can mean an element with a name in `excludable`. To the decisions, the file's first
    line is `offset` + 1.
    """
    tags, exclusions = StartTags(), dict[int, list[Decision]]()

    def texts() -> Iterator[str]:
        for number, piece in xml_text.pieces(reading, offset):
            for column, decision in _exclusions(reading, number, piece, excludable):
                exclusions.setdefault(tags.length + column, []).append(decision)
            for start in range(0, len(piece), _FED_AT_ONCE):
                tags.feed(text := piece[start : start + _FED_AT_ONCE])
                yield text

    opened: list[tuple[int, Sequence[Decision]]] = []
    for kind, element in _parsed(reading, texts()):
        if kind == "end":
            line, own = opened.pop()
            yield Event(False, len(opened), element, line, own)
            continue
        if not opened and element.getroottree().docinfo.internalDTD is not None:
            _refuse_entities(reading, element)
        if len(opened) >= DEEPEST:
            raise reading.refusal(Message("xml_too_deep", depth=DEEPEST))
        line, position = tags.found.popleft()
        own = exclusions.get(position, ())
        yield Event(True, len(opened), element, line, own)
        opened.append((line, own))


def leave_out(reading: Reading, event: Event) -> None:
    """Count an excluded element as a line of no content."""
    reading.lines += 1
    reading.other_lines += 1
    reading.applied += [decision.decision_id for decision in event.exclusions]


def _exclusions(
    reading: Reading, number: int, line: str, names: Collection[str]
) -> Iterator[tuple[int, Decision]]:
    for decision in reading.source.decisions:
        if decision.line == number and decision.action == "exclude":
            if (column := column_meant(line, decision, names)) is not None:
                yield column, decision
            elif corrected(line, decision) is not None:
                reading.note(Message("xml_exclusion_unclear", line=number))


def _parsed(reading: Reading, texts: Iterator[str]) -> Iterator[tuple[str, Node]]:
    parser = etree.XMLPullParser(
        ("start", "end"),
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
    )
    try:
        for text in texts:
            parser.feed(text.encode(errors="surrogatepass"))
            yield from parser.read_events()
        parser.close()
    except etree.XMLSyntaxError as error:
        yield from islice(parser.read_events(), 1)  # the root may be all that is wanted
        cause = re.sub(r", line \d+.*", "", str(error.msg), flags=re.DOTALL).strip()
        raise reading.refusal(Message("xml_broken", cause=cause), error.lineno) from None


def _refuse_entities(reading: Reading, root: Node) -> None:
    """Old Gama files name a DTD, which is harmless since we never load it. Entities are not."""
    if list(root.getroottree().docinfo.internalDTD.iterentities()):
        raise reading.refusal(Message("xml_declares_entities"))


def root_name(reading: Reading) -> str:
    as_written = copy(reading)
    as_written.source = replace(reading.source, decisions=())
    return next((name_of(event.element) for event in events(as_written)), "")


def forget(element: Node) -> None:
    """Free an element that has been read, and the siblings before it."""
    element.clear()
    parent = element.getparent()
    while parent is not None and element.getprevious() is not None:
        del parent[0]
