"""Dynamic programming. Outside this package, only these names are used."""

from .choice import solve
from .known import best_orders
from .solution import Control, Relaxation, Solution

__all__ = ["Control", "Relaxation", "Solution", "best_orders", "solve"]
