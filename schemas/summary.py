"""The verdict of a run, and the counts and sentences behind it."""

from typing import Literal

from schemas.base import Strict
from schemas.message import Text


class AdjustmentSummary(Strict):
    observations: int
    unknowns: int
    datum_defect: int
    redundancy: int
    sigma_ratio: float | None
    variance_factors: dict[str, float | None]
    sigmas: Literal["a priori", "a posteriori"]
    confidence: float
    file: str


class Summary(Strict):
    verdict: Literal["passed", "incomplete", "findings"]
    points: int
    flagged_points: int
    unchecked_points: int
    points_outside_control: int
    observations: int
    parcels: int
    flagged_parcels: int
    checks_passed: int
    checks_failed: int
    checks_accepted: int
    checks_unchecked: int
    rejected: int
    sources: int
    unchecked_parcels: int = 0
    findings: tuple[Text, ...]
    missing: tuple[Text, ...] = ()
    """What keeps the verdict from `passed`, apart from the findings."""
    notes: tuple[Text, ...]
    adjustments: tuple[AdjustmentSummary, ...]
