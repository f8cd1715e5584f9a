"""Dynamic programming. Outside this package, only these names are used."""

from .bounds.choice import best_bound, why_no_reference
from .bounds.record import Bound, Goal
from .choice import solve
from .hindsight import hindsight_orders, why_no_hindsight
from .solution import Control, Relaxation, Solution

__all__ = [
    "Bound",
    "Control",
    "Goal",
    "Relaxation",
    "Solution",
    "best_bound",
    "hindsight_orders",
    "solve",
    "why_no_hindsight",
    "why_no_reference",
]
