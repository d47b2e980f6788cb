"""Trying again after a fault that may pass, such as a network drive that was away for a moment."""

import time
from collections.abc import Callable
from typing import TypeVar

from pipelines.errors import TransientError

_Result = TypeVar("_Result")
MAY_PASS = (TransientError, OSError)
DELAYS_S = (0.2, 1.0)


def retried(work: Callable[[], _Result]) -> _Result:
    for delay in DELAYS_S:
        try:
            return work()
        except MAY_PASS:
            time.sleep(delay)
    return work()
