"""Synthetic towns of chain surveys with blunders, adjusted robustly."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from tests import village
from tests.benchmarks.measure import process
from tests.benchmarks.surveys import write
from tests.benchmarks.villages import RULE, survey
from tests.processes import FESTPUNKT
from tests.village.faults import Slip

SETTINGS = ("robust=true", "distance_sigma_mm=9", "distance_sigma_ppm=105")
JOB = f"""target = "EPSG:25832"
[[source]]
files = "*.csv"
system = "prussia-33"
rules = "{RULE}"
adjust = true
""" + "\n".join(SETTINGS)


def with_blunders(part, seed, share=0.02):
    """Return the town with a typical slip in that share of its measures, and the slips."""
    rng = np.random.default_rng(seed)
    readings, planted = village.slips(part, rng), []
    for k in rng.choice(len(readings), round(share * len(readings)), replace=False):
        first = readings[k][0]
        right = part.rows[first.row][first.column]
        small = [
            Slip(first.row, first.column, f"{size} m", right + size, first.culprit)
            for size in (0.5, 1)
        ]
        choice = [*readings[k], *small]
        planted.append(choice[rng.integers(len(choice))])
    return village.falsified(part, *planted), planted


class Outcome(NamedTuple):
    """Of the blunders, `found` have a failed check on their line and `named` are its suspect."""

    blunders: int
    found: int
    named: int
    sound_accused: int
    results: list

    def rms(self, statuses=("ok", "unchecked")):
        return math.sqrt(np.mean([r.error_m**2 for r in self.results if r.status in statuses]))


def adjusted(folder, part, planted=()):
    tables, results = survey(folder, [part], adjust=True, robust=True)
    lines, places = Counter(), []
    for row in part.rows:
        lines[row["book"]] += 1
        places.append((str(folder / f"{row['book']}.csv"), lines[row["book"]] + 1))
    wrong = [places[slip.row] for slip in planted]
    failed = tables.checks[tables.checks.status == "fail"]
    suspects = failed[failed.suspect.notna()]
    found, named = (set(zip(own.file, own.line, strict=True)) for own in (failed, suspects))
    counts = (sum(place in own for place in wrong) for own in (found, named))
    return Outcome(len(wrong), *counts, len(named - set(wrong)), results)


def quality(folder):
    town = village.town(1, 30)
    clean, spoilt = adjusted(folder, town), adjusted(folder, *with_blunders(town, 1))
    statuses = Counter(result.status for result in spoilt.results)
    trusted = [result for result in spoilt.results if result.status == "ok"]
    claimed = math.sqrt(np.mean([result.accuracy_m**2 for result in trusted]))
    yield (
        f"{len(town.new):,} points, {spoilt.blunders} blunders: {spoilt.found} fail a check on "
        f"their line, {spoilt.named} are named; {spoilt.sound_accused} sound lines are named, and "
        f"{clean.sound_accused} without blunders; {dict(statuses)}; rms {spoilt.rms():.4f} m, "
        f"without blunders {clean.rms():.4f} m, claimed {claimed:.4f} m; "
        f"worst ok point {max(result.error_m for result in trusted):.3f} m"
    )


def towns(folder):
    yield from quality(folder)
    for blocks in (18, 58):
        town = with_blunders(village.town(2, blocks), 2)[0]
        files = {f"{name}.csv": text for name, text in village.books([town]).items()}
        files |= {"known.csv": village.known_list([town]), "festpunkt.toml": JOB}
        own = write(folder / str(blocks), files)
        cost = process(*FESTPUNKT, "run", own, "--direct")
        books = [own / name for name in ("lines.csv", "tapes.csv", "conditions.csv")]
        settings = (f"--set={setting}" for setting in SETTINGS)
        alone = process(*FESTPUNKT, "adjust", *books, "--control", own / "known.csv", *settings)
        yield f"{len(town.new):,} points: adjust {alone}; run {cost}"
