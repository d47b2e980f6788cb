"""An XML file as numbered text with its corrections made, whatever its encoding and line ends.

A whole document may stand on one line, so only the lines that are asked for are put together.
"""

import codecs
import io
import re
from collections.abc import Collection, Iterator
from itertools import groupby
from operator import itemgetter

from pipelines.readers.decisions import corrected
from pipelines.readers.reading import Reading
from pipelines.readers.text import LONGEST_LINE, MARKS
from schemas.message import Message

_CHUNK_BYTES = 2**16
_DECLARED = re.compile(rb"""<\?xml\s[^>]*?encoding\s*=\s*["']([\w.:-]+)["']""")
_WIDE_STARTS = (
    (b"<\0\0\0", "utf-32-le"),
    (b"\0\0\0<", "utf-32-be"),
    (b"<\0", "utf-16-le"),
    (b"\0<", "utf-16-be"),
)
_AS_FORBIDDEN = "festpunkt-xml"
"""Bytes that the encoding does not have become U+FFFF, which the parser refuses with its line."""
codecs.register_error(_AS_FORBIDDEN, lambda error: ("\uffff", getattr(error, "end", 0)))


def count_lines(reading: Reading) -> int:
    return 1 + sum(chunk.count("\n") for chunk in _decoded(reading))


def lines(reading: Reading, wanted: range, offset: int = 0) -> Iterator[tuple[int, str]]:
    """Yield these lines, but for overlong ones. The file's own first line is `offset` + 1."""
    for number, parts in groupby(_parts(reading, wanted, offset), itemgetter(0)):
        if number >= wanted.stop:
            return
        if number in wanted:
            line = ""
            for _, part in parts:
                line += part
                if len(line) > LONGEST_LINE:
                    break
            else:
                yield number, _with_corrections(reading, number, line.removesuffix("\n"))


def pieces(reading: Reading, offset: int) -> Iterator[tuple[int, str]]:
    """Yield all the text, each piece with its first line. A line with a decision is one piece."""
    decided = {decision.line or 0 for decision in reading.source.decisions}
    for number, parts in groupby(_parts(reading, decided, offset), itemgetter(0)):
        if number in decided:
            line, end, _ = "".join(part for _, part in parts).partition("\n")
            yield number, _with_corrections(reading, number, line) + end
        else:
            yield from parts


def _with_corrections(reading: Reading, number: int, line: str) -> str:
    for decision in reading.source.decisions:
        is_due = decision.line == number and decision.action == "correct"
        if is_due and (after := corrected(line, decision)) is not None:
            line = after
            reading.applied.append(decision.decision_id)
    return line


def _parts(reading: Reading, apart: Collection[int], offset: int) -> Iterator[tuple[int, str]]:
    """Yield the text in parts, each with its first line. A line in `apart` shares no part."""
    number = offset + 1
    for chunk in _decoded(reading):
        spanned = range(number, number + chunk.count("\n") + 1)
        is_plain = not apart or not any(line in apart for line in spanned)
        for part in [chunk] if is_plain else re.findall(r"[^\n]*\n|[^\n]+", chunk):
            yield number, part
            number += part.count("\n")


def _decoded(reading: Reading) -> Iterator[str]:
    letters = codecs.getincrementaldecoder(_encoding(reading))(_AS_FORBIDDEN)
    decoder = io.IncrementalNewlineDecoder(letters, translate=True)
    for chunk in reading.chunks(_CHUNK_BYTES):
        if text := decoder.decode(chunk):
            yield text
    if rest := decoder.decode(b"", final=True):
        yield rest


def _encoding(reading: Reading) -> str:
    """XML tells its encoding by its first bytes, or else declares it, or else is UTF-8."""
    head = next(reading.chunks(1024), b"")
    for start, name in (*MARKS, *_WIDE_STARTS):
        if head.startswith(start):
            return "utf-8-sig" if name == "utf-8" else name
    declared = _DECLARED.match(head)
    name = declared[1].decode() if declared else "utf-8"
    try:
        keeps_ascii = b"<?xml ".decode(name, _AS_FORBIDDEN) == "<?xml "
    except (LookupError, ValueError):
        raise reading.refusal(Message("encoding_unknown", encoding=name)) from None
    return name if keeps_ascii else "utf-8"  # an editor saved it anew, and left the declaration
