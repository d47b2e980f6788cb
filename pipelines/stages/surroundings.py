"""What a survey finds before it starts."""

from collections.abc import Sequence
from dataclasses import dataclass

from pipelines.reference.system import System
from pipelines.stages.audit import Acceptances
from pipelines.stages.known import KnownPoints
from pipelines.stages.reliability.net import Net


@dataclass(frozen=True)
class Surroundings:
    """`earlier_nets` are those of the locality's earlier surveys that left points unchecked."""

    known: KnownPoints
    plane: System | None
    acceptances: Acceptances
    earlier_nets: Sequence[Net]
