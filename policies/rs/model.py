"""The data of one (R,S) planning model, in the form that all its solvers take.

Step `t` of a model is the period `t` after the present, and is charged the holding and penalty costs of
the period in which its order arrives. That is all that a lead time changes.
"""

from dataclasses import dataclass

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Records
from corrlot_env.compiled import inlined, kernel, record

# A step's costs. A unit cost c is a charge of c[t] - c[t+1] on each step's closing inventory, and
# `slope` adds that to the holding cost. The relaxed fields use unit costs lowered just enough that no
# cycle wants an infinite level.
RATES = record("fixed unit holding penalty slope relaxed_unit relaxed_slope")


@dataclass(frozen=True)
class Model:
    """Everything but the forecast and the stock.

    Attributes:
        rates: the `RATES` of each step.
        spread: the two tables of `fill_spread`; or, if the sds grow with the forecasts, the relative
            covariance, shape `(1, steps + lead, steps + lead)`.
    """

    rates: Records
    spread: Floats
    lead: int

    @property
    def steps(self) -> int:
        return len(self.rates)

    def sds(self, forecast: Floats) -> Floats:
        """Entry `(i, t)`: the sd of the demand from period `i` to the arrival of step `t`."""
        if len(self.spread) == 2:
            return self.spread[0]
        return _tables(self.spread[0], forecast, self.lead)[0]


def build_model(problem: Problem, period: int, window: int | None) -> Model:
    lead = problem.lead_time
    steps = min(problem.span - lead - period, window or problem.span)
    ordering = slice(period, period + steps)
    arrival = slice(period + lead, period + lead + steps)
    fixed, unit, holding, penalty = problem.rates
    rates = np.zeros(steps, RATES)
    rates["fixed"] = fixed[ordering]
    rates["unit"] = unit[ordering]
    rates["holding"] = holding[arrival]
    rates["penalty"] = penalty[arrival]
    _fill_slopes(rates)
    covariance, relative = problem.process.covariance(period, steps + lead)
    if relative:
        return Model(rates, np.array(covariance[None]), lead)
    return Model(rates, _tables(np.array(covariance), np.ones(steps + lead), lead), lead)


def _tables(covariance: Floats, scale: Floats, lead: int) -> Floats:
    size = len(covariance)
    tables = np.zeros((2, size - lead, size - lead))
    fill_spread(covariance, scale, size - 1, np.zeros((size + 1, size)), tables, True)
    return tables


def _fill_slopes(rates: Records) -> None:
    unit, holding, penalty = (rates[name].tolist() for name in ("unit", "holding", "penalty"))
    relaxed = [0.0] * (len(rates) + 1)
    if any(unit):
        for t in reversed(range(len(rates))):
            relaxed[t] = min(unit[t], penalty[t] + relaxed[t + 1])
        for t in range(len(rates)):
            relaxed[t + 1] = min(relaxed[t + 1], relaxed[t] + holding[t])
    rates["slope"] = rates["holding"] + rates["unit"] - np.append(unit[1:], 0.0)
    rates["relaxed_unit"] = relaxed[:-1]
    rates["relaxed_slope"] = rates["holding"] + relaxed[:-1] - relaxed[1:]


@kernel
def fill_spread(
    covariance: Floats, scale: Floats, last: int, variance: Floats, tables: Floats, can_shrink: bool
) -> None:
    """Refills rows `0 … last` of `tables[0]`, the sds of cycles, and `tables[1]`.

    `tables[1, i, t]` is how much smaller the sd at `t` can be for a cycle that starts before `i`, which
    takes a negative covariance. `variance` keeps the rows beyond `last` from call to call.
    """
    size = len(covariance)
    steps = tables.shape[1]
    lead = size - steps
    for i in range(last, -1, -1):
        added = -covariance[i, i] * scale[i] * scale[i]
        for t in range(i, size):
            added += 2 * covariance[i, t] * scale[i] * scale[t]
            variance[i, t] = variance[i + 1, t] + added
        for t in range(i, steps):
            tables[0, i, t] = np.sqrt(max(variance[i, t + lead], 0.0))
    if can_shrink:
        for t in range(steps):
            least = np.inf
            for i in range(t + 1):
                least = min(least, tables[0, i, t])
                tables[1, i, t] = tables[0, i, t] - least


@inlined
def shortage(closing: float, sd: float, pieces: Records) -> float:
    """The MILP's expected shortage: `sd·error + Σ mass·max(sd·mean - closing, 0)` over the regions."""
    total = sd * pieces[0].error
    for k in range(len(pieces) - 1, -1, -1):
        excess = sd * pieces[k].mean - closing
        if excess <= 0.0:
            break
        total += pieces[k].mass * excess
    return total


@inlined
def step_cost(rates: Records, slope: float, t: int, closing: float, sd: float, pieces: Records) -> float:
    """Step `t`'s cost without the fixed cost, with `slope` charged on the closing inventory."""
    return (rates[t].holding + rates[t].penalty) * shortage(closing, sd, pieces) + slope * closing
