"""Trials of suggested corrections, on slips that are planted in synthetic villages."""

from collections import Counter

import numpy as np

from tests import village
from tests.benchmarks.villages import GRADES, survey


def planted(parts, seed):
    """Return copies of the parts with one slip each, of every kind in every reading."""
    rng = np.random.default_rng(seed)
    return [
        (part, village.falsified(part, slip))
        for part in parts
        for choice in village.slips(part, rng)
        for slip in choice
    ]


def outcomes(folder, pairs, sound, **options):
    """Yield the kind of each failed check with what it suggests, judged by the true books.

    A suspect is `right` if its `now` restores the true line, `wrong` if it has any other, and
    `named` if it has none but stands in the falsified line. Rivals are judged by the best of them.
    """
    true, false = ([pair[k] for pair in pairs] + sound for k in (0, 1))
    tables, _ = survey(folder, false, **options)
    before, after = (
        {f"{name}.csv": text.splitlines() for name, text in village.books(parts).items()}
        for parts in (true, false)
    )
    before["known.csv"], after["known.csv"] = (
        village.known_list(parts).splitlines() for parts in (true, false)
    )
    kinds = dict(zip(tables.checks.check_id, tables.checks.kind, strict=True))
    for check_id, rows in tables["suspected"].groupby("check_id"):
        verdicts = set()
        own = rows if rows.is_rival.all() else rows[~rows.is_rival]
        for row in own.itertuples():
            name = row.file.replace("\\", "/").rpartition("/")[2]
            truth, line = before[name][row.line - 1], after[name][row.line - 1]
            assert row.was in line
            if isinstance(row.now, str):
                verdicts.add("right" if line.replace(row.was, row.now, 1) == truth else "wrong")
            else:
                verdicts.add("named" if line != truth else "misnamed")
        if rows.is_rival.all():
            best = next((v for v in ("right", "named") if v in verdicts), "missed")
            yield kinds[check_id], f"rival {best}", own
        else:
            worst = next(v for v in ("wrong", "misnamed", "named", "right") if v in verdicts)
            yield kinds[check_id], worst, own


def tally(found):
    return Counter(verdict for _, verdict, _ in found)


def with_wrong_points(parts, seed):
    """Return copies of the parts with one coordinate of a known point 3, 10 or 100 m off."""
    rng = np.random.default_rng(seed)
    return [
        (part, village.with_wrong_known_point(part, name, size * rng.choice([1, -1, 1j, -1j])))
        for part in parts
        for name, (place, _) in part.listed.items()
        if place is not None and name != "Z"
        for size in (3, 10, 100)
    ]


def spoilt_town(town, seed):
    """Return the town beside a copy with a slip in one reading of fifty."""
    rng = np.random.default_rng(seed)
    choices = [own for own in village.slips(town, rng) if own[0].column != "target"]
    chosen = (choices[k] for k in rng.choice(len(choices), len(choices) // 50, replace=False))
    return town, village.falsified(town, *(own[rng.integers(len(own))] for own in chosen))


def suggestions(folder):
    for grade in GRADES:
        parts, town = village.village(101, grade), spoilt_town(village.town(101, 14, grade), 101)
        trials = {
            "readings": outcomes(folder, planted(parts, 101), parts),
            "known points": outcomes(folder, with_wrong_points(parts, 101), parts),
            "robust town": outcomes(folder, [town], [], adjust=True, robust=True),
        }
        for name, found in trials.items():
            counts = ", ".join(f"{n} {verdict}" for verdict, n in sorted(tally(found).items()))
            yield f"{grade.name}, {name}: {counts}"
