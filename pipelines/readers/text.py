"""Text files as numbered blocks of UTF-8 lines, whatever their encoding and line ends."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise

import numpy as np

from pipelines.errors import setting
from pipelines.readers.decisions import corrected
from pipelines.readers.reading import Reading
from schemas.message import Message

LONGEST_LINE = 1_000_000
_BLOCK_BYTES = 2**22
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_TELLING = "äöüÄÖÜß°²×é"


@dataclass(frozen=True)
class Block:
    """Whole lines, each ending in a line feed. `first` is the number of the first."""

    first: int
    data: bytes

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(np.frombuffer(self.data, np.uint8) == ord("\n")))

    @cached_property
    def lines(self) -> list[str]:
        return self.data.decode().split("\n")[:-1]

    def head(self, count: int) -> list[str]:
        return [line.decode() for line in self.data.split(b"\n", count)[:-1]]

    def line(self, number: int) -> str:
        return self.lines[number - self.first]


def blocks(reading: Reading) -> Iterator[Block]:
    """Yield the file's lines, with recorded corrections made, and count them."""
    size, passed = reading.source.size, 0
    for data in _whole_lines(reading):
        passed += len(data)
        reading.share_read = passed / size if passed <= size else None
        is_ended = data.endswith(b"\n")
        block = decide(reading, Block(reading.lines + 1, data if is_ended else data + b"\n"))
        reading.lines += block.count
        reading.unended_line = None if is_ended else reading.lines
        yield block


def peek(reading: Reading, stream: Iterator[Block]) -> tuple[Block, Iterator[Block]]:
    """Return the first block, and the whole stream."""
    first = next(stream, None)
    if first is None:
        raise reading.refusal(Message("file_empty"))
    return first, chain([first], stream)


def framed_lines(block: Block, count: int) -> list[str]:
    """Return some first lines without the marks that a serial capture puts around them."""
    return [line.lstrip("\x02\x03") for line in block.head(count)]


def decide(reading: Reading, block: Block) -> Block:
    """Apply the decisions on these lines."""
    own = [d for d in reading.source.decisions if 0 <= (d.line or 0) - block.first < block.count]
    if not own:
        return block
    lines = list(block.lines)
    for decision in own:
        index = (decision.line or 0) - block.first
        after = corrected(lines[index], decision)
        if after is None:
            continue
        lines[index] = after
        if decision.action == "exclude":
            reading.excluded.add(block.first + index)
        reading.applied.append(decision.decision_id)
    return Block(block.first, "".join(f"{line}\n" for line in lines).encode())


def _chunks(reading: Reading) -> Iterator[bytes]:
    return reading.chunks(_BLOCK_BYTES)


def _whole_lines(reading: Reading) -> Iterator[bytes]:
    encoding = _encoding(reading)
    reading.note(Message("encoding_used", encoding=encoding))
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    rest = b""
    for chunk, following in pairwise(chain(_chunks(reading), [b""])):
        last = not following
        if encoding != "ascii":
            chunk = decoder.decode(chunk, last).replace("\ufeff", "").encode(errors="replace")
        data = rest + chunk
        if last:
            data = data.rstrip(b"\x1a\x00")  # the DOS end mark, and padding after it
        # A final CR may be the first half of CR LF, so it waits for the next chunk.
        cut = len(data) if last else max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        data, rest = _plain_ends(data[:cut]), data[cut:]
        windows = range(0, len(data) - LONGEST_LINE, LONGEST_LINE // 2)
        if len(rest) > LONGEST_LINE or any(
            data.find(b"\n", k, k + LONGEST_LINE) < 0 for k in windows
        ):
            raise reading.refusal(Message("line_too_long", size=LONGEST_LINE))
        if b"\x00" in data:
            raise reading.refusal(Message("binary_format_unsupported"))
        if data:
            yield data


def _plain_ends(data: bytes) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.translate(None, b"\x0c\x1a") if b"\x0c" in data or b"\x1a" in data else data


def _encoding(reading: Reading) -> str:
    head = next(_chunks(reading), b"")[:2000]
    for mark, name in MARKS:
        if head.startswith(mark):
            return name
    if given := reading.settings.encoding:
        try:
            b"\n\n\n\n".decode(given, errors="replace")
        except (LookupError, ValueError):
            raise reading.refusal(Message("encoding_unknown", encoding=given)) from None
        return {"utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(codecs.lookup(given).name, given)
    for zeros, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) > 0 and head.count(0) < 0.6 * len(head):
            return name
    return _single_byte_or_utf8(reading)


def _single_byte_or_utf8(reading: Reading) -> str:
    decoder, plain = codecs.getincrementaldecoder("utf-8")(), True
    try:
        for chunk in _chunks(reading):
            plain = plain and chunk.isascii()
            if not plain:
                decoder.decode(chunk)
        decoder.decode(b"", True)
    except UnicodeDecodeError:
        votes = dict.fromkeys(("cp1252", "cp850", "mac_roman"), 0)
        in_utf8 = 0
        for chunk in _chunks(reading):
            in_utf8 += sum(chunk.count(letter.encode()) for letter in _TELLING)
            for page in votes:
                votes[page] += sum(chunk.count(b) for b in _TELLING.encode(page, errors="ignore"))
        if in_utf8:
            raise reading.refusal(
                Message("encoding_mixed", setting=setting("encoding")),
                _first_undecodable_line(reading),
                needs="encoding",
            ) from None
        reading.note(Message("assumed_code_page", setting=setting("encoding")))
        return max(votes, key=votes.__getitem__)
    return "ascii" if plain else "utf-8"


def _first_undecodable_line(reading: Reading) -> int:
    decoder, line = codecs.getincrementaldecoder("utf-8")(errors="replace"), 1
    for chunk in _chunks(reading):
        good, bad, _ = decoder.decode(chunk).partition("\ufffd")
        line += good.count("\n")
        if bad:
            break
    return line
