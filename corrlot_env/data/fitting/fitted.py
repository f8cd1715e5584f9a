"""What the two estimators return."""

from dataclasses import dataclass, field
from typing import Any

from ...demand import Demand

FEWEST_PERIODS = 8
MODELS = ("auto", "additive", "multiplicative")
NEGATIVE_SDS = 2.3263  # a mean within this many sds of zero gives negative demand 1% of the time
CLEARLY_BETTER = 6.0  # a difference in BIC; less keeps the additive model, whose optimum is often exact


@dataclass(frozen=True)
class Fitted:
    """`details` are plain numbers and lists; `warnings` say where the fit is poor."""

    demand: Demand
    description: str
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
