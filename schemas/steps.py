"""The steps of a conversion, as the audit records them."""

from schemas.base import Strict
from schemas.message import Text


class ConversionStep(Strict):
    """One row of the table `steps`, which describes each field."""

    kind: str
    name: Text
    parameters: Text
    accuracy_m: float
    source: Text | None = None
    confirmed: bool = True
    sha256: str | None = None
    warning: Text | None = None
