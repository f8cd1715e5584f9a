"""The backward recursion on sampled states.

With y the inventory position after ordering, D the demand up to the order's arrival and d this period's,

    W(s, y) = E[h·max(y - D, 0) + b·max(D - y, 0) + V'(s', y - d) | s]

is computed at each anchor s and fitted to the nodes, and V follows from W. Under lost sales there is no lead
time here, and V' is level below 0.
"""

import math

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand import Process
from corrlot_env.demand.lattice import Outcomes
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.demand.path_sample import path_sample
from corrlot_env.demand.window import Window
from corrlot_env.progress import report

from ...base import Targets
from ...stock.arrival import order_costs
from ...stock.ranges import position_range
from .kernels import Costs, Sheet, best_values, cost_rows, mean_rows

_NODES_PER_SD = 10
_NODES_IN_USE = 100  # at least, up to the highest level that is ordered up to
_MOST_COLUMNS = 800
_CELLS = 16_000_000  # in each of `costs_to_go` and `values`: 256 MB in all


def compact(process: Process) -> Process:
    return Window(process) if isinstance(process, LinearDemand) else process


class SampledTable:
    """`costs_to_go[t]` is W and `values[t]` is V, for each period from which an order can arrive.

    `highest` is the highest level that an earlier table found worth ordering up to. With `levels`, one for each period
    and anchor, the table is that of the policy which orders up to them, and not of the best one.
    """

    def __init__(self, problem: Problem, highest: float = math.inf, levels: list[Floats] | None = None) -> None:
        self.problem = problem
        self.process = compact(problem.process)
        self.bases = path_sample(self.process).bases
        self.periods = max(problem.span - problem.lead_time, 0)
        lead = problem.lead_time
        self.origin, self.step, self.size, self.whole = self._columns(highest) if self.periods else (0.0, 1.0, 2, False)
        self.costs = [Costs(*order_costs(problem, t), problem.capacity or math.inf) for t in range(self.periods)]
        self.costs_to_go: dict[int, Sheet] = {}
        self.values = {self.periods: self._sheet(self.periods, np.zeros((self.bases[self.periods].size, 2)))}
        for t in reversed(range(self.periods)):
            report("value table", len(self.values) - 1, self.periods)
            futures = path_sample(self.process).futures(t)
            covers = path_sample(self.process).futures(t, lead + 1) if lead else futures
            costs_to_go = self.value_rows(t, np.full(len(futures.weights), self.origin), futures.expected())
            costs_to_go += cost_rows(self.costs[t], self.origin, self.step, self.size, *covers.expected()[:2])
            if levels:
                values = self.bases[t].fit(self._raised(t, costs_to_go, levels[t]))
            else:
                self.costs_to_go[t] = self._sheet(t, self.bases[t].fit(costs_to_go))
                values = best_values(self.costs_to_go[t].values, self.costs[t], self.step)
            self.values[t] = self._sheet(t, values, level=problem.lost_sales)

    def _raised(self, t: int, costs_to_go: Floats, levels: Floats) -> Floats:
        """`V(x) = K·[y > x] + c·(y - x) + W(y)`, where y is as near to each row's level as an order can get."""
        costs = self.costs[t]
        stock = self.origin + self.step * np.arange(self.size)
        raised = np.clip(levels[:, None], stock, stock + costs.capacity)
        after = np.array([np.interp(y, stock, cost_to_go) for y, cost_to_go in zip(raised, costs_to_go)])
        return after + costs.fixed * (raised > stock + 1e-3 * self.step) + costs.unit * (raised - stock)

    def value_rows(self, t: int, first: Floats, futures: Outcomes) -> Floats:
        """The weighted sum of V' over period `t`'s `futures`, at every `step` from the levels `first` on."""
        places = self.bases[t + 1].places(futures.state)
        return mean_rows(self.values[t + 1], first, self.size, futures.weights, futures.total, places)

    def _sheet(self, t: int, values: Floats, level: bool = False) -> Sheet:
        slopes = np.zeros(len(values)) if level else values[:, 1] - values[:, 0]
        return Sheet(values, slopes, self.bases[min(t, len(self.bases) - 1)].shape, self.origin, self.step)

    def _columns(self, highest: float) -> tuple[float, float, int, bool]:
        """The first x, the step, the number of columns, and whether every whole number is a column."""
        problem = self.problem
        sampled = path_sample(self.process)
        low, high = position_range(problem)
        # However wide the demand's range, a good policy reorders once backorders have cost as much as an order.
        waited = problem.rates.fixed.max() / (problem.rates.penalty.min() or 1e-300)
        if problem.capacity is None and not problem.rates.unit.max() > problem.rates.penalty.min() / 2:
            low = low.clip(min(sampled.demands.min(), 0.0) * (problem.lead_time + 1) - 2 * waited)
        bottom = 0.0 if problem.lost_sales else min(low.min(), 0.0)
        top = max(high.max(), 0.0)
        top = min(top, max(2 * highest, problem.initial_inventory + sum(problem.opening_pipeline)))
        top += _returned(sampled.demands)

        sds = []  # of one period's demand, as the median anchor sees it
        for t in np.linspace(0, problem.span - 1, 8).astype(int).tolist():
            futures = sampled.futures(t)
            sds.append(
                np.median(futures.mean((futures.total - futures.mean(futures.total)[:, None]) ** 2).clip(0) ** 0.5)
            )
        columns = min(_MOST_COLUMNS, _CELLS // sum(basis.size for basis in self.bases))
        step = (
            max(min(float(np.median(sds)) / _NODES_PER_SD, highest / _NODES_IN_USE / 2), (top - bottom) / columns)
            or 1.0
        )
        whole = not np.any(sampled.demands % 1)
        if whole:
            step = float(max(math.floor(step), math.ceil((top - bottom) / columns), 1))
        elif problem.capacity is not None and problem.capacity > step / 2:
            step = problem.capacity / math.ceil(problem.capacity / step)
        origin = 0.0 if problem.lost_sales else step * (math.floor(bottom / step) - 2)
        return origin, step, math.ceil((top - origin) / step) + 3, whole and step == 1


def _returned(paths: Floats) -> float:
    """How far returns lift the stock with no order, on all but one path in a hundred."""
    sold = np.cumsum(np.pad(paths, ((0, 0), (1, 0))), axis=1)
    return float(np.quantile((np.maximum.accumulate(sold, axis=1) - sold).max(axis=1), 0.99))


def fitted_table(problem: Problem) -> SampledTable:
    """Under very skewed demand the sd overstates the range of good levels, and a second table is laid over that."""
    table = SampledTable(problem)
    levels = table.origin + table.step * np.arange(table.size)
    best = (
        levels[(table.costs_to_go[t].values + table.costs[t].unit * levels).argmin(axis=1)].max()
        for t in table.costs_to_go
    )
    highest = max(best, default=0.0) + table.step
    return SampledTable(problem, highest) if 0 < highest < _NODES_IN_USE * table.step and not table.whole else table


def table_following(problem: Problem, targets: Targets) -> SampledTable:
    process = compact(problem.process)
    bases = path_sample(process).bases[: max(problem.span - problem.lead_time, 0)]
    levels = [targets(t, problem.process.state_of(process.outlook(t, basis.anchors))) for t, basis in enumerate(bases)]
    highest = max((float(some.max()) for some in levels), default=0.0)
    return SampledTable(problem, highest if highest > 0 else math.inf, levels)
