"""Dynamic programming: the optimum of a problem, or else a good policy and a lower bound.

`solve(problem)` returns a `Solution`. `choice.py` takes the first solver that is made for the problem and that fits:

    position.py   the standard system with counts, if the inventory position is the state      exact
    known.py      the standard system with known demand                                        exact
    pipeline.py   the standard system with normal demand, lost sales and a lead time           where its table fits
    grid/         the standard system with normal demand in which one number determines all    on a grid
                  later forecasts. The paper's instances are of this kind
    table/        any system that has a `Model`, under any demand                              under counts; else on a
                                                                                               grid, or with a bound
    fitted/       the standard system with any demand                                          a policy and a bound

They share `iteration.py`, which has backward induction and relative value iteration, and `size.py`, which has the
limits. `bounds/` has lower bounds for lost sales. Outside this package, only the names below are used.
"""

from .choice import best_bound, solve, why_no_reference
from .hindsight import hindsight_orders, why_no_hindsight
from .solution import Bound, Control, Goal, Relaxation, Solution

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
