"""What the estimators are asked, and what they return."""

from dataclasses import dataclass, field
from typing import Any

from ...checks import Floats
from .calibration import Record

FEWEST_PERIODS = 8
MODELS = ("auto", "additive", "multiplicative", "counts")
NEGATIVE_SDS = 2.3263  # a mean within this many sds of zero gives negative demand 1% of the time
CLEARLY_BETTER = 6.0  # a difference in BIC; less keeps the additive model, whose optimum is often exact


@dataclass(frozen=True)
class Request:
    """`leads` is how many periods ahead matter most. `spread` is the calibration of the file's other items, and
    `index` their season, for each past and coming period. `known` are the past periods that count, if not all do.
    """

    horizon: int
    seasons: tuple[int, ...] = ()
    model: str = "auto"
    leads: int = 8
    spread: float | None = None
    index: Floats | None = None
    known: Any = None


@dataclass(frozen=True)
class Fitted:
    """`details` are plain numbers and lists; `warnings` say where the fit is poor."""

    demand: Any  # a `Demand` that is a `Process` too
    description: str
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    record: Record | None = None
