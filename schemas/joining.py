"""Several texts as one message."""

from collections.abc import Iterable, Sequence
from functools import reduce

from schemas.message import Message, Text


def joined_by_and(texts: Iterable[Text]) -> Text:
    return reduce(lambda first, last: Message("joined_by_and", first=first, last=last), texts)


def joined_by_or(texts: Iterable[Text]) -> Text:
    return reduce(lambda first, last: Message("joined_by_or", first=first, last=last), texts)


def all_of(problems: Sequence[Text]) -> Text:
    """Join sentences into one message. It nests by halves, so that thousands do not go too deep."""
    if len(problems) == 1:
        return problems[0]
    half = len(problems) // 2
    return Message("job_also", first=all_of(problems[:half]), second=all_of(problems[half:]))
