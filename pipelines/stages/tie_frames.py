"""Files that share a tie, and do not lie in its frame.

The tie either leaves out such a file's identical points one by one, or is torn between the frames,
so that no single point stands out. Its other points would be wrong, and nothing would flag them.
"""

from collections import defaultdict
from collections.abc import Container, Sequence

import numpy as np

from geodcore import tie
from geodcore.arrays import Floats
from pipelines.stages.audit import Audit, Check, Place
from pipelines.stages.items import Entry, named
from schemas.message import Message


def has_wrong_coordinates(check: Check) -> bool:
    return check.suggestion == Message("identical_wrong")


def check_frames(
    entries: Sequence[Entry],
    checks: Sequence[Check],
    fitted: Floats,
    new: Floats,
    lists: Container[str],
    route: str,
    audit: Audit,
) -> None:
    """`checks` are those of the identical points, and `lists` the files that are no field books."""
    by_file = defaultdict(list)
    for k, entry in enumerate(entries):
        by_file[entry.file].append(k)
    radius = float(np.median(np.linalg.norm(new - np.median(new, axis=0), axis=1)))
    gross, residuals = audit.bound("length", radius), np.linalg.norm(new - fitted, axis=1)
    faults: dict[str, Message] = {}
    for file, own in by_file.items():
        misfits = [k for k in own if has_wrong_coordinates(checks[k]) or residuals[k] > gross]
        # One wrong point of a book says nothing of those that were not computed from it.
        if 2 * len(misfits) > len(own) and (file in lists or len(misfits) > 1):
            size = float(np.median(residuals[misfits]))
            faults[file] = Message("tie_other_frame", count=len(misfits), total=len(own), size=size)
            for check in (checks[k] for k in misfits if len(misfits) > 1):
                if check.status == "fail":
                    check.suspect, check.suggestion = None, Message("identical_like_others")
    for file, gap in _apart(entries, checks, fitted, new, lists).items():
        faults.setdefault(file, Message("tie_torn", size=gap))
    for file, advice in faults.items():
        check = audit.fail("tie_fit", file, advice, [Place(file)])
        # While any of its identical points is in the tie, that is bent for all files.
        bends_the_tie = any(checks[k].status != "fail" for k in by_file[file])
        audit.subject_to(
            named("tie", route) if bends_the_tie else named("conversion", file), [check]
        )


def _apart(
    entries: Sequence[Entry],
    checks: Sequence[Check],
    fitted: Floats,
    new: Floats,
    lists: Container[str],
) -> dict[str, float]:
    rows = [k for k, own in enumerate(entries) if own.file in lists and checks[k].status != "fail"]
    files, numbers = np.unique([entries[k].file for k in rows], return_inverse=True)
    groups = [np.flatnonzero(numbers == number) for number in range(len(files))]
    apart = tie.frames_apart(fitted[rows], new[rows], groups)
    return {str(files[number]): gap for number, gap in apart.items()}
